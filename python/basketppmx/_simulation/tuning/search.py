"""Search for the least size that has a wanted power.

The probit of a test's power is nearly linear in the root of its size. So each round fits that line
to all trials so far, trusting the near ones most, and runs more trials where it meets the target.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice, product
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from basketppmx._design.design import Design, baskets_of
from basketppmx._simulation.tuning.power import PowerSimulation, Tally, is_exact_test
from ppmx_core import InputError

_NORMAL = NormalDist()
# The probit of the power with no patients has this prior mean and standard deviation.
_INTERCEPT = -1.8, 0.7
_MISFIT = 0.25  # The line's error in probits, for each unit of log size from the answer.
_LONGEST_STEP = 4.0  # One estimate is within this ratio of the one before.
_CLOSE = 1.15  # Two estimates within this ratio end the first stage.
_MOST_ROUNDS = 25
_MOST_CHECKS = 4
_AROUND = (0.5, 0.7, 0.85, 1.2, 1.5)  # These multiples of the size are tried too, for the curve.
_CLEAR = 3.0  # A power this many standard errors from the target is clearly on one side of it.
_MISSED = 2.0  # A check fails if its power is this many standard errors below the target.
_TOOTH = 0.25  # The most by which an exact test's power strays from its trend, times sd(count).
_RACE = (0.1, 0.2, 0.7, 1, 2, 4)  # The trials in each round of a race, as multiples of a check's.
_FEWEST = 20  # The fewest trials at a size in a round.
_AT_ONCE = 6  # The number of sizes in a race.


class SearchResult(NamedTuple):
    """A result holds the size that was found, and how fresh trials fared at it."""

    size: int
    check: dict[str, Tally]  # The tally of fresh trials in each scenario.
    met: bool


class PowerLine(NamedTuple):
    """A line is fitted to one scenario's power, about some size."""

    size: float  # Where the line meets the target. Infinite if it is below and does not rise.
    lead: float  # Its height above the target at the size it was fitted about, in standard errors.
    slope: float  # The rise in the probit for each unit of the root of the size.


class Search:
    """A search picks the sizes at which to simulate, until one has the power."""

    def __init__(
        self, design: Design, trials: PowerSimulation, power: float, replicates: int, limit: int
    ) -> None:
        self._design = design
        self._trials = trials
        self._power = power
        self._replicates = replicates
        self._limit = limit

    def run(self) -> SearchResult:
        """Estimate the size and check it with fresh trials, and go higher if it falls short."""
        exact = self._trials.exact_size(self._power, self._limit)
        size = self._usable(exact) if exact else self._bracket()
        around = {self._usable(size * ratio) for ratio in _AROUND}
        scenarios = self._trials.scenarios if exact else self._contenders(size)
        self._run(sorted(around), scenarios, 1 / 8)
        if not exact:
            for share in (0.5, 1, 1):
                size = self._estimate(size)
                self._run([size], self._contenders(size), share)
            size = self._estimate(size)
        jagged = is_exact_test(self._design) and not exact
        least = self._first_tooth(size) if jagged else 0
        for attempt in range(1, _MOST_CHECKS + 1):
            if jagged:
                size = self._race(least, self._contenders(size))
            points = product([size], self._trials.scenarios)
            check = self._trials.run(points, self._replicates, fresh=True)
            met = bool(exact) or min(map(self._lead, check.values())) > -_MISSED
            if met or size == self._limit or attempt == _MOST_CHECKS:
                break
            least = size + 1
            size = self._usable(max(self._estimate(size), least))
        return SearchResult(size, check, met)

    def _bracket(self) -> int:
        """Return a first estimate from few trials, and refuse a power that is out of reach."""
        size = self._usable(baskets_of(self._design).size)
        scenarios = self._trials.scenarios
        for _ in range(_MOST_ROUNDS):
            self._run([size], scenarios, 1 / 20)
            before = size
            size = self._estimate(size)
            if max(size / before, before / size) < _CLOSE:
                break
        if size == self._limit:
            self._run([size], self._contenders(size), 1 / 4)
            for name in scenarios:
                tally = self._trials.tallies[size, name]
                if self._lead(tally) < -_CLEAR:
                    raise InputError(
                        f"With {size:,} patients, which is the limit, the power in scenario "
                        f"{name!r} is only {tally['power'].estimate:.2f}. Raise limit (--limit), "
                        "test fewer groups, or leave out that scenario."
                    )
        return size

    def _run(self, sizes: list[int], scenarios: list[str], share: float) -> None:
        """Run this share of a check's trials, at each of these sizes in each scenario."""
        count = max(math.ceil(share * self._replicates), _FEWEST)
        self._trials.run(product(sizes, scenarios), count)

    def _usable(self, size: float) -> int:
        """Return the next whole size at which the design's settings can hold."""
        usable = next(self._sizes_from(min(math.ceil(size), self._limit), 1), None)
        if usable is None:
            raise InputError(
                f"limit is {self._limit}, and the design's pairs, cohorts and looks need more "
                "patients than that. Raise it."
            )
        return usable

    def _sizes_from(self, least: int, step: int) -> Iterator[int]:
        return filter(self._trials.design_at, range(max(least, 1), self._limit + 1, step))

    def _estimate(self, about: int) -> int:
        """Return the size that the worst scenario's line calls for, within a step of `about`."""
        size = max(self._line(name, about).size for name in self._trials.scenarios)
        return self._usable(min(max(size, about / _LONGEST_STEP), about * _LONGEST_STEP))

    def _contenders(self, size: int) -> list[str]:
        """Return the scenarios that may be the worst at this size."""
        lines = {name: self._line(name, size) for name in self._trials.scenarios}
        worst = max(line.size for line in lines.values())
        return [name for name, line in lines.items() if line.size == worst or line.lead < _CLEAR]

    def _line(self, scenario: str, about: int) -> PowerLine:
        """Fit a scenario's line about a size, by weighted least squares on empirical probits."""
        rows = [(0.0, *_INTERCEPT)]
        for (size, name), tally in self._trials.tallies.items():
            if name == scenario:
                n = int(tally["power"].count)
                chance = (float(tally["power"].estimate) * n + 0.5) / (n + 1)
                probit = _NORMAL.inv_cdf(chance)
                error = math.sqrt(chance * (1 - chance) / n) / _NORMAL.pdf(probit)
                misfit = _MISFIT * math.log(size / about)
                rows.append((math.sqrt(size), probit, math.hypot(error, misfit)))
        roots, probits, errors = np.array(rows).T
        terms = np.array([1 / errors, (roots - math.sqrt(about)) / errors])
        covariance = np.linalg.inv(terms @ terms.T)
        level, slope = covariance @ terms @ (probits / errors)
        excess = level - _NORMAL.inv_cdf(self._power)
        if slope > 0:
            root = math.sqrt(about) - excess / slope
        else:
            root = math.inf if excess < 0 else -math.inf
        return PowerLine(max(root, 0) ** 2, excess / math.sqrt(covariance[0, 0]), slope)

    def _lead(self, tally: Tally) -> float:
        """Return how far a tally's power is above the target, in standard errors."""
        error = math.sqrt(self._power * (1 - self._power) / tally["power"].count)
        return (float(tally["power"].estimate) - self._power) / error

    def _first_tooth(self, size: int) -> int:
        """Return the least size at which an exact test might have the power.

        Its power is a sawtooth, whose teeth reach the target before its trend does at `size`.
        """
        name = self._contenders(size)[0]
        tried = sorted(n for n, scenario in self._trials.tallies if scenario == name)
        nearest = min(tried, key=lambda n: abs(n - size))
        tally = self._trials.tallies[nearest, name]
        rate = float(tally["events"].estimate / tally["patients"].estimate)
        pairs = np.count_nonzero(baskets_of(self._design).weights)
        tooth = _TOOTH / math.sqrt(max(size / pairs * rate * (1 - rate), 1))
        rise = self._line(name, size).slope * _NORMAL.pdf(_NORMAL.inv_cdf(self._power))
        return math.floor(max(math.sqrt(size) - tooth / max(rise, 1e-9), math.sqrt(size / 2)) ** 2)

    def _race(self, least: int, scenarios: list[str]) -> int:
        """Return the first size from `least` that is shown to have the power, or the limit.

        Each size gets more trials for as long as it is in doubt.
        """

        def lead(size: int) -> float:
            return min(self._lead(self._trials.tallies[size, name]) for name in scenarios)

        sizes = self._sizes_from(least, max(least // 100, 1))
        while candidates := list(islice(sizes, _AT_ONCE)):
            undecided = candidates
            for share in _RACE:
                self._run(undecided, scenarios, share)
                candidates = [size for size in candidates if lead(size) > -_CLEAR]
                sure = min((size for size in candidates if lead(size) > _CLEAR), default=math.inf)
                undecided = [size for size in candidates if size < sure]
                if not undecided:
                    break
            for size in candidates:
                if lead(size) > 0:
                    return size
        return self._limit
