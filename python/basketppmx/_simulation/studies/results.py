"""These types hold a study's trials by design and scenario, for the package's own use."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from basketppmx._analysis.decision.utility import Utility
from basketppmx._checks import check_names
from basketppmx._design.design import Design, baskets_of
from basketppmx._design.grid import GridPoint, label_of
from basketppmx._design.scenario import Scenario
from basketppmx._labels import as_key
from basketppmx._simulation.studies import measures
from basketppmx._simulation.studies.ledger import Ledger, Spool
from basketppmx._simulation.studies.manifest import Cell, Manifest
from basketppmx._simulation.studies.measures import Measures, RunningMean, means_of
from basketppmx._simulation.studies.summary import describe_designs
from basketppmx._simulation.trials.records import Records
from basketppmx._simulation.trials.truth import Truth
from ppmx_core import InputError


class ScenarioTrials(NamedTuple):
    """These are the trials of one design under one scenario."""

    design: Design
    settings: dict[str, Any]  # The scenario's settings, as they are stored.
    truth: Truth
    arrivals: int  # The patients who are drawn: as many as the grid's largest design enrolls.
    requested: int  # The number of replicates that were asked for, or 0 if that is unknown.
    ledger: Ledger
    errors: dict[int, str]  # By replicate. One that has since been run whole has not failed.

    @property
    def failures(self) -> dict[int, str]:
        """Return the error of each replicate that failed and still has no record."""
        return {
            number: self.errors[number]
            for number in sorted(self.errors)
            if number not in self.ledger
        }

    @property
    def expected(self) -> int:
        """Return how many trials there should be.

        A study of version 0.1 did not note how many were requested.
        """
        return max(self.requested, len(self.ledger) + len(self.failures))

    def means(self, measure: Callable[[Records], Measures]) -> dict[str, RunningMean]:
        """Return the mean over all these trials of each thing that `measure` finds in a page."""
        return means_of(map(measure, self.ledger.pages()))

    def measure(self, records: Records) -> Measures:
        """Return the measures of `Study.operating_characteristics` for a page of records."""
        return measures.of_trials(records, self.design, self.truth)


class OriginalScenarios(dict[str, Scenario]):
    """These scenarios keep their outcome functions, for a replay. Pickling drops them."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


@dataclass(frozen=True, eq=False)
class StudyTrials:
    """These are the trials of a study, in a cell for each design and scenario."""

    cells: dict[Cell, ScenarioTrials]
    grid: list[GridPoint] = field(default_factory=list)
    originals: OriginalScenarios = field(default_factory=OriginalScenarios)

    @classmethod
    def empty(cls, manifest: Manifest, originals: Iterable[Scenario] = ()) -> StudyTrials:
        """Make the cells that a manifest describes, with no trials in them yet."""
        requested = [entry.replicates for entry in manifest.scenarios.values()]
        spool = Spool(manifest.row_type, max(requested) if all(requested) else 0)
        arrivals = max(baskets_of(design).size for design in manifest.designs.values())
        cells = {}
        for place, (label, design) in enumerate(manifest.designs.items()):
            for name, entry in manifest.scenarios.items():
                cells[Cell(label, name)] = ScenarioTrials(
                    design=design,
                    settings=entry.settings,
                    truth=entry.truths[place],
                    arrivals=arrivals,
                    requested=entry.replicates,
                    ledger=Ledger(spool),
                    errors={},
                )
        by_name = OriginalScenarios({scenario.name: scenario for scenario in originals})
        return cls(cells, manifest.grid, by_name)

    @property
    def labels(self) -> list[str]:
        """Return the labels of the grid's designs."""
        return [label_of(point) for point in self.grid]

    def counts(self) -> tuple[int, int, int]:
        """Return how many trials are here, how many failed, and how many were asked for."""
        done = sum(len(results.ledger) for results in self.cells.values())
        failed = sum(len(results.failures) for results in self.cells.values())
        requested = sum(results.expected for results in self.cells.values())
        return done, failed, requested

    def require_one_design(self) -> None:
        """Refuse the trials of a grid, for a use that needs them to be of one design."""
        if self.grid:
            raise InputError(
                f"This study has {len(self.grid)} designs. Pick one, with study.select "
                f"(--design). {describe_designs(self.labels)}"
            )

    def select(self, design: str | int) -> StudyTrials:
        """Return the trials of one design of the grid, by its label or by its number from 1."""
        if not self.grid:
            raise InputError(f"design is {design!r}, but this study has no grid. Leave it out.")
        for number, label in enumerate(self.labels, 1):
            if as_key(design).replace(" ", "") in (str(number), label.replace(" ", "")):
                cells = {
                    Cell("", cell.scenario): results
                    for cell, results in self.cells.items()
                    if cell.design == label
                }
                return replace(self, cells=cells, grid=[])
        raise InputError(f"The grid has no design {design!r}. {describe_designs(self.labels)}")

    def scenario(self, name: str) -> ScenarioTrials:
        """Return the trials of one scenario, in a study that has no grid."""
        check_names("scenario", [name], [cell.scenario for cell in self.cells])
        return self.cells[Cell("", name)]

    def half(self, parity: int) -> StudyTrials:
        """Return a view of the even or the odd replicates."""
        halves = {
            cell: results._replace(
                requested=(results.requested + 1 - parity) // 2,
                ledger=results.ledger.half(parity),
                errors={
                    number: text for number, text in results.errors.items() if number % 2 == parity
                },
            )
            for cell, results in self.cells.items()
        }
        return replace(self, cells=halves)

    def with_designs(self, change: Callable[[Design], Design]) -> StudyTrials:
        """Return the same trials with each design changed, in a way that needs no refitting."""
        cells = {
            cell: results._replace(design=change(results.design))
            for cell, results in self.cells.items()
        }
        return replace(self, cells=cells)

    def decided(self, utility: Utility | None) -> StudyTrials:
        """Return the same trials as they would be decided under this utility, if one is given."""
        if utility is None:
            return self
        for results in self.cells.values():
            original = results.design.utility
            free: dict[str, Any] = {
                "u0": original.u0,
                "u1": original.u1,
                "claim_cost": original.claim_cost,
            }
            if not isinstance(utility, Utility) or replace(utility, **free) != original:
                raise InputError(
                    f"utility is {utility!r}, and the study was run with {original!r}. Only u0 "
                    "and u1, and claim_cost, can change without refitting. For the others, change "
                    "the design and simulate again."
                )
        return self.with_designs(lambda design: replace(design, utility=utility))
