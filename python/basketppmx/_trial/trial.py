"""A trial's patients, as the model takes them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from basketppmx._arrays import Flags, Floats
from basketppmx._output.document import Displayed, Items, TextBlock, printable
from basketppmx._trial.baseline import Baseline, Encoded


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
    """

    time: Floats
    event: Flags
    treated: Flags
    arms: tuple[Hashable, Hashable]
    notes: tuple[str, ...]
    _index: pd.Index | range = field(kw_only=True)
    _baseline: Baseline = field(kw_only=True)
    _patients: Encoded = field(kw_only=True)
    _columns: tuple[str, ...] = field(kw_only=True, default=())  # How each was understood.
    _warnings: tuple[str, ...] = field(kw_only=True, default=())  # The notes that were warned of.

    def __len__(self) -> int:
        return len(self.time)

    @property
    def _labels(self) -> pd.Index:
        """The patients' index. A simulated trial has only a range, which is quicker to make."""
        return pd.Index(self._index) if isinstance(self._index, range) else self._index

    @cached_property
    def _pairs(self) -> dict[tuple[str, str], Flags]:
        return self._baseline.pairs(self._patients)

    @property
    def covariates(self) -> dict[str, str]:
        """Each further covariate's kind: categorical, continuous or count."""
        return {one.name: one.kind for one in self._baseline.covariates}

    @property
    def pairs(self) -> pd.DataFrame:
        """The mutation, tumor, n and events of each pair that has a patient."""
        rows = [
            (*pair, int(members.sum()), int(self.event[members].sum()))
            for pair, members in self._pairs.items()
        ]
        return pd.DataFrame(rows, columns=["mutation", "tumor", "n", "events"])

    def __repr__(self) -> str:
        return "\n".join(map(printable, self._lines()))

    def _blocks(self) -> list[TextBlock]:
        return [Items(self._lines())]

    def _lines(self) -> list[str]:
        lines = [f"{len(self):,} patients in {len(self._pairs):,} mutation-tumor pair(s)."]
        for role, label, arm in zip(
            ("Control", "Treated"), self.arms, (~self.treated, self.treated), strict=True
        ):
            lines.append(
                f"{role} arm, {label}: {arm.sum():,} patients, {self.event[arm].sum():,} events."
            )
        return [*lines, *self._columns, *self.notes]
