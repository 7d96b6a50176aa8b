"""Find a design's power at any size, from trials that go no further than their claims."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from basketppmx._analysis.claims.groups import Group
from basketppmx._arrays import Flags
from basketppmx._checks import warn
from basketppmx._design.design import (
    Design,
    baskets_of,
    comparison_for,
    endpoint_for,
    groups_of,
    monitoring_of,
    protocol_for,
)
from basketppmx._design.scenario import Scenario
from basketppmx._labels import listing
from basketppmx._output.progress import progress_bar
from basketppmx._simulation.engines.batches import Batches
from basketppmx._simulation.engines.executors import Engine
from basketppmx._simulation.simulate import run_batches
from basketppmx._simulation.studies.ledger import Ledger, Spool
from basketppmx._simulation.studies.manifest import Cell, Manifest
from basketppmx._simulation.studies.measures import RunningMean
from basketppmx._simulation.studies.rates import GroupTruth
from basketppmx._simulation.studies.results import ScenarioTrials, StudyTrials
from basketppmx._simulation.trials.outcomes import outcomes_of
from basketppmx._simulation.trials.population import Population
from basketppmx._simulation.trials.truth import Truth, typical_patients
from basketppmx._simulation.tuning.resizing import resized
from ppmx_core import InputError

Tally = dict[str, RunningMean]  # The means of power, patients, events and duration.
SizeAndScenario = tuple[int, str]

# The search's trials are numbered from here. Those of the check count from 0, as a study's do.
_FIRST_OF_THE_SEARCH = 50_000_000


class PowerTarget(NamedTuple):
    """A target says what counts toward the power in one scenario."""

    scenario: Scenario
    truth: Truth
    groups: Flags  # By the design's groups. To confirm any that is flagged is a success.


def power_targets(
    manifest: Manifest, scenarios: list[Scenario], group: Group | None
) -> list[PowerTarget]:
    """Return a target for each scenario that has a power, and refuse if none has.

    A named group is judged where everybody in it benefits, or failing that where some do.
    """
    design, baskets = manifest.design, baskets_of(manifest.design)
    names = groups_of(design)
    protocol = protocol_for(design)
    monitoring = monitoring_of(design)
    if protocol and monitoring:
        protocol = monitoring.protocol
    counted = np.array([not protocol or name in protocol for name in names])
    if group is not None:
        pairs = baskets.held_by(group)
        counted &= [pairs.any() and (baskets.held_by(name) == pairs).all() for name in names]
        if not counted.any():
            raise InputError(
                f"group is {group!r}, which the design does not test. Add it to the design's "
                "groups, and give it patients."
            )
    all_benefit, some_benefit = [], []
    for scenario in scenarios:
        truth = manifest.scenarios[scenario.name].truths[0]
        assert truth.signs is not None
        groups = GroupTruth.of(design, truth, truth.signs)
        if (counted & groups.everybody_benefits).any():
            all_benefit.append(PowerTarget(scenario, truth, counted & groups.everybody_benefits))
        elif group is not None and (counted & ~groups.nobody_benefits).any():
            some_benefit.append(PowerTarget(scenario, truth, counted))
    if not (all_benefit or some_benefit):
        where = f"anybody in {group!r}" if group else "everybody in some group that is tested"
        raise InputError(
            f"In no scenario does {where} benefit, so there is no power to reach. Add a scenario "
            "with the effect that the trial should find, or name a group (--group)."
        )
    return all_benefit or some_benefit


def is_exact_test(design: Design) -> bool:
    """Return whether the design's tests are exact binomial ones."""
    return endpoint_for(design).is_binomial(comparison_for(design))


def _binomial_rate(design: Design, scenario: Scenario) -> float | None:
    """Return the rate of response if the trial is a single binomial count, or else None."""
    population = Population(design, scenario)
    varied = scenario.covariates or scenario.drift or scenario.prognosis_sd
    cut_short = design.futility or design.efficacy or population.dropout_rate
    one_count = is_exact_test(design) and len(population.baskets.pairs) == 1
    if not one_count or varied or cut_short or callable(scenario.outcome):
        return None
    return float(outcomes_of(design, scenario).levels(typical_patients(population), None)[1, 0])


class PowerSimulation:
    """This runs trials of a design at many sizes, and tallies their power.

    No trial is run twice, and none depends on how the work is shared out.
    """

    def __init__(
        self, manifest: Manifest, targets: list[PowerTarget], engine: Engine, progress: bool | None
    ) -> None:
        self._manifest = manifest
        self._engine = engine
        self._progress = progress
        self._targets = {target.scenario.name: target for target in targets}
        self._next_for_search = _FIRST_OF_THE_SEARCH
        self._next_for_check = 0
        self.scenarios = list(self._targets)
        self.count = 0  # All trials so far.
        self.tallies: dict[SizeAndScenario, Tally] = defaultdict(lambda: defaultdict(RunningMean))

    def design_at(self, size: int) -> Design | None:
        """Return the design at this size, or None if its settings cannot all hold there."""
        try:
            return resized(self._manifest.design, size)
        except InputError:
            return None

    def exact_size(self, power: float, limit: int) -> int | None:
        """Return the least size with this power by the binomial law, if that law applies.

        Otherwise return None. Simulated trials cannot tell a power of 0.799 from 0.801.
        """
        design = self._manifest.design
        rates = []
        for target in self._targets.values():
            rate = _binomial_rate(design, target.scenario)
            if not rate:
                return None
            rates.append(rate)
        from scipy.stats import binom  # This module is slow to import.

        # These are the chances of a good outcome: at the reference, and then in each scenario.
        good = np.append(comparison_for(design).known_reference, rates)
        if endpoint_for(design).sign < 0:
            good = 1 - good
        sizes = np.arange(design.utility.min_size, limit + 1)
        most_by_chance = binom.isf(design.error_rate, sizes, good[0])
        enough = sizes[binom.sf(most_by_chance, sizes, good[1:].min()) >= power]
        if not len(enough):
            raise InputError(
                f"No size up to the limit of {limit:,} gives the exact test that power. Raise "
                "limit (--limit)."
            )
        return int(enough[0])

    def run(
        self, points: Iterable[SizeAndScenario], count: int, *, fresh: bool = False
    ) -> dict[str, Tally]:
        """Run `count` more trials at each point, and return their own tallies by scenario.

        If `fresh`, they take the numbers that are kept for checking the answer.
        """
        if fresh:
            numbers = range(self._next_for_check, self._next_for_check + count)
            self._next_for_check = numbers.stop
        else:
            numbers = range(self._next_for_search, self._next_for_search + count)
            self._next_for_search = numbers.stop
        manifest = self._manifest
        spool = Spool(manifest.row_type, count)
        cells = {
            Cell(str(size), name): ScenarioTrials(
                design=resized(manifest.design, size),
                settings={},
                truth=self._targets[name].truth,
                arrivals=size,
                requested=count,
                ledger=Ledger(spool),
                errors={},
            )
            for size, name in points
        }
        trials = StudyTrials(cells)
        scenarios = {name: target.scenario for name, target in self._targets.items()}
        batches = Batches(
            trials, manifest.seed, scenarios, numbers, self._engine.workers, claims_alone=True
        )
        sizes = listing(dict.fromkeys(cell.design for cell in cells))
        work = f"{'Checking' if fresh else 'Trying'} {sizes} patients"
        with progress_bar(work, batches.left, "trials", self._progress) as bar:
            run_batches(self._engine, batches, trials, bar)
        return self._tally(cells)

    def _tally(self, cells: dict[Cell, ScenarioTrials]) -> dict[str, Tally]:
        """Add new trials to `tallies`, and return the tallies of those alone, by scenario."""
        added: dict[str, Tally] = defaultdict(lambda: defaultdict(RunningMean))
        for cell, results in cells.items():
            _check_failures(cell, results)
            self.count += len(results.ledger)
            for page in results.ledger.pages():
                p_values = page["adjusted_p"][:, self._targets[cell.scenario].groups]
                values = {"power": (p_values <= results.design.error_rate).any(axis=1)}
                values |= {key: page[key] for key in ("patients", "events", "duration")}
                for tally in (added[cell.scenario], self.tallies[results.arrivals, cell.scenario]):
                    for key, column in values.items():
                        tally[key].add(np.asarray(column))
        return added


def _check_failures(cell: Cell, results: ScenarioTrials) -> None:
    """Warn of trials that failed, or raise an error if most did."""
    if failures := results.failures:
        text = (
            f"{len(failures):,} trial(s) of {cell.design} patients failed in scenario "
            f"{cell.scenario!r}. The first with: {next(iter(failures.values()))}"
        )
        if len(failures) > len(results.ledger):
            raise InputError(text)
        warn(f"{text} They are in no rate.")
