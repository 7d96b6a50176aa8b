"""The Bayes rule. It sees draws of each pair's benefit and the pairs' sizes, and no model."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._analysis.posterior.diagnostics import monte_carlo_error
from basketppmx._analysis.posterior.fitted import meaningful_benefit
from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._checks import check_number, check_whole, expect
from basketppmx._data.dataset import Dataset
from basketppmx._stats.comparison import Comparison
from ppmx_core import InputError

Kind = Literal["none", "overall", "subgroups"]
_MOST_RUNNERS_UP = 100_000
KINDS: tuple[Kind, ...] = ("none", "overall", "subgroups")
NONE, OVERALL, SUBGROUPS = range(3)

_CLEAR_LEAD = 2.0  # In Monte Carlo standard errors of the lead.
_SLIGHT = 1e-12


class _Default(float):
    """A constant that a utility does not name. A copy of the utility does not name it either."""


_DEFAULT_U1, _DEFAULT_BETA = _Default(20), _Default(0.4)


@dataclass(frozen=True)
class Utility:
    """What each report is worth.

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
        for name in filter(partial(is_named, self), ("u0", "u1", "beta", "claim_cost")):
            object.__setattr__(self, name, check_number(name, getattr(self, name)))
        object.__setattr__(self, "alpha", check_number("alpha", self.alpha, 0, 1))
        object.__setattr__(self, "min_size", check_whole("min_size", self.min_size, 1))


def is_named(utility: Utility, constant: str) -> bool:
    return not isinstance(getattr(utility, constant), _Default)


def has_default_constants(utility: Utility, comparison: Comparison) -> bool:
    usual = (_DEFAULT_U1, 0) if comparison.judges_pairs_separately else (_DEFAULT_U1,)
    return utility.u0 == Utility.u0 and utility.u1 in usual and not utility.claim_cost


def without_u1(utility: Utility) -> Utility:
    return utility if is_named(utility, "u1") else replace(utility, u1=0)


class Valuation(NamedTuple):
    """How a kind of trial values a pair. The default is the paper's."""

    unit: float = 1.0  # The benefit that is worth 1, so that no decision depends on a unit.
    # Whether a pair is worth a half if its benefit is meaningful and minus a half if not, whatever
    # is true of the others. A set of all eligible pairs is then a benefit for all. The paper's sets
    # are worth nothing if all pairs benefit, which leaves a few baskets that all look good with no
    # report that is safe to make.
    separately: bool = False

    @classmethod
    def of(cls, data: Dataset) -> Valuation:
        return cls(data.endpoint.unit(data), data.comparison.judges_pairs_separately)


AS_IN_THE_PAPER = Valuation()


@dataclass(frozen=True)
class Report:
    """One thing that could be reported.

    Attributes
    ----------
    decision : {"none", "overall", "subgroups"}
    pairs : tuple of int
        The positions of the reported pairs. Empty unless the decision is "subgroups".
    expected_utility : float
    """

    decision: Kind
    pairs: tuple[int, ...]
    expected_utility: float


@dataclass(frozen=True, eq=False)
class Decision:
    """The best report and the evidence for it, as `decide` returns them.

    Attributes
    ----------
    best : Report
    runners_up : tuple of Report
        The next best, in order.
    eligible : bool array (pairs,)
    contributions : float array (pairs,)
        What each pair adds to the expected utility of a set. Zero if it is not eligible.
    prob_none, prob_overall : float
        The probabilities that no eligible pair, and that every one, has a meaningful benefit.
    expected_utility, monte_carlo_error : dict
        Of "none", "overall" and the best set of "subgroups".
    too_close : bool
        Whether the best report leads another by less than two Monte Carlo standard errors, or
        there are too few draws to tell.
    """

    best: Report
    runners_up: tuple[Report, ...]
    eligible: Flags
    contributions: Floats
    prob_none: float
    prob_overall: float
    expected_utility: dict[str, float]
    monte_carlo_error: dict[str, float]
    too_close: bool


class UtilityDraws(NamedTuple):
    """In each draw: whether H0 holds, whether H1 does, and each pair's worth, before its cost."""

    none: Flags
    overall: Flags
    gains: Floats
    separately: bool

    @classmethod
    def of(
        cls,
        draws: Floats,
        sizes: Floats | Integers,
        utility: Utility,
        basis: Valuation = AS_IN_THE_PAPER,
    ) -> UtilityDraws:
        eligible = eligible_pairs(sizes, utility)
        meaningful = draws[..., eligible] > utility.beta
        none, overall = ~meaningful.any(axis=-1), meaningful.all(axis=-1)
        if basis.separately:  # Only a pair that is not eligible then adds exactly 0.
            gains = eligible * ((draws > utility.beta) - (0.5 + _SLIGHT))
        else:
            worth = sizes**utility.alpha * eligible / basis.unit
            gains = worth * (draws - utility.beta) * np.expand_dims(~(none | overall), -1)
        return cls(np.asarray(none), np.asarray(overall), gains, basis.separately)

    @property
    def contributions(self) -> Floats:
        return np.asarray(self.gains.mean(axis=(0, 1)) + 0.0)  # Adding zero turns -0.0 into 0.0.

    def stakes(self, cost: float) -> ExpectedUtilities:
        chances = self.none.mean(), self.overall.mean()
        return ExpectedUtilities.of(*chances, self.contributions, cost, self.separately)


def best_kind(none: ArrayLike, overall: ArrayLike, subgroups: ArrayLike) -> Integers:
    """The place in `KINDS` of the greatest of three expected utilities. A tie goes to none."""
    return np.asarray(
        OVERALL * np.greater(overall, np.maximum(none, subgroups))
        + SUBGROUPS * np.greater(subgroups, np.maximum(none, overall))
    )


class ExpectedUtilities(NamedTuple):
    """All that each of some trials' decisions depends on, besides u0 and u1."""

    prob_none: Floats
    prob_overall: Floats
    best_set: Floats  # Its expected utility.
    cost: float = 0.0
    whole: Flags | bool = False  # Whether the best set counts as a benefit for all.

    @classmethod
    def of(
        cls,
        none: ArrayLike,
        overall: ArrayLike,
        contributions: Floats,
        cost: float,
        separately: bool = False,
    ) -> ExpectedUtilities:
        best_set = np.maximum(contributions - cost, 0).sum(axis=-1)
        whole = separately & np.asarray(((contributions > cost) | (contributions == 0)).all(-1))
        return cls(np.array(none, float), np.array(overall, float), best_set, cost, whole)

    @classmethod
    def joined(cls, parts: Sequence[ExpectedUtilities]) -> ExpectedUtilities:
        none, overall, best_set, costs, whole = zip(*parts, strict=True)
        return cls(
            np.hstack(none), np.hstack(overall), np.hstack(best_set), costs[0], np.hstack(whole)
        )

    def overall(self, u1: float) -> Floats:
        return np.asarray(u1 * self.prob_overall - self.cost)

    def kinds(self, u0: Floats | float, u1: float) -> Integers:
        kinds = best_kind(u0 * self.prob_none, self.overall(u1), self.best_set)
        return np.where((kinds == SUBGROUPS) & self.whole, OVERALL, kinds)


def decide(
    benefits: ArrayLike,
    sizes: ArrayLike,
    utility: Utility | None = None,
    runners_up: int = 4,
    *,
    one_arm: bool = False,
) -> Decision:
    """Choose the report with the greatest expected utility, given draws from any model.

    Parameters
    ----------
    benefits : float array (draws, pairs) or (chains, draws, pairs)
    sizes : int array (pairs,)
        The patients in each pair. Give 0 for one that may not be reported.
    utility : Utility, optional
    runners_up : int
        How many further reports to rank.
    one_arm : bool
        Whether to value pairs as a trial with one arm does. See `Utility`.

    Examples
    --------
    >>> decide([[1.4, 0.0], [1.6, 0.1]], sizes=[256, 40]).best
    Report(decision='subgroups', pairs=(0,), expected_utility=2.2)
    """
    utility = without_u1(check_utility(utility)) if one_arm else check_utility(utility)
    return choose(*_check_draws(benefits, sizes), utility, runners_up, Valuation(1, bool(one_arm)))


def choose(
    draws: Floats, sizes: Floats | Integers, utility: Utility, runners_up: int, basis: Valuation
) -> Decision:
    runners_up = check_whole("runners_up", runners_up, 0, _MOST_RUNNERS_UP)
    eligible, terms = eligible_pairs(sizes, utility), UtilityDraws.of(draws, sizes, utility, basis)
    none, overall, gains, separately = terms
    cost, every = utility.claim_cost, tuple(np.flatnonzero(eligible).tolist())
    contributions = terms.contributions - cost * eligible
    as_a_set = separately and contributions.sum() > utility.u1 * overall.mean() - cost

    def by_draw(kind: Kind, pairs: tuple[int, ...]) -> Floats:
        if kind == "overall" and as_a_set:
            kind, pairs = "subgroups", every
        if kind == "subgroups":
            return np.asarray(gains[..., list(pairs)].sum(axis=-1) - cost * len(pairs))
        return np.asarray(utility.u0 * none if kind == "none" else utility.u1 * overall - cost)

    def report(kind: Kind, pairs: tuple[int, ...] = ()) -> Report:
        return Report(kind, pairs, float(by_draw(kind, pairs).mean()))

    positive = tuple(np.flatnonzero(contributions > 0).tolist())
    ranked = _sets_by_utility(contributions, eligible) if len(every) > 1 else ()
    sets = [one for one in islice(ranked, runners_up + 5) if not (separately and one == every)]
    if separately and positive == every:
        positive = next(iter(sets), ())
    leaders = [report("none"), report("overall"), report("subgroups", positive)]
    best = leaders[int(best_kind(*(one.expected_utility for one in leaders)))]

    others = leaders[:2] + [report("subgroups", one) for one in sets]
    others.remove(best)
    others.sort(key=lambda one: -one.expected_utility)

    own = by_draw(best.decision, best.pairs)
    leads = np.stack([own - by_draw(one.decision, one.pairs) for one in others[:4]], axis=-1)
    totals = np.stack([by_draw(one.decision, one.pairs) for one in leaders], axis=-1)
    errors = monte_carlo_error(totals).tolist()
    return Decision(
        best=best,
        runners_up=tuple(others[:runners_up]),
        eligible=eligible,
        contributions=contributions,
        prob_none=float(none.mean()),
        prob_overall=float(overall.mean()),
        expected_utility={one.decision: one.expected_utility for one in leaders},
        monte_carlo_error={one.decision: e for one, e in zip(leaders, errors, strict=True)},
        too_close=not (leads.mean(axis=(0, 1)) >= _CLEAR_LEAD * monte_carlo_error(leads)).all(),
    )


def check_utility(utility: Utility | None) -> Utility:
    return Utility() if utility is None else expect("utility", utility, Utility)


def utility_for(data: Dataset, utility: Utility | None) -> Utility:
    """With the constants that are usual for this trial, where it names none.

    If all outcomes are the same, the usual u1 would report a benefit for all on the prior alone.
    """
    utility = check_utility(utility)
    if data.comparison.judges_pairs_separately or not np.ptp(data.outcome):
        utility = without_u1(utility)
    return utility if is_named(utility, "beta") else replace(utility, beta=meaningful_benefit(data))


def eligible_pairs(sizes: ArrayLike, utility: Utility) -> Flags:
    eligible = np.asarray(sizes) >= utility.min_size
    if not eligible.any():
        raise InputError(
            f"No pair is eligible: each needs {utility.min_size} patients, and the largest has "
            f"{np.max(sizes):g}. Lower min_size (--min-size), or pool mutations or tumor types."
        )
    return eligible


def eligible_sizes(data: Dataset, utility: Utility) -> Integers:
    """The sizes that `decide` takes for a trial, which must have an eligible pair."""
    eligible_pairs([members.sum() for members in data.pairs.values()], utility)
    sizes = data.eligible_sizes(utility.min_size)
    if not sizes.any():
        raise InputError(
            f"No pair is eligible: each that has {utility.min_size} patients has no events, or "
            "nobody on one of the arms. Pool mutations or tumor types."
        )
    return sizes


def _sets_by_utility(contributions: Floats, eligible: Flags) -> Iterator[tuple[int, ...]]:
    """Every nonempty set of eligible pairs, best first.

    Utility is additive, so a set falls short of the best by the sum of |contribution| over the
    pairs in which they differ. With pairs sorted by that cost, each set of differences has two
    successors: add the next pair, or put it in place of the last one.
    """
    order = sorted(np.flatnonzero(eligible).tolist(), key=lambda pair: abs(contributions[pair]))
    cost = np.abs(contributions[order]).tolist()
    best = {pair for pair in order if contributions[pair] > 0}
    waiting: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    while waiting:
        _, flipped = heapq.heappop(waiting)
        if chosen := best ^ {order[k] for k in flipped}:
            yield tuple(sorted(chosen))
        following = flipped[-1] + 1 if flipped else 0
        if following < len(order):
            for successor in {(*flipped, following), (*flipped[:-1], following)}:
                heapq.heappush(waiting, (sum(cost[k] for k in successor), successor))


def _check_draws(benefits: ArrayLike, sizes: ArrayLike) -> tuple[Floats, Floats]:
    try:
        draws, n = np.asarray(benefits, float), np.asarray(sizes, float)
    except (TypeError, ValueError):
        raise InputError("benefits and sizes must be arrays of numbers.") from None
    if draws.ndim not in (2, 3) or n.shape != draws.shape[-1:] or not draws.size:
        raise InputError(
            f"benefits has shape {draws.shape} and sizes has shape {n.shape}. "
            "Give (draws, pairs) or (chains, draws, pairs), and (pairs,)."
        )
    if not np.isfinite(draws).all():
        pair = np.nonzero(~np.isfinite(draws))[-1][0]
        raise InputError(f"Pair {pair} has a benefit that is not finite. Leave that pair out.")
    if not (np.isfinite(n) & (n >= 0)).all():
        raise InputError("sizes has a negative or missing value. Give each pair's patients.")
    return draws.reshape(-1, *draws.shape[-2:]), n
