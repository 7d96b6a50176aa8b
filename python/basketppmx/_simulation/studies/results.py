"""The trials of a study, by design and scenario, as the package fills and reads them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from basketppmx._analysis.decision.rule import Utility
from basketppmx._checks import check_names
from basketppmx._design.design import Design, baskets_of
from basketppmx._design.grid import Point, label_of
from basketppmx._design.scenario import Scenario
from basketppmx._labels import as_key
from basketppmx._simulation.studies import measures
from basketppmx._simulation.studies.ledger import Ledger, Spool
from basketppmx._simulation.studies.manifest import Cell, Manifest
from basketppmx._simulation.studies.measures import Mean, Measures, means_of
from basketppmx._simulation.studies.summary import describe_designs
from basketppmx._simulation.trials.records import Records
from basketppmx._simulation.trials.truth import Truth
from ppmx_core import InputError


class ScenarioTrials(NamedTuple):
    """The trials of one design under one scenario."""

    design: Design
    settings: dict[str, Any]  # The scenario's.
    truth: Truth
    arrivals: int  # The patients who are drawn: as many as the grid's largest design enrolls.
    requested: int
    ledger: Ledger
    errors: dict[int, str]  # By replicate. One that has since been run whole has not failed.

    @property
    def failures(self) -> dict[int, str]:
        return {k: self.errors[k] for k in sorted(self.errors) if k not in self.ledger}

    @property
    def expected(self) -> int:
        """A study of version 0.1 did not note how many were requested."""
        return max(self.requested, len(self.ledger) + len(self.failures))

    def means(self, measure: Callable[[Records], Measures]) -> dict[str, Mean]:
        return means_of(map(measure, self.ledger.pages()))

    def measure(self, records: Records) -> Measures:
        return measures.of_trials(records, self.design, self.truth)


class OriginalScenarios(dict[str, Scenario]):
    """Scenarios with their outcome functions, for a replay. They do not follow a pickled study."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


@dataclass(frozen=True, eq=False)
class StudyTrials:
    """The trials of a study, in a cell for each design and scenario."""

    cells: dict[Cell, ScenarioTrials]
    grid: list[Point] = field(default_factory=list)
    originals: OriginalScenarios = field(default_factory=OriginalScenarios)

    @classmethod
    def empty(cls, manifest: Manifest, originals: Iterable[Scenario] = ()) -> StudyTrials:
        """Make the cells that a manifest describes, with no trials in them yet."""
        requested = [one.replicates for one in manifest.scenarios.values()]
        spool = Spool(manifest.row_type, max(requested) if all(requested) else 0)
        arrivals = max(baskets_of(design).size for design in manifest.designs.values())
        cells = {
            Cell(label, name): ScenarioTrials(
                design, one.settings, one.truths[k], arrivals, one.replicates, Ledger(spool), {}
            )
            for k, (label, design) in enumerate(manifest.designs.items())
            for name, one in manifest.scenarios.items()
        }
        return cls(cells, manifest.grid, OriginalScenarios({one.name: one for one in originals}))

    @property
    def labels(self) -> list[str]:
        """Of the grid's designs."""
        return [label_of(point) for point in self.grid]

    def counts(self) -> tuple[int, int, int]:
        """The trials that are here, that failed, and that were asked for."""
        counts = [(len(one.ledger), len(one.failures), one.expected) for one in self.cells.values()]
        done, failed, requested = map(sum, zip(*counts, strict=True))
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
                    Cell("", cell.scenario): one
                    for cell, one in self.cells.items()
                    if cell.design == label
                }
                return replace(self, cells=cells, grid=[])
        raise InputError(f"The grid has no design {design!r}. {describe_designs(self.labels)}")

    def scenario(self, name: str) -> ScenarioTrials:
        """The trials of one scenario, where there is no grid."""
        check_names("scenario", [name], [cell.scenario for cell in self.cells])
        return self.cells[Cell("", name)]

    def half(self, parity: int) -> StudyTrials:
        """Return a view of the even or the odd replicates."""
        halves = {
            cell: one._replace(
                requested=(one.requested + 1 - parity) // 2,
                ledger=one.ledger.half(parity),
                errors={k: text for k, text in one.errors.items() if k % 2 == parity},
            )
            for cell, one in self.cells.items()
        }
        return replace(self, cells=halves)

    def with_designs(self, change: Callable[[Design], Design]) -> StudyTrials:
        """Return the same trials with each design changed, in a way that needs no refitting."""
        cells = {cell: one._replace(design=change(one.design)) for cell, one in self.cells.items()}
        return replace(self, cells=cells)

    def decided(self, utility: Utility | None) -> StudyTrials:
        """Return the same trials as they would be decided under this utility, if one is given."""
        if utility is None:
            return self
        for own in (one.design.utility for one in self.cells.values()):
            free: dict[str, Any] = {"u0": own.u0, "u1": own.u1, "claim_cost": own.claim_cost}
            if not isinstance(utility, Utility) or replace(utility, **free) != own:
                raise InputError(
                    f"utility is {utility!r}, and the study was run with {own!r}. Only u0 and u1, "
                    "and claim_cost, can change without refitting. For the others, change the "
                    "design and simulate again."
                )
        return self.with_designs(lambda design: replace(design, utility=utility))
