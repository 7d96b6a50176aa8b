"""A utility has the constants of the decision, and defaults that depend on the trial."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from basketppmx._analysis.posterior.fitted import meaningful_benefit
from basketppmx._checks import check_number, check_whole, expect
from basketppmx._data.dataset import Dataset
from basketppmx._stats.comparison import Comparison


class _Default(float):
    """This type marks a constant that the user did not give, even in a copy of the utility."""


_DEFAULT_U1 = _Default(20)
_DEFAULT_BETA = _Default(0.4)


@dataclass(frozen=True)
class Utility:
    """A utility says what each report is worth.

    The defaults are the paper's, which suit its very large effects. Any other trial needs its own
    `beta`, and a calibration of `u0` and `u1`.

    Parameters
    ----------
    u0 : float
        The reward for reporting no benefit when no pair has a meaningful one.
    u1 : float
        The reward for reporting an overall benefit when every pair has a meaningful one. With one
        arm it is by default 0, since a set of all the pairs then counts as an overall benefit.
    alpha : float
        From 0 to 1. A reported pair of n patients is worth n^alpha (benefit - beta). With one
        arm it is instead worth its probability of a meaningful benefit, less a half.
    beta : float
        The smallest meaningful benefit. For times, 0.4 is a ratio of cumulative hazards of 0.67,
        which is the hazard ratio if hazards are proportional. For responses it is an odds ratio of
        1.5. For a measure it is in the measure's unit, and by default 0.3 standard deviations.
    min_size : int
        The patients that a pair needs to be eligible.
    claim_cost : float
        Charged for each reported pair, and for a benefit for all. The paper has none. `calibrate`
        sets it, to hold a family-wise error.
    """

    u0: float = 1.3
    u1: float = _DEFAULT_U1
    alpha: float = 1 / 8
    beta: float = _DEFAULT_BETA
    min_size: int = 5
    claim_cost: float = 0.0

    def __post_init__(self) -> None:
        for name in ("u0", "u1", "beta", "claim_cost"):
            if is_given(self, name):  # Checking a default would turn it into a plain float.
                object.__setattr__(self, name, check_number(name, getattr(self, name)))
        object.__setattr__(self, "alpha", check_number("alpha", self.alpha, 0, 1))
        object.__setattr__(self, "min_size", check_whole("min_size", self.min_size, 1))


def is_given(utility: Utility, constant: str) -> bool:
    """Return whether a constant has a given value, and not a default that the trial may change."""
    return not isinstance(getattr(utility, constant), _Default)


def has_default_constants(utility: Utility, comparison: Comparison) -> bool:
    """Return whether all the constants that a calibration sets still equal their defaults."""
    default_u1s = (_DEFAULT_U1, 0) if comparison.judges_pairs_separately else (_DEFAULT_U1,)
    return utility.u0 == Utility.u0 and utility.u1 in default_u1s and not utility.claim_cost


def without_u1(utility: Utility) -> Utility:
    """Return the utility with a u1 of 0, unless the user gave one."""
    return utility if is_given(utility, "u1") else replace(utility, u1=0)


def check_utility(utility: Utility | None) -> Utility:
    """Return a user's utility, or the paper's if none is given."""
    return Utility() if utility is None else expect("utility", utility, Utility)


def utility_for(data: Dataset, utility: Utility | None) -> Utility:
    """Return the utility with this trial's defaults for u1 and beta, where the user gave none.

    If all outcomes are the same, the usual u1 would report a benefit for all on the prior alone.
    """
    utility = check_utility(utility)
    if data.comparison.judges_pairs_separately or not np.ptp(data.outcome):
        utility = without_u1(utility)
    return utility if is_given(utility, "beta") else replace(utility, beta=meaningful_benefit(data))
