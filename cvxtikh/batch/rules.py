"""Rules as values: by name, and with their options bound."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from cvxtikh.errors import InputError
from cvxtikh.results import Selection
from cvxtikh.rules.balanced_discrepancy import balanced_discrepancy
from cvxtikh.rules.balancing import balancing
from cvxtikh.rules.choose import choose
from cvxtikh.rules.discrepancy import discrepancy
from cvxtikh.rules.gcv import gcv
from cvxtikh.rules.l_curve import l_curve
from cvxtikh.rules.oracle import oracle
from cvxtikh.rules.quasi_optimality import quasi_optimality
from cvxtikh.rules.upre import upre

Rule = Callable[..., Selection]

_BUNDLED: tuple[Rule, ...] = (
    choose,
    balanced_discrepancy,
    balancing,
    discrepancy,
    upre,
    gcv,
    l_curve,
    quasi_optimality,
    oracle,
)
RULES = {rule.__name__: rule for rule in _BUNDLED}


def with_options(rule: Rule, options: Mapping[str, Any]) -> Rule:
    """The rule as a function of a model alone; a wrong option is refused now, not once for every set."""
    try:
        inspect.signature(rule).bind(None, **options)
    except TypeError as error:
        raise InputError(
            f"The rule must be a function of a model, such as cvxtikh.choose, and take its options: {error}."
        ) from None
    return partial(rule, **options)
