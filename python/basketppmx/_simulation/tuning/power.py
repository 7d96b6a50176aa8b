"""A design's power at any size, from trials that go no further than their confirmed claims."""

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
from basketppmx._output.progress import progress_of
from basketppmx._simulation.engines.batches import Batches
from basketppmx._simulation.engines.executors import Engine
from basketppmx._simulation.simulate import run_batches
from basketppmx._simulation.studies.ledger import Ledger, Spool
from basketppmx._simulation.studies.manifest import Cell, Manifest
from basketppmx._simulation.studies.measures import Mean
from basketppmx._simulation.studies.rates import GroupTruth
from basketppmx._simulation.studies.results import ScenarioTrials, StudyTrials
from basketppmx._simulation.trials.outcomes import outcomes_of
from basketppmx._simulation.trials.population import Population
from basketppmx._simulation.trials.truth import Truth, typical_patients
from basketppmx._simulation.tuning.resizing import resized
from ppmx_core import InputError

Tally = dict[str, Mean]  # Of power, patients, events and duration.
Point = tuple[int, str]  # A size and a scenario.

_FIRST_OF_THE_SEARCH = 50_000_000  # The trials of the check count from 0, as a study's do.


class PowerTarget(NamedTuple):
    """What counts toward the power in one scenario."""

    scenario: Scenario
    truth: Truth
    groups: Flags  # By the design's. To confirm any of them is a success.


def aims_of(
    manifest: Manifest, scenarios: list[Scenario], group: Group | None
) -> list[PowerTarget]:
    """A named group is judged where everybody in it benefits, or failing that where some do."""
    design, baskets = manifest.design, baskets_of(manifest.design)
    names, plan = groups_of(design), monitoring_of(design)
    protocol = protocol_for(design) and (plan.protocol if plan else protocol_for(design))
    counted = np.array([not protocol or name in protocol for name in names])
    if group is not None:
        own = baskets.held_by(group)
        counted &= [own.any() and (baskets.held_by(name) == own).all() for name in names]
        if not counted.any():
            raise InputError(
                f"group is {group!r}, which the design does not test. Add it to the design's "
                "groups, and give it patients."
            )
    pure, mixed = [], []
    for scenario in scenarios:
        truth = manifest.scenarios[scenario.name].truths[0]
        assert truth.signs is not None
        _, nobody, everybody, _ = GroupTruth.of(design, truth, truth.signs)
        if (counted & everybody).any():
            pure.append(PowerTarget(scenario, truth, counted & everybody))
        elif group is not None and (counted & ~nobody).any():
            mixed.append(PowerTarget(scenario, truth, counted))
    if not (pure or mixed):
        where = f"anybody in {group!r}" if group else "everybody in some group that is tested"
        raise InputError(
            f"In no scenario does {where} benefit, so there is no power to reach. Add a scenario "
            "with the effect that the trial should find, or name a group (--group)."
        )
    return pure or mixed


def is_exact_test(design: Design) -> bool:
    return endpoint_for(design).is_binomial(comparison_for(design))


def _lone_rate(design: Design, scenario: Scenario) -> float | None:
    """Of a response, if the trial is a single binomial count."""
    population = Population(design, scenario)
    varied = scenario.covariates or scenario.drift or scenario.prognosis_sd
    cut_short = design.futility or design.efficacy or population.dropout_rate
    lone = is_exact_test(design) and len(population.baskets.pairs) == 1
    if not lone or varied or cut_short or callable(scenario.outcome):
        return None
    return float(outcomes_of(design, scenario).levels(typical_patients(population), None)[1, 0])


class PowerSimulation:
    """No trial is run twice, and none depends on how the work is shared out."""

    def __init__(
        self, manifest: Manifest, aims: list[PowerTarget], engine: Engine, progress: bool | None
    ) -> None:
        self._manifest, self._engine, self._progress = manifest, engine, progress
        self._aims = {aim.scenario.name: aim for aim in aims}
        self._next = {False: _FIRST_OF_THE_SEARCH, True: 0}
        self.scenarios, self.count = list(self._aims), 0
        self.tallies: dict[Point, Tally] = defaultdict(lambda: defaultdict(Mean))

    def design_at(self, size: int) -> Design | None:
        """None if its settings cannot all hold at that size."""
        try:
            return resized(self._manifest.design, size)
        except InputError:
            return None

    def exact_size(self, power: float, limit: int) -> int | None:
        """Where the binomial law gives it. Trials cannot tell a power of 0.799 from 0.801."""
        design = self._manifest.design
        rates = [rate for aim in self._aims.values() if (rate := _lone_rate(design, aim.scenario))]
        if len(rates) < len(self._aims):
            return None
        from scipy.stats import binom  # It is slow to import.

        good = np.append(np.asarray(comparison_for(design).reference), rates)
        good = good if endpoint_for(design).sign > 0 else 1 - good
        sizes = np.arange(design.utility.min_size, limit + 1)
        most_by_chance = binom.isf(design.error_rate, sizes, good[0])
        enough = sizes[binom.sf(most_by_chance, sizes, good[1:].min()) >= power]
        if not len(enough):
            raise InputError(
                f"No size up to the limit of {limit:,} gives the exact test that power. Raise "
                "limit (--limit)."
            )
        return int(enough[0])

    def run(self, points: Iterable[Point], count: int, *, fresh: bool = False) -> dict[str, Tally]:
        """Add so many trials at each point. It gives those alone, by scenario."""
        numbers = range(self._next[fresh], self._next[fresh] + count)
        self._next[fresh] = numbers.stop
        manifest, cells = self._manifest, {}
        spool = Spool(manifest.row_type, count)
        for size, name in points:
            design, truth = resized(manifest.design, size), self._aims[name].truth
            cells[Cell(str(size), name)] = ScenarioTrials(
                design, {}, truth, size, count, Ledger(spool), {}
            )
        trials = StudyTrials(cells)
        scenarios = {name: aim.scenario for name, aim in self._aims.items()}
        batches = Batches(
            trials, manifest.seed, scenarios, numbers, self._engine.workers, claims_alone=True
        )
        sizes = listing(dict.fromkeys(cell.design for cell in cells))
        work = f"{'Checking' if fresh else 'Trying'} {sizes} patients"
        with progress_of(work, batches.left, "trials", self._progress) as bar:
            run_batches(self._engine, batches, trials, bar)
        added: dict[str, Tally] = defaultdict(lambda: defaultdict(Mean))
        for cell, one in cells.items():
            _check_failures(cell, one)
            self.count += len(one.ledger)
            for page in one.ledger.pages():
                confirmed = page["adjusted_p"][:, self._aims[cell.scenario].groups]
                values = {"power": (confirmed <= one.design.error_rate).any(axis=1)}
                values |= {key: page[key] for key in ("patients", "events", "duration")}
                for tally in (added[cell.scenario], self.tallies[one.arrivals, cell.scenario]):
                    for key, column in values.items():
                        tally[key].add(np.asarray(column))
        return added


def _check_failures(cell: Cell, one: ScenarioTrials) -> None:
    if failures := one.failures:
        text = (
            f"{len(failures):,} trial(s) of {cell.design} patients failed in scenario "
            f"{cell.scenario!r}. The first with: {next(iter(failures.values()))}"
        )
        if len(failures) > len(one.ledger):
            raise InputError(text)
        warn(f"{text} They are in no rate.")
