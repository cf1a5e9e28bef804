"""The simulated cases of each field, in a half to tune on and a half that is held out."""

import zlib
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from experiments.fields import curves, distances, relaxations
from experiments.fields.case import Case

HALVES = ("tuning", "held-out")


class Simulation(NamedTuple):
    """A field's instrument, its shapes and its two noise levels. The shapes go to the halves in turn."""

    measure: Callable[[str, Any, float, np.random.Generator], Case]
    shapes: Mapping[str, Any]
    noises: tuple[float, float]


FIELDS = {
    "debye": Simulation(relaxations.impedance, relaxations.IMPEDANCES, (0.001, 0.01)),
    "maxwell": Simulation(relaxations.moduli, relaxations.MODULI, (0.005, 0.03)),
    "dipolar": Simulation(distances.deer_trace, distances.SPIN_PAIRS, (0.004, 0.015)),
    "pair-distance": Simulation(distances.scattering, distances.PARTICLES, (0.01, 0.05)),
    "identity": Simulation(curves.noisy_curve, curves.CURVES, (0.07, 0.35)),
    "exponential": Simulation(relaxations.decay, relaxations.DECAYS, (0.001, 0.01)),
    "recovery": Simulation(relaxations.recovery, relaxations.DECAYS, (0.001, 0.01)),
    "diffusion": Simulation(relaxations.diffusion, relaxations.DECAYS, (0.001, 0.01)),
    "lifetimes": Simulation(relaxations.photon_counts, relaxations.DECAYS, (0.005, 0.02)),
    "dls": Simulation(relaxations.light_scattering, relaxations.SIZES, (0.001, 0.005)),
}


def cases(field: str, half: str, draws: int) -> Iterator[Case]:
    """Each case is seeded by its name, so it stays the same when others are added."""
    measure, shapes, noises = FIELDS[field]
    for shape, noise, draw in product([*shapes][HALVES.index(half) :: 2], noises, range(draws)):
        name = f"{shape} {noise} #{draw}"
        yield measure(
            name, shapes[shape], noise, np.random.default_rng(zlib.crc32(f"{field} {name}".encode()))
        )
