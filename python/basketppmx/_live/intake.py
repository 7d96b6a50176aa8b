"""The two tables of a live trial, the new patients and those so far, held against its design."""

from __future__ import annotations

import hashlib
import os
from collections import Counter
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from basketppmx._arrays import Flags
from basketppmx._data.baseline import Baseline, DesignLabels
from basketppmx._data.formats.files import Source, open_table
from basketppmx._data.reading.covariates import encode_labels, read_values, require_labels
from basketppmx._data.reading.mutations import read_flags
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.reading.patients import open_patients, without_blanks
from basketppmx._data.reading.reader import trial_of
from basketppmx._data.tables.duplicates import ID_NAMES, check_once_each, id_keys
from basketppmx._data.tables.table import Column, Table, WantedColumns
from basketppmx._data.trial import LONE_ARM, Trial
from basketppmx._design.design import Design, comparison_for, endpoint_for
from basketppmx._labels import as_key, listing
from basketppmx._live.history import History, Patient, pairs_of
from basketppmx._live.log import Entry, as_logged
from basketppmx._output.durable import file_hash
from ppmx_core import InputError

_ID_FIX = "A live trial needs each patient's ID. Name its column with id (--id)."
_ANALYSIS = ["time", "start", "end", "unit", "event", "censored", "event_value", "parameter"]
_ANALYSIS += ["where", "arm", "mutation", "mutations", "tumor", "covariates", "subgroups", "entry"]
_ANALYSIS += ["response", "response_value", "measure"]


def by_design(reading: ReadOptions, design: Design) -> ReadOptions:
    """With the design's reference, direction and priority list. The options may repeat them."""
    named = reading.outcome or reading.start is not None
    if named and reading.endpoint.name != design.endpoint:
        raise InputError(
            f"The design's endpoint is {design.endpoint!r}, and the data are read by "
            f"{reading.endpoint.words.outcome}. Give {endpoint_for(design).words.outcome}."
        )
    if reading.size is not None:
        raise InputError("A live trial needs a row for each patient. Leave out size (--size).")
    planned: Entry = {"reference": design.reference, "better": endpoint_for(design).better}
    planned["priority"] = design.priority and list(design.priority)
    for key, value in planned.items():
        if (given := getattr(reading, key)) is not None and given != value:
            raise InputError(f"{key} is {given!r}, and the design's is {value!r}. Leave it out.")
    reading = replace(reading, priority=design.priority if reading.flags else None)
    if reading.endpoint.name != design.endpoint:  # No outcome is named, so no fit can follow.
        return reading
    return replace(reading, reference=design.reference, better=design.better or reading.better)


def check_unit(design: Design, reading: ReadOptions) -> None:
    if reading.end is not None and reading.unit is None:
        what = "reference is" if design.horizon is None else f"horizon is {design.horizon:g},"
        raise InputError(
            f"The design's {what} in a unit that dates do not tell. "
            "Give it as unit (--unit days, weeks, months or years)."
        )


class EnrolledPatients(NamedTuple):
    """The patients so far."""

    table: Table
    reading: ReadOptions  # With the columns that were recognized.
    given: ReadOptions
    hashes: Entry

    @classmethod
    def open(cls, source: Source, reading: ReadOptions) -> EnrolledPatients:
        def hashes() -> Entry:
            return {"data_hash": source_hash(source), "adsl_hash": source_hash(reading.adsl)}

        before, (table, found) = hashes(), open_patients(source, reading)
        if hashes() != before:
            raise InputError("The data changed while they were being read. Ask again.")
        if not found.id:
            raise InputError(_ID_FIX)
        found.require_arm()
        return cls(table, found, reading, before)

    @property
    def arms(self) -> Column:
        return self.table.column(self.reading.arm, "arm")

    @property
    def ids(self) -> Column:
        return self.table.column(self.reading.id, "ID")

    @property
    def analysis(self) -> Entry:
        """The options that say what is fitted, which may not drift from one cohort to the next."""
        settings: Entry = as_logged({name: getattr(self.reading, name) for name in _ANALYSIS})
        return settings

    def trial(self, history: History, *, enrolling: bool = False) -> Trial:
        """With the log's arms and chances, and the labels of its design."""
        reading = self.reading
        if reading.arm is not None:
            reading = replace(reading, control=history.arms[0], treated=history.arms[1])
        known = DesignLabels(history.design.mutations, history.design.tumors)
        return trial_of(self.table, reading, known, history.logged, enrolling=enrolling)

    def lacks(self, history: History, *, outside: bool = False) -> list[str]:
        """The log's patients who are not here, with those from `outside` it if asked."""
        present, own = set(id_keys(self.ids)), history.allocations.items()
        known = (history.earlier if outside else {}) | {key: one["patient"] for key, one in own}
        return [name for key, name in known.items() if key not in present]

    def entry(self, history: History) -> Entry:
        """Check the arms against the log, and name whoever was randomized outside it."""
        ids, keys = self.ids, id_keys(self.ids)
        logged = [history.allocations.get(key or "") for key in keys]
        enrolled = (
            self._with_an_arm(history, logged) if self.reading.arm else np.ones(len(keys), bool)
        )
        ids.require(~enrolled | ~ids.missing, "is no ID", "Give each patient with an arm one.")
        rows = zip(ids.by_row(ids.labels, None), keys, enrolled, logged, strict=True)
        earlier = [
            label for label, key, has, one in rows if has and not one and key not in history.earlier
        ]
        entry = {"kind": "data", **self.hashes, "reading": given_of(self.given), "earlier": earlier}
        if history.design.cap:  # They fill their pairs too.
            table = self.table.where(enrolled & np.array([not one for one in logged], bool))
            outside = patients_in(table, self.reading, history.design)
            sizes = Counter(pair for one in outside for pair in pairs_of(history.design, one))
            entry["outside"] = [[*pair, size] for pair, size in sorted(sizes.items())]
        return entry

    def _with_an_arm(self, history: History, logged: list[Entry | None]) -> Flags:
        arms = self.arms
        names = listing(map(repr, history.arms))
        arms.require(
            arms.has(*map(arms.key_of, history.arms)) | arms.missing,
            "is not an arm of this trial",
            f"The log has {names}, as treated and control (--treated, --control) first gave them.",
        )
        found = arms.by_row(arms.keys, None)
        agree = [
            not one or not arm or arms.key_of(one["arm"]) == arm
            for one, arm in zip(logged, found, strict=True)
        ]
        arms.require(
            np.array(agree, bool),
            "is not the arm that the log gave this patient",
            "Record the arm that was allocated, whichever was taken.",
        )
        return ~arms.missing


def given_of(reading: ReadOptions) -> Entry:
    options = {one.name: getattr(reading, one.name) for one in fields(ReadOptions)}
    given = {k: one for k, one in options.items() if k != "adsl" and one not in (None, [], {})}
    logged: Entry = as_logged(given)
    return logged


def source_hash(source: Source | None) -> str | None:
    """SHA-256 of a file's bytes, or of a DataFrame as CSV."""
    if isinstance(source, pd.DataFrame):
        return hashlib.sha256(source.to_csv(lineterminator="\n").encode()).hexdigest()
    if source is None:
        return None
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(os.path.expanduser(source)):
        raise InputError(f"There is no file {source}. Give the path of one, or a DataFrame.")
    return file_hash(source)


def arms_of(design: Design, reading: ReadOptions, data: EnrolledPatients | None) -> list[Any]:
    """The labels that a new log gives out: control, then treated."""
    if not comparison_for(design).has_control:
        return list(LONE_ARM)
    treated, control = reading.treated, reading.control
    others = {} if data is None else data.arms.levels()
    if treated is None and control is None and others.keys() <= {"control", "treated"}:
        return ["control", "treated"]
    if data is not None and control is None and treated is not None:
        others.pop(data.arms.key_of(treated), None)
        control = next(iter(others.values())) if len(others) == 1 else None
    if treated is None or control is None or as_key(treated) == as_key(control):
        raise InputError("Name the two arms with treated and control (--treated, --control).")
    labels: list[Any] = as_logged([control, treated])
    return labels


class NewPatients:
    """The new patients."""

    def __init__(
        self,
        source: Source,
        reading: ReadOptions,
        sheet: str | int | None,
        data: EnrolledPatients | None,
    ) -> None:
        filters = reading.where or {}
        ids = [*([data.ids.name] if data else []), *ID_NAMES]
        wanted = WantedColumns([*reading.baseline, reading.id or None], [*ids, *filters])
        dialect = replace(reading.dialect, shared=data is not None)
        table = without_blanks(open_table(source, wanted, dialect, sheet))
        name = reading.id
        if name is None:
            name = table.first_of(ids)
        if name and data and data.table.first_of([name]) and as_key(name) != as_key(data.ids.name):
            raise InputError(
                f"The new patients go by {name!r}, and those so far by {data.ids.name!r}. Name the "
                "column that both share with id (--id)."
            )
        if not name:
            raise InputError(_ID_FIX)
        self.table, self._reading = replace(table, origin="the new patients"), reading
        self.ids = self.table.column(name, "ID")
        self.ids.require(~self.ids.missing, "is no ID", "Give each new patient one.")
        check_once_each(self.ids, "Ask for each patient once.")
        for key, value in filters.items():
            if table.first_of([key]):
                column = self.table.column(key, "filter")
                fix = "The fits would leave this patient out. Leave them out of the new ones too."
                column.require(column.matches(value), f"is not {value!r}", fix)

    def patients(self, design: Design) -> list[Patient]:
        patients = patients_in(self.table, replace(self._reading, id=self.ids.name), design)
        for name in self._reading.kinds:  # Found missing now, and not when the first fit is due.
            self.table.column(name, "covariate")
        return patients

    def covariates(self, baseline: Baseline) -> list[dict[str, Any]]:
        """Each patient's values of a fit's covariates, as numbers, labels or None."""
        columns = {one.name: as_logged(read_values(one, self.table)) for one in baseline.covariates}
        return [{name: columns[name][row] for name in columns} for row in range(len(self.table))]


def patients_in(table: Table, reading: ReadOptions, design: Design) -> list[Patient]:
    if not len(table):
        return []
    ids, tumors = (
        table.column(reading.id, "ID"),
        _labels(table, reading.tumor, "tumor", design.tumors),
    )
    if not reading.flags:
        names = _labels(table, reading.mutation, "mutation", design.mutations)
        flags = np.equal.outer(np.array(names, str), design.mutations).astype(int)
    elif set(map(as_key, reading.flags)) == set(map(as_key, design.mutations)):
        flags = read_flags(table, design.mutations)
    else:
        raise InputError(
            "mutations must name a column for each of the design's, and no other: "
            f"{listing(design.mutations, 30)}."
        )
    return [
        {
            "patient": ids.labels[code],
            "tumor": tumor,
            "mutations": np.compress(row == 1, design.mutations).tolist(),
            "untested": np.compress(row < 0, design.mutations).tolist(),
            "covariates": {},
        }
        for code, tumor, row in zip(ids.codes, tumors, flags, strict=True)
    ]


def _labels(table: Table, name: str | None, role: str, known: tuple[str, ...]) -> list[str]:
    if name is None:
        if len(known) > 1:
            raise InputError(f"The design has several {role}s. Give {role} (--{role}).")
        return [known[0]] * len(table)
    column = table.column(name, role)
    codes = encode_labels(require_labels(column, known), table)
    column.require(codes >= 0, f"gives no {role}", "It decides who may enroll. Fill it in.")
    return [known[code] for code in codes]
