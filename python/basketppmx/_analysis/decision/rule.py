"""The Bayes rule chooses the report with the greatest posterior expected utility.

It sees draws of each pair's benefit and the pairs' sizes, and no model. A benefit is *meaningful*
if it exceeds beta. H0 says that no eligible pair's is, and H1 that every one's is.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._analysis.decision.utility import Utility, check_utility, without_u1
from basketppmx._analysis.posterior.diagnostics import monte_carlo_error
from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._checks import check_whole
from basketppmx._data.dataset import Dataset
from ppmx_core import InputError

Kind = Literal["none", "overall", "subgroups"]
KINDS: tuple[Kind, ...] = ("none", "overall", "subgroups")
NONE, OVERALL, SUBGROUPS = range(3)  # These are the places in KINDS.

_MOST_RUNNERS_UP = 100_000
_CLEAR_LEAD = 2.0  # A lead is clear at this many of its Monte Carlo standard errors.
_RIVALS = 4  # The best report's lead is checked over this many of the next best.
_TIE_BREAK = 1e-12


class Valuation(NamedTuple):
    """A valuation says how a kind of trial values a pair. The default is the paper's."""

    unit: float = 1.0  # The benefit that is worth 1, so that no decision depends on a unit.
    # Whether a pair is worth a half if its benefit is meaningful and minus a half if not, whatever
    # is true of the others. A set of all eligible pairs is then a benefit for all. The paper's sets
    # are worth nothing if all pairs benefit, which leaves a few baskets that all look good with no
    # report that is safe to make.
    separately: bool = False

    @classmethod
    def of(cls, data: Dataset) -> Valuation:
        """Return the valuation for a trial's endpoint and comparison."""
        return cls(data.endpoint.unit(data), data.comparison.judges_pairs_separately)


AS_IN_THE_PAPER = Valuation()


@dataclass(frozen=True)
class Report:
    """A report is one choice that the decision could make, with its expected utility.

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
    """A decision has the best report and the evidence for it, as `decide` returns them.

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
    """These are the parts of each report's utility, in each posterior draw."""

    none: Flags  # Whether H0 holds, as (chains, draws).
    overall: Flags  # Whether H1 holds.
    gains: Floats  # What each pair adds to a set, before any cost, as (chains, draws, pairs).
    separately: bool  # As in `Valuation`.

    @classmethod
    def of(
        cls,
        draws: Floats,
        sizes: Floats | Integers,
        utility: Utility,
        valuation: Valuation = AS_IN_THE_PAPER,
    ) -> UtilityDraws:
        """Value draws of the pairs' benefits, given as (chains, draws, pairs).

        In the paper's rule a pair of n patients gains n^alpha (benefit - beta), but only in draws
        where neither H0 nor H1 holds. A pair that is not eligible gains nothing.
        """
        eligible = eligible_pairs(sizes, utility)
        meaningful = draws[..., eligible] > utility.beta
        none = ~meaningful.any(axis=-1)
        overall = meaningful.all(axis=-1)
        if valuation.separately:
            # With the tie broken, only a pair that is not eligible contributes exactly 0.
            gains = eligible * ((draws > utility.beta) - (0.5 + _TIE_BREAK))
        else:
            worth = sizes**utility.alpha * eligible / valuation.unit
            neither = np.expand_dims(~(none | overall), -1)
            gains = worth * (draws - utility.beta) * neither
        return cls(np.asarray(none), np.asarray(overall), gains, valuation.separately)

    @property
    def contributions(self) -> Floats:
        """Return what each pair adds to a set's expected utility, before any cost."""
        return np.asarray(self.gains.mean(axis=(0, 1)) + 0.0)  # Adding zero turns -0.0 into 0.0.

    def expected_utilities(self, cost: float) -> ExpectedUtilities:
        """Return the posterior means that the decision depends on, at this cost of a claim."""
        return ExpectedUtilities.of(
            self.none.mean(), self.overall.mean(), self.contributions, cost, self.separately
        )


def best_kind(none: ArrayLike, overall: ArrayLike, subgroups: ArrayLike) -> Integers:
    """Return the place in `KINDS` of the greatest expected utility. Any tie for it goes to none."""
    return np.asarray(
        OVERALL * np.greater(overall, np.maximum(none, subgroups))
        + SUBGROUPS * np.greater(subgroups, np.maximum(none, overall))
    )


class ExpectedUtilities(NamedTuple):
    """These are all that a decision depends on besides u0 and u1, for one trial or for many.

    No benefit is worth u0 P(H0), and a benefit for all is worth u1 P(H1) less the cost.
    """

    prob_none: Floats  # P(H0)
    prob_overall: Floats  # P(H1)
    best_set: Floats  # The expected utility of the best set of pairs, after their costs.
    cost: float = 0.0  # `Utility.claim_cost`
    set_is_overall: Flags | bool = False  # Whether the best set counts as a benefit for all.

    @classmethod
    def of(
        cls,
        none: ArrayLike,
        overall: ArrayLike,
        contributions: Floats,
        cost: float,
        separately: bool = False,
    ) -> ExpectedUtilities:
        """Build them from P(H0), P(H1), and the pairs' contributions along the last axis."""
        best_set = np.maximum(contributions - cost, 0).sum(axis=-1)
        # Where pairs are valued separately, a contribution of 0 marks one that is not eligible.
        has_every_pair = np.asarray(((contributions > cost) | (contributions == 0)).all(axis=-1))
        return cls(
            prob_none=np.array(none, float),
            prob_overall=np.array(overall, float),
            best_set=best_set,
            cost=cost,
            set_is_overall=separately & has_every_pair,
        )

    @classmethod
    def joined(cls, parts: Sequence[ExpectedUtilities]) -> ExpectedUtilities:
        """Concatenate those of several trials or batches of trials, which all have one cost."""
        none, overall, best_set, costs, set_is_overall = zip(*parts, strict=True)
        return cls(
            prob_none=np.hstack(none),
            prob_overall=np.hstack(overall),
            best_set=np.hstack(best_set),
            cost=costs[0],
            set_is_overall=np.hstack(set_is_overall),
        )

    def overall(self, u1: float) -> Floats:
        """Return the expected utility of reporting a benefit for all."""
        return np.asarray(u1 * self.prob_overall - self.cost)

    def kinds(self, u0: Floats | float, u1: float) -> Integers:
        """Return each decision at these constants, as its place in `KINDS`."""
        kinds = best_kind(u0 * self.prob_none, self.overall(u1), self.best_set)
        return np.where((kinds == SUBGROUPS) & self.set_is_overall, OVERALL, kinds)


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
    utility = check_utility(utility)
    if one_arm:
        utility = without_u1(utility)
    draws, sizes = _check_draws(benefits, sizes)
    return choose(draws, sizes, utility, runners_up, Valuation(unit=1, separately=bool(one_arm)))


def choose(
    draws: Floats, sizes: Floats | Integers, utility: Utility, runners_up: int, valuation: Valuation
) -> Decision:
    """Return the decision, from checked draws of the benefits as (chains, draws, pairs)."""
    runners_up = check_whole("runners_up", runners_up, 0, _MOST_RUNNERS_UP)
    eligible = eligible_pairs(sizes, utility)
    every_pair = tuple(np.flatnonzero(eligible).tolist())
    utility_draws = UtilityDraws.of(draws, sizes, utility, valuation)
    none, overall, gains, separately = utility_draws
    cost = utility.claim_cost
    contributions = utility_draws.contributions - cost * eligible
    # Where pairs are valued separately, a benefit for all and the set of every pair are one report.
    # It is valued in whichever way makes it worth more.
    overall_as_set = separately and contributions.sum() > utility.u1 * overall.mean() - cost

    def by_draw(kind: Kind, pairs: tuple[int, ...]) -> Floats:
        """Return a report's utility in each draw."""
        if kind == "none":
            return np.asarray(utility.u0 * none)
        if kind == "overall":
            if not overall_as_set:
                return np.asarray(utility.u1 * overall - cost)
            pairs = every_pair
        return np.asarray(gains[..., list(pairs)].sum(axis=-1) - cost * len(pairs))

    def report_of(kind: Kind, pairs: tuple[int, ...] = ()) -> Report:
        return Report(kind, pairs, float(by_draw(kind, pairs).mean()))

    # Enough sets are ranked for the best, the runners-up and the rivals. One pair allows no set.
    ranked_sets: list[tuple[int, ...]] = []
    if len(every_pair) > 1:
        ranked_sets += islice(_sets_by_utility(contributions, eligible), 1 + runners_up + _RIVALS)
    best_set = tuple(np.flatnonzero(contributions > 0).tolist())
    if separately:
        ranked_sets = [pairs for pairs in ranked_sets if pairs != every_pair]
        if best_set == every_pair:
            best_set = ranked_sets[0] if ranked_sets else ()

    no_benefit, for_all = report_of("none"), report_of("overall")
    finalists = [no_benefit, for_all, report_of("subgroups", best_set)]
    best = finalists[int(best_kind(*(report.expected_utility for report in finalists)))]
    others = [no_benefit, for_all, *(report_of("subgroups", pairs) for pairs in ranked_sets)]
    others.remove(best)
    others.sort(key=lambda report: -report.expected_utility)

    best_draws = by_draw(best.decision, best.pairs)
    leads = np.stack(
        [best_draws - by_draw(rival.decision, rival.pairs) for rival in others[:_RIVALS]], axis=-1
    )
    is_clear = leads.mean(axis=(0, 1)) >= _CLEAR_LEAD * monte_carlo_error(leads)
    utilities = np.stack([by_draw(report.decision, report.pairs) for report in finalists], axis=-1)
    return Decision(
        best=best,
        runners_up=tuple(others[:runners_up]),
        eligible=eligible,
        contributions=contributions,
        prob_none=float(none.mean()),
        prob_overall=float(overall.mean()),
        expected_utility={report.decision: report.expected_utility for report in finalists},
        monte_carlo_error=dict(zip(KINDS, monte_carlo_error(utilities).tolist(), strict=True)),
        too_close=not is_clear.all(),
    )


def eligible_pairs(sizes: ArrayLike, utility: Utility) -> Flags:
    """Return which pairs have enough patients, and refuse a trial in which none has."""
    eligible = np.asarray(sizes) >= utility.min_size
    if not eligible.any():
        raise InputError(
            f"No pair is eligible: each needs {utility.min_size} patients, and the largest has "
            f"{np.max(sizes):g}. Lower min_size (--min-size), or pool mutations or tumor types."
        )
    return eligible


def eligible_sizes(data: Dataset, utility: Utility) -> Integers:
    """Return the sizes that `decide` takes for a trial, which must have an eligible pair."""
    # This refuses a trial whose pairs are all too small, with a message that says so.
    eligible_pairs([members.sum() for members in data.pairs.values()], utility)
    sizes = data.eligible_sizes(utility.min_size)
    if not sizes.any():
        raise InputError(
            f"No pair is eligible: each that has {utility.min_size} patients has no events, or "
            "nobody on one of the arms. Pool mutations or tumor types."
        )
    return sizes


def _sets_by_utility(contributions: Floats, eligible: Flags) -> Iterator[tuple[int, ...]]:
    """Yield every nonempty set of eligible pairs, best first.

    Utility is additive, so a set falls short of the best by the sum of |contribution| over the
    pairs in which they differ. With pairs sorted by that cost, each set of differences has two
    successors: add the next pair, or put it in place of the last one.
    """
    order = sorted(np.flatnonzero(eligible).tolist(), key=lambda pair: abs(contributions[pair]))
    cost = np.abs(contributions[order]).tolist()
    best = {pair for pair in order if contributions[pair] > 0}
    # Each entry has a set's shortfall, and the places in `order` where it differs from the best.
    waiting: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    while waiting:
        _, flipped = heapq.heappop(waiting)
        if chosen := best ^ {order[place] for place in flipped}:
            yield tuple(sorted(chosen))
        following = flipped[-1] + 1 if flipped else 0
        if following < len(order):
            for successor in {(*flipped, following), (*flipped[:-1], following)}:
                heapq.heappush(waiting, (sum(cost[place] for place in successor), successor))


def _check_draws(benefits: ArrayLike, sizes: ArrayLike) -> tuple[Floats, Floats]:
    """Return a user's draws as (chains, draws, pairs), and the sizes as numbers."""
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
