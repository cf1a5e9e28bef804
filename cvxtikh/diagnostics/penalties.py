"""Penalties that do not do what they were meant to."""

import numpy as np

from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.tolerances import ACCUMULATED_ROUNDING

SWITCHED_OFF = "A penalty is switched off"
CHANNELS = "A penalty takes differences between colours"

#: A penalty is off if its term in J is below this share of the misfit of one datum.
_NEGLIGIBLE = 0.01
#: A penalty that its weight has driven to zero acts as a constraint, and is not off: it counts with at least
#: this share of its typical value.
_LEAST_VALUE = 0.01
#: The lengths of an axis of colours (with transparency, four), and the least length of an image's other axes.
_COLOURS = (3, 4)
_SMALLEST_IMAGE = 8


def switched_off(evidence: Evidence) -> Finding | None:
    """A rule has made a weight so small that its penalty has no say."""
    fit = evidence.fit
    if len(fit.history) < 2 or evidence.is_exact:
        return None
    terms = fit.eta * np.maximum(fit.solution.penalties, _LEAST_VALUE * evidence.model.typical_penalties)
    shares = terms * evidence.model.data_count / (2 * abs(fit.solution.fidelity) or 1)
    off = {
        name: share for name, share in zip(fit.names, shares.tolist(), strict=True) if 0 < share < _NEGLIGIBLE
    }
    if not off:
        return None
    hold = evidence.spelling.fixed(next(iter(off)))
    if fit.rule not in ("auto", "choose"):
        hold = f"{evidence.spelling.choose} and {hold}"
    return Finding(
        SWITCHED_OFF,
        f"The weight of {' and of '.join(map(repr, off))} is so small that its term is "
        f"{max(off.values()):.1g} times the misfit of one datum, so that u owes nothing to it.",
        f"Leave it out; or, if u should obey it, hold its weight with {hold}.",
        max(off.values()),
        doubt=False,
    )


def mixed_channels(evidence: Evidence) -> Finding | None:
    """A part has the shape of a colour image, and a penalty is zero for a uniform grey but not for a tint."""
    structure = evidence.model.structure
    for label, part in evidence.model.parts.items():
        lengths = sorted(part.shape)
        if not (structure and len(lengths) == 3 and lengths[0] in _COLOURS and lengths[1] >= _SMALLEST_IMAGE):
            continue
        axis = part.shape.index(lengths[0])
        others = [k for k in range(3) if k != axis]
        grey, tint = np.zeros((2, structure.size))
        grey[part.entries] = 1
        tint[part.entries] = np.indices(part.shape)[axis].ravel() == 1
        for name, function in zip(evidence.fit.names, structure.functions[1:], strict=True):
            of_grey, of_tint = (sum(np.abs(term.A @ v).sum() for term in function) for v in (grey, tint))
            if of_grey < ACCUMULATED_ROUNDING * of_tint:
                return Finding(
                    CHANNELS,
                    f"Axis {axis} of {label} has {lengths[0]} entries, as a colour image has, and {name!r} "
                    "penalises the differences along it, which turns colours grey.",
                    f"If that axis holds colours, give the penalty {evidence.spelling.axes(others)}.",
                    lengths[0],
                )
    return None
