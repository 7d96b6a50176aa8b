"""A user holds a trial, which has a `Dataset` and the record of where that came from."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from basketppmx._arrays import Flags, Floats
from basketppmx._data.baseline import Baseline, Encoded
from basketppmx._data.dataset import Dataset
from basketppmx._data.tables.dialect import Dialect
from basketppmx._data.tables.table import LeftOut
from basketppmx._output.document import Displayed, Items, TextBlock, printable
from basketppmx._output.strict_json import Record
from basketppmx._stats.comparison import comparison_with
from basketppmx._stats.endpoints.endpoint import Endpoint
from basketppmx._stats.endpoints.naming import EndpointLabel
from basketppmx._stats.endpoints.registry import SURVIVAL

ONE_ARM_LABELS = None, "treated"  # The labels of the arms, where there is no control.


class Provenance(NamedTuple):
    """The provenance records how a trial was read from its table."""

    rows: pd.Index  # The patients' index in their table.
    columns: tuple[str, ...]  # Lines that say how each column was understood.
    warnings: tuple[str, ...]  # The notes that were warned of.
    dialect: Dialect  # New patients' tables are read in this dialect too.
    monitoring: Record | None = None  # Its looks for efficacy, as the claims keep them.
    naming: EndpointLabel = EndpointLabel()
    left_out: tuple[LeftOut, ...] | None = None  # None if a stored posterior does not say.


@dataclass(frozen=True, eq=False, repr=False)
class Trial(Displayed):
    """A trial holds the patients that `read_trial` has read and checked.

    Printing it shows what was understood of the table.

    Attributes
    ----------
    time : float array (n,) or None
    event : bool array (n,) or None
        False where the time is censored.
    response : bool array (n,) or None
    measure : float array (n,) or None
        A trial has `time` and `event`, or `response`, or `measure`. The others are None.
    treated : bool array (n,)
    arms : tuple
        The labels of the control arm and of the treated arm. With one arm, None and "treated".
    reference : float array (n,) or None
        The value that each patient is compared with, if there is one arm.
    notes : tuple of str
        What was changed or left out in reading.
    probability, entry : float array (n,) or None
        As in `read_trial`. A date is a count of days.
    """

    time: Floats | None
    event: Flags | None
    treated: Flags
    arms: tuple[Hashable, Hashable]
    notes: tuple[str, ...]
    probability: Floats | None = field(default=None, kw_only=True)
    entry: Floats | None = field(default=None, kw_only=True)
    response: Flags | None = field(default=None, kw_only=True)
    measure: Floats | None = field(default=None, kw_only=True)
    reference: Floats | None = field(default=None, kw_only=True)
    _endpoint: Endpoint = field(default=SURVIVAL, kw_only=True)
    _baseline: Baseline = field(kw_only=True)
    _patients: Encoded = field(kw_only=True)
    _provenance: Provenance = field(kw_only=True)

    def __len__(self) -> int:
        return len(self.treated)

    @cached_property
    def _data(self) -> Dataset:
        """Build the dataset from the fields, so that it follows a `dataclasses.replace` of any."""
        outcome = np.asarray(getattr(self, self._endpoint.words.outcome), float)
        event = self.event if self.response is None else self.response
        event = np.ones(len(self), bool) if event is None else event
        return Dataset(
            outcome,
            event,
            self.treated,
            self._baseline,
            self._patients,
            probability=self.probability,
            entry=self.entry,
            endpoint=self._endpoint,
            comparison=comparison_with(self.reference),
        )

    @property
    def endpoint(self) -> str:
        """Give the kind of endpoint: "survival", "response" or "measure"."""
        return self._endpoint.name

    @property
    def covariates(self) -> dict[str, str]:
        """Give each further covariate's kind: categorical, continuous or count."""
        return {one.name: one.kind for one in self._baseline.covariates}

    @property
    def pairs(self) -> pd.DataFrame:
        """Give the mutation, tumor, n and events of each pair that has a patient.

        For a response, events counts the responders. A measure has none.
        """
        names = pd.DataFrame(list(self._data.pairs), columns=["mutation", "tumor"])
        return names.assign(**self._data.counts(self._data.groups()[:-1]))

    def __repr__(self) -> str:
        return "\n".join(map(printable, what_was_read(self)))

    def _blocks(self) -> list[TextBlock]:
        return [Items(what_was_read(self))]


def what_was_read(trial: Trial) -> list[str]:
    """Return the lines that tell what was understood of a trial's table."""
    data = data_of(trial)
    lines = [f"{len(trial):,} patients in {len(data.pairs):,} mutation-tumor pair(s)."]
    titles = {False: f"Control arm, {trial.arms[0]}", True: f"Treated arm, {trial.arms[1]}"}
    for treated in data.comparison.arms:
        name = titles[treated] if len(data.comparison.arms) > 1 else "One arm"
        arm = data.treated == treated
        if events := data.endpoint.words.events:
            summary = f"{data.event[arm].sum():,} {events}"
        else:
            mean = data.endpoint.text(data.outcome[arm].mean(), data.endpoint.unit(data))
            summary = f"with a mean of {mean}"
        lines.append(f"{name}: {arm.sum():,} patients, {summary}.")
    return [*lines, *provenance_of(trial).columns, *trial.notes]


def as_trial(
    data: Dataset, arms: tuple[Hashable, Hashable], notes: tuple[str, ...], provenance: Provenance
) -> Trial:
    """Return a dataset as its user holds it."""
    outcomes: dict[str, Any] = {"time": None, "event": None, **data.endpoint.trial_fields(data)}
    return Trial(
        **outcomes,
        treated=data.treated,
        arms=arms,
        notes=notes,
        probability=data.probability,
        entry=data.entry,
        reference=data.comparison.reference,
        _endpoint=data.endpoint,
        _baseline=data.baseline,
        _patients=data.patients,
        _provenance=provenance,
    )


def data_of(trial: Trial) -> Dataset:
    """Return the dataset that a trial keeps private."""
    return trial._data  # noqa: SLF001


def provenance_of(trial: Trial) -> Provenance:
    """Return the record of how a trial was read."""
    return trial._provenance  # noqa: SLF001
