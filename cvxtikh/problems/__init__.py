"""Test problems with known solutions, at any size, with seeded noise: the paper's three and Hansen's nine."""

from cvxtikh.problems.hansen import baart, deriv2, foxgood, gravity, heat, i_laplace, phillips, shaw, wing
from cvxtikh.problems.paper import example1, example2, example3
from cvxtikh.problems.problem import Problem

__all__ = [
    "Problem",
    "baart",
    "deriv2",
    "example1",
    "example2",
    "example3",
    "foxgood",
    "gravity",
    "heat",
    "i_laplace",
    "phillips",
    "shaw",
    "wing",
]
