"""A trial as its user holds it: a `Dataset`, and where that came from."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from basketppmx._arrays import Flags, Floats
from basketppmx._cells.dialect import Dialect
from basketppmx._output.document import Displayed, Items, TextBlock, printable
from basketppmx._trial.baseline import Baseline, Encoded
from basketppmx._trial.dataset import Dataset


class Provenance(NamedTuple):
    rows: pd.Index  # The patients' index in their table.
    columns: tuple[str, ...]  # How each was understood.
    warnings: tuple[str, ...]  # The notes that were warned of.
    dialect: Dialect  # New patients' tables are read in it too.


@dataclass(frozen=True, eq=False, repr=False)
class Trial(Displayed):
    """The patients of a two-arm trial, as `read_trial` returns them.

    Printing it shows what was understood of the table.

    Attributes
    ----------
    time : float array (n,)
    event : bool array (n,)
        False where the time is censored.
    treated : bool array (n,)
    arms : tuple
        The labels of the control arm and of the treated arm.
    notes : tuple of str
        What was changed or left out in reading.
    probability, entry : float array (n,) or None
        As in `read_trial`. A date is a count of days.
    """

    time: Floats
    event: Flags
    treated: Flags
    arms: tuple[Hashable, Hashable]
    notes: tuple[str, ...]
    probability: Floats | None = field(default=None, kw_only=True)
    entry: Floats | None = field(default=None, kw_only=True)
    _baseline: Baseline = field(kw_only=True)
    _patients: Encoded = field(kw_only=True)
    _provenance: Provenance = field(kw_only=True)

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def _data(self) -> Dataset:
        """From the fields, so that it follows a `dataclasses.replace` of any of them."""
        outcomes = self.time, self.event, self.treated
        return Dataset(*outcomes, self._baseline, self._patients, self.probability, self.entry)

    @property
    def covariates(self) -> dict[str, str]:
        """Each further covariate's kind: categorical, continuous or count."""
        return {one.name: one.kind for one in self._baseline.covariates}

    @property
    def pairs(self) -> pd.DataFrame:
        """The mutation, tumor, n and events of each pair that has a patient."""
        rows = [
            (*pair, int(members.sum()), int(self.event[members].sum()))
            for pair, members in self._data.pairs.items()
        ]
        return pd.DataFrame(rows, columns=["mutation", "tumor", "n", "events"])

    def __repr__(self) -> str:
        return "\n".join(map(printable, what_was_read(self)))

    def _blocks(self) -> list[TextBlock]:
        return [Items(what_was_read(self))]


def what_was_read(trial: Trial) -> list[str]:
    lines = [f"{len(trial):,} patients in {len(data_of(trial).pairs):,} mutation-tumor pair(s)."]
    for role, label, arm in zip(
        ("Control", "Treated"), trial.arms, (~trial.treated, trial.treated), strict=True
    ):
        lines.append(
            f"{role} arm, {label}: {arm.sum():,} patients, {trial.event[arm].sum():,} events."
        )
    return [*lines, *provenance_of(trial).columns, *trial.notes]


def as_trial(
    data: Dataset, arms: tuple[Hashable, Hashable], notes: tuple[str, ...], provenance: Provenance
) -> Trial:
    return Trial(
        data.time,
        data.event,
        data.treated,
        arms,
        notes,
        probability=data.probability,
        entry=data.entry,
        _baseline=data.baseline,
        _patients=data.patients,
        _provenance=provenance,
    )


def data_of(trial: Trial) -> Dataset:
    return trial._data  # noqa: SLF001


def provenance_of(trial: Trial) -> Provenance:
    return trial._provenance  # noqa: SLF001
