"""A trial's patients, checked once at the door."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from basketppmx._checks import warn
from basketppmx._data.baseline import Baseline, Encoded
from basketppmx._data.files import Source, open_table
from basketppmx._data.outcomes import find_arms, read_events, read_times
from basketppmx._data.table import Flags, Floats, Table, as_key
from ppmx_core import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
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

    def __len__(self) -> int:
        return len(self.time)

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
        lines = [f"{len(self):,} patients in {len(self._pairs):,} mutation-tumor pair(s)."]
        for role, label, arm in zip(
            ("Control", "Treated"), self.arms, (~self.treated, self.treated), strict=True
        ):
            lines.append(
                f"{role} arm, {label}: {arm.sum():,} patients, {self.event[arm].sum():,} events."
            )
        if self.covariates:
            kinds = ", ".join(f"{name} ({kind})" for name, kind in self.covariates.items())
            lines.append(f"Covariates: {kinds}.")
        return "\n".join([*lines, *self.notes])


def read_trial(
    source: Source,
    *,
    time: str,
    arm: str,
    treated: Hashable,
    event: str | None = None,
    censored: str | None = None,
    event_value: Hashable | None = None,
    control: Hashable | None = None,
    mutation: str | None = None,
    mutations: Sequence[str] | None = None,
    tumor: str | None = None,
    covariates: Sequence[str] | Mapping[str, str | None] | None = None,
) -> Trial:
    """Read and check a table with a row for each patient.

    Parameters
    ----------
    source : path or DataFrame
        A CSV file with a header.
    time : str
        The column of times to the event or to censoring, in any one unit.
    arm : str
        The column of arms.
    treated, control : label
        The arms to compare. `control` is needed only when there are three or more.
    event, censored : str
        Give one: the column that is 1 for an event, or the column that is 1 for censoring.
    event_value : label, optional
        The value of that column that means an event, when it is coded some other way.
    mutation : str, optional
        A column with one mutation for each patient.
    mutations : list of str, optional
        Or a column for each mutation, of 1, 0 and missing. They may overlap.
    tumor : str, optional
        The column of tumor types.
    covariates : list of str, or dict, optional
        Further baseline columns. A dict states their kinds: "categorical", "continuous",
        "count", or None to infer it.

    Returns
    -------
    Trial

    Raises
    ------
    InputError
        If the table cannot be read without guessing.

    Examples
    --------
    >>> import basketppmx as bp
    >>> trial = bp.read_trial(
    ...     bp.example_patients(), time="pfs", event="progressed", arm="arm", treated="targeted",
    ...     mutation="gene", tumor="site", covariates=["age", "prior_lines"],
    ... )
    >>> trial.covariates
    {'age': 'continuous', 'prior_lines': 'count'}
    """
    status = event if censored is None else censored
    if status is None or (event is not None and censored is not None):
        raise InputError(
            "Give either event (--event), the column that is 1 for an event, "
            "or censored (--censored), the column that is 1 for censoring."
        )
    if treated is None:
        raise InputError("treated is None. Give the label of the arm that had the therapy.")
    flags, names = _names("mutations", mutations), _names("covariates", covariates)
    if mutation is not None and flags:
        raise InputError(
            "Give either mutation, one column of names, or mutations, a column for each. Not both."
        )
    _check_one_role_each([time, status, arm, mutation, tumor, *flags, *names])
    kinds = dict(covariates) if isinstance(covariates, Mapping) else dict.fromkeys(names)

    notes: list[str] = []
    table = _complete_rows(open_table(source), {"time": time, "event": status, "arm": arm}, notes)
    column = table.column(arm, "arm")
    keys = find_arms(column, treated, control)
    labels = [column.distinct[column.keys.index(key)] for key in keys]
    compared = column.by_row([key in keys for key in column.keys], False)
    if not compared.all():
        notes.append(f"{(~compared).sum():,} patient(s) on other arms are left out.")
        table = table.where(compared)
        column = table.column(arm, "arm")

    times = read_times(table.column(time, "time"), notes)
    events = read_events(table.column(status, "event"), censored is not None, event_value, notes)
    baseline = Baseline.learn(table, mutation, flags, tumor, kinds, notes)
    patients = baseline.encode(table)
    pairs = baseline.pairs(patients)
    if not pairs:
        raise InputError("No patient has both a mutation and a tumor type. Check those columns.")
    unpaired = ~np.logical_or.reduce(list(pairs.values()))
    if unpaired.any():
        notes.append(
            f"{unpaired.sum():,} patient(s) lack a mutation or a tumor type. They inform the "
            f"model and the overall benefit, but are in no pair: {table.locate_all(unpaired)}."
        )
    return Trial(
        times,
        events,
        column.by_row([key == keys[1] for key in column.keys], False),
        (_tidy(labels[0]), _tidy(labels[1])),
        tuple(notes),
        _index=table.cells.index,
        _baseline=baseline,
        _patients=patients,
    )


def _names(argument: str, names: Iterable[str] | None) -> list[str]:
    if names is None:
        return []
    if isinstance(names, str):
        return [names]
    if not isinstance(names, Iterable):
        raise InputError(f"{argument} is {names!r}. Give a list of column names.")
    return [str(name) for name in names]


def _check_one_role_each(names: list[str | None]) -> None:
    for name, uses in Counter(as_key(name) for name in names if name is not None).items():
        if uses > 1:
            raise InputError(f"Column {name!r} is named {uses} times. Give each column one role.")


def _complete_rows(table: Table, required: dict[str, str], notes: list[str]) -> Table:
    missing = {name: table.column(name, role).missing for role, name in required.items()}
    if not len(table):
        raise InputError("The table has no patients. Give a row for each below the header.")
    lacking = np.logical_or.reduce(list(missing.values()))
    columns = " or ".join(repr(name) for name, gaps in missing.items() if gaps.any())
    if lacking.all():
        raise InputError(f"Every row lacks {columns}. Fill in each patient's time, event and arm.")
    if lacking.any():
        notes.append(
            f"{lacking.sum():,} row(s) with no {columns} are left out: {table.locate_all(lacking)}."
        )
        warn(notes[-1])
    return table.where(~lacking)


def _tidy(label: Hashable) -> Hashable:
    return label.strip() if isinstance(label, str) else label
