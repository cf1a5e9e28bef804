"""The short account of a run that the terminal and the report share, as pairs of a heading and its text."""

import numpy as np

from cvxtikh.analysis.data.measurements import Sets
from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.description.sections import Call
from cvxtikh.analysis.fit import assessment
from cvxtikh.analysis.fit.quantities import Quantity
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.assess.bootstrap import Bands
from cvxtikh.assess.peaks import Peak
from cvxtikh.batch import Batch
from cvxtikh.inference.misfit import plain_misfit
from cvxtikh.results import Array, Noise, Selection

Facts = list[tuple[str, str]]

BAND_CAVEAT = "The bands show the spread over noise draws, not the bias of the regularisation."
#: As many peaks as a summary can list and still be taken in at a glance.
_MOST_PEAKS = 10
#: A smaller share of ``sum |u|`` below zero is the ripple that any u of either sign has.
_LEAST_DIP = 0.05


def as_text(facts: Facts) -> str:
    """One line for each fact, never folded, so that a remedy can be searched for and copied."""
    width = max((len(heading) for heading, _ in facts), default=0)
    return "\n".join(f"{heading:<{width}}  {text}" for heading, text in facts)


def sigma(setup: Setup, fit: Selection, index: int = 0) -> float | None:
    """The noise level in one real datum, for the fit of the set with this index."""
    if fit.noise is not None:
        return fit.noise.level
    count = (setup.model_of(index) if setup.data.sets and setup.data.sets.members else setup.model).data_count
    return None if fit.delta is None else fit.delta / np.sqrt(count)


def of_one(setup: Setup, fit: Selection, bands: Bands | None, peaks: list[Peak]) -> Facts:
    solution = fit.solution
    terms = setup.model.split(fit.u)
    u = terms.pop("u")
    facts = [
        *_inputs(setup),
        ("rule", f"{fit.rule}, {ranges.counted(len(fit.history), 'solve')} by {solution.solver}"),
    ]
    for k, name in enumerate(() if setup.forward.components else fit.names):
        spread = f" ({bands.eta[0, k]:.3g} to {bands.eta[1, k]:.3g})" if bands else ""
        facts.append((f"eta {name}", f"{fit.eta[k]:.4g}{spread}; psi = {solution.penalties[k]:.4g}"))
    if fit.delta is not None:
        noise = f"sigma = {sigma(setup, fit):.4g}{_unit_of_noise(setup)}, delta = {fit.delta:.4g}"
        facts.append(("noise", f"{noise} ({fit.delta_source})"))
    if fit.noise is not None:
        facts.append(("learned", learned(setup, fit)))
    facts.append(("residual", _residual(setup, fit)))
    extent = f"from {u.min():.4g} to {u.max():.4g}, sum {u.sum():.4g}"
    facts.append(("solution", "; ".join(filter(None, [extent, _positions(setup, peaks)]))))
    for name, value in terms.items():
        if name in setup.forward.quantities and not bands:
            continue
        spread = " ({:.4g} to {:.4g})".format(*setup.model.split(bands.u)[name].ravel()) if bands else ""
        facts.append((name, f"{value.item():.4g}{spread}"))
    if setup.truth is not None:
        error = np.linalg.norm(u.ravel() - setup.truth.ravel()) / np.linalg.norm(setup.truth)
        facts.append(("error", f"{100 * error:.3g} % of the true solution's norm"))
    if bands:
        draws = f"{100 * bands.level:g} % of {len(bands.draws.u)} draws."
        facts.append(("bootstrap", f"{draws} {BAND_CAVEAT}{_strays(fit, bands)}"))
    return facts


def of_many(setup: Setup, sets: Sets, batch: Batch) -> Facts:
    solved = [fit for fit in batch.selections if fit is not None]
    tally = f"{len(solved) + len(batch.empty)} solved, {len(batch.failures)} failed"
    resumed = f"; {batch.resumed} taken from an interrupted run" if batch.resumed else ""
    facts = [*_inputs(setup), ("sets", tally + resumed)]
    if batch.empty:
        which = ranges.spelt(sets.numbers[list(batch.empty)] - 1)
        facts.append(("all zero", f"{ranges.counted(len(batch.empty), 'set')} ({which}), for which u = 0"))
    facts.append(("rule", f"{solved[0].rule}, for each set"))
    facts += [(f"eta {name}", _spread(batch.eta[:, k])) for k, name in enumerate(setup.model.names)]
    if solved[0].delta is not None:
        levels = np.array(
            [fit and sigma(setup, fit, k) for k, fit in enumerate(batch.selections)], dtype=float
        )
        facts.append(("noise", f"sigma: {_spread(levels)} ({solved[0].delta_source})"))
    if mean := _positions(setup, assessment.untested_peaks(setup, np.nanmean(batch.u, axis=0))):
        facts.append(("mean solution", mean))
    return facts


def of_quantity(setup: Setup, quantity: Quantity, how: str = "") -> str:
    """A quantity with its interval, and how it was found; for many sets, its spread."""
    value, low, high, unit = quantity
    if setup.data.sets:
        return f"{_spread(value)} {unit}".rstrip() + f"; {how} for each set" * bool(how)
    ends = "" if np.isnan(low) else f"; {100 * setup.assess.level:g} % interval {low:.4g} to {high:.4g}"
    return f"{value:.4g} {unit}".rstrip() + f", {how}" * bool(how) + ends


def learned(setup: Setup, fit: Selection) -> str:
    """What the rule learned of the noise and did to the penalties, in plain words."""
    assert fit.noise is not None
    noise = fit.noise.describe(label=lambda k: f"datum {setup.data.places[k] + 1}")
    if fit.rule != "auto":
        return noise
    if not fit.local_weights:
        return f"{noise} The penalties were used as they are, with no local weights."
    return (
        f"{noise} The penalties were adapted to the solution ({', '.join(fit.local_weights)}): they are "
        "weaker at its features and stronger between them, which explains the data clearly better."
    )


def _residual(setup: Setup, fit: Selection) -> str:
    """The plain residual, as in fit.csv; and the one that the fit and delta refer to, if that is another."""
    plain = plain_misfit(setup.model, fit)
    weights, noise = setup.model.weights, fit.noise or Noise()
    text = f"norm {plain.norm:.4g}, {100 * plain.share:.3g} % of the data's"
    if weights is not None and not weights.all():
        text += ", without those excluded"
    # A covariance that only tells real from imaginary parts is a whitening too.
    if noise.spectrum is not None or setup.model.definition.forward.whitening is not None:
        how = ["weighted and whitened"]
    else:
        is_weighted = weights is not None and not np.isin(weights, (0, 1)).all()
        how = ["weighted"] * (is_weighted or noise.sizes is not None)
    how += ["without the outliers"] * bool(len(noise.outliers))
    return f"{text}; {', '.join(how)}: norm {fit.solution.residual_norm:.4g}" if how else text


def _inputs(setup: Setup) -> Facts:
    data, section = setup.data, setup.description.model
    lengths = sorted({each.shape for each in data.sets.members if each} if data.sets else ()) or [data.shape]
    extent = " to ".join(dict.fromkeys(map(ranges.sizes, (lengths[0], lengths[-1]))))
    values = f"{extent} {'complex ' * np.iscomplexobj(data.g)}values"
    left_out = 0 if data.weights is None else np.count_nonzero(data.weights == 0)
    values += " a set" * bool(data.sets) + f", {left_out} excluded" * bool(left_out)
    facts = [("data", f"{data.source}: {values}"), *setup.guesses, ("K", setup.forward.text)]
    if section.magnitudes:
        facts.append(("signs", "the data are magnitudes, and are negated before their null"))
    if section.link and not setup.forward.components:
        facts.append(("link", "the penalties and any constraints act on log u"))
    if section.constraints:
        facts.append(("constraints", ", ".join(_constraint(setup, call) for call in section.constraints)))
    return facts + ([("fidelity", section.fidelity.kind)] if section.fidelity else [])


def _constraint(setup: Setup, call: Call) -> str:
    """Its kind; and the free term that it is for, lest it seem to hold for u."""
    part = call.options.get("part")
    return f"{call.kind} for the {part}" if part in setup.forward.free_terms else call.kind


def of_peaks(setup: Setup, peaks: list[Peak]) -> Facts:
    """The table of peaks for the terminal; peaks.csv has them all."""
    rows = []
    for peak in _largest(peaks):
        ends = f" ({interval(peak)})" if interval(peak) else ""
        verdict = {True: "; required", False: "; not required by the data", None: ""}[peak.required]
        area = f"area {peak.area:.4g}{ends}, {100 * peak.share:.3g} %"
        text = f"{variables(setup)} = {point(peak.position)}: {area}, width {point(peak.width)}"
        rows.append((f"peak {peaks.index(peak) + 1}", text + verdict))
    return rows


def of_dips(setup: Setup, u: Array) -> Facts:
    """The peaks of -u that hold a good share of ``sum |u|``, as that of an inductive loop does."""
    whole = np.sum(np.abs(u) * setup.model.parts["u"].cells)
    dips = assessment.untested_peaks(setup, np.maximum(-u, 0)) if u.ndim == 1 and u.min() < 0 else []
    return [
        ("dip", f"{variables(setup)} = {point(dip.position)}: area {-dip.area:.4g}, width {point(dip.width)}")
        for dip in dips
        if dip.area > _LEAST_DIP * whole
    ]


def interval(peak: Peak) -> str:
    """The interval of a peak's area, if it has one."""
    return "" if np.isnan(peak.interval[0]) else " to ".join(map(point, peak.interval))


def _largest(peaks: list[Peak]) -> list[Peak]:
    kept = sorted(peaks, key=lambda peak: -peak.area)[:_MOST_PEAKS]
    return [peak for peak in peaks if peak in kept]


def _positions(setup: Setup, peaks: list[Peak]) -> str:
    """Where the peaks lie, but for those that the data do not require."""
    places = [point(peak.position) for peak in _largest([p for p in peaks if p.required is not False])]
    return f"peak{'s' * (len(places) > 1)} at {variables(setup)} = {', '.join(places)}" if places else ""


def variables(setup: Setup) -> str:
    labels = [axis.label for axis in setup.forward.axes]
    return labels[0] if len(labels) == 1 else f"({', '.join(labels)})"


def point(value: float | tuple[float, ...]) -> str:
    """A number, or a pair, to three digits; with no exponent below a million."""
    if isinstance(value, tuple):
        return f"({', '.join(map(point, value))})"
    rounded = float(f"{value:.3g}")
    return f"{rounded:g}"


def _unit_of_noise(setup: Setup) -> str:
    data = setup.description.data
    units = {
        " times the uncertainties": data.uncertainty,
        " times the size of each datum": data.relative,
        " times the root of the covariance": data.covariance,
    }
    return next((unit for unit, is_used in units.items() if is_used), "")


def _strays(fit: Selection, bands: Bands) -> str:
    """The reason why a result lies outside its own bootstrap bands, if it does, lest it seem a mistake."""
    slack = 0.01 * np.ptp(fit.u)
    u_outside = (fit.u < bands.u[0] - slack) | (fit.u > bands.u[1] + slack)
    eta_outside = (fit.eta < 0.99 * bands.eta[0]) | (fit.eta > 1.01 * bands.eta[1])
    if not (u_outside.any() or eta_outside.any()):
        return ""
    return (
        " The result lies outside them in places, since each draw starts from the fit and is smoothed again."
    )


def _spread(values: Array) -> str:
    low, median, high = np.nanquantile(values, [0, 0.5, 1])
    return f"median {median:.3g}, from {low:.3g} to {high:.3g}"
