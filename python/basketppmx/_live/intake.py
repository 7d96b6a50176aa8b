"""A live trial reads two tables against its design: the new patients, and those so far."""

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
from basketppmx._data.tables.duplicates import ID_NAMES, check_unique_ids, id_keys
from basketppmx._data.tables.table import Column, Table, WantedColumns
from basketppmx._data.trial import ONE_ARM_LABELS, Trial
from basketppmx._design.design import Design, comparison_for, endpoint_for
from basketppmx._labels import as_key, listing
from basketppmx._live.history import History, Patient, pairs_of
from basketppmx._live.log import LogEntry, as_logged
from basketppmx._output.durable import file_hash
from ppmx_core import InputError

_ID_FIX = "A live trial needs each patient's ID. Name its column with id (--id)."
# These options say what is fitted. A log has them in this order.
_ANALYSIS = (
    "time",
    "start",
    "end",
    "unit",
    "event",
    "censored",
    "event_value",
    "parameter",
    "where",
    "arm",
    "mutation",
    "mutations",
    "tumor",
    "covariates",
    "subgroups",
    "entry",
    "response",
    "response_value",
    "measure",
)


def options_for_design(options: ReadOptions, design: Design) -> ReadOptions:
    """Return the options with the design's reference, direction and priority list.

    The options may repeat these, and may not contradict them or the design's endpoint.
    """
    names_outcome = options.outcome or options.start is not None
    if names_outcome and options.endpoint.name != design.endpoint:
        raise InputError(
            f"The design's endpoint is {design.endpoint!r}, and the data are read by "
            f"{options.endpoint.words.outcome}. Give {endpoint_for(design).words.outcome}."
        )
    if options.size is not None:
        raise InputError("A live trial needs a row for each patient. Leave out size (--size).")
    planned = {
        "reference": design.reference,
        "better": endpoint_for(design).better,
        "priority": list(design.priority) if design.priority else None,
    }
    for key, value in planned.items():
        given = getattr(options, key)
        if given is not None and given != value:
            raise InputError(f"{key} is {given!r}, and the design's is {value!r}. Leave it out.")
    options = replace(options, priority=design.priority if options.flags else None)
    if options.endpoint.name != design.endpoint:  # No outcome is named, so no fit can follow.
        return options
    return replace(options, reference=design.reference, better=design.better or options.better)


def check_unit(design: Design, options: ReadOptions) -> None:
    """Refuse times that come from dates with no unit, since the design's times have one."""
    if options.end is not None and options.unit is None:
        what = "reference is" if design.horizon is None else f"horizon is {design.horizon:g},"
        raise InputError(
            f"The design's {what} in a unit that dates do not tell. "
            "Give it as unit (--unit days, weeks, months or years)."
        )


class EnrolledPatients(NamedTuple):
    """This is the table of the patients so far, with its options for reading and its hashes."""

    table: Table
    options: ReadOptions  # These also name the columns that were recognized.
    given_options: ReadOptions  # These are as the user gave them.
    hashes: dict[str, str | None]  # The keys are data_hash and adsl_hash.

    @classmethod
    def open(cls, source: Source, options: ReadOptions) -> EnrolledPatients:
        """Open the table, and refuse one that lacks IDs or arms, or changes while it is read."""

        def hashes() -> dict[str, str | None]:
            return {"data_hash": source_hash(source), "adsl_hash": source_hash(options.adsl)}

        before = hashes()
        table, recognized = open_patients(source, options)
        if hashes() != before:
            raise InputError("The data changed while they were being read. Ask again.")
        if not recognized.id:
            raise InputError(_ID_FIX)
        recognized.require_arm()
        return cls(table, recognized, options, before)

    @property
    def arms(self) -> Column:
        """Return the column of the patients' arms."""
        return self.table.column(self.options.arm, "arm")

    @property
    def ids(self) -> Column:
        """Return the column of the patients' IDs."""
        return self.table.column(self.options.id, "ID")

    @property
    def analysis(self) -> dict[str, Any]:
        """Return the options that say what is fitted, which may not drift between cohorts."""
        settings: dict[str, Any] = as_logged(
            {name: getattr(self.options, name) for name in _ANALYSIS}
        )
        return settings

    def trial(self, history: History, *, enrolling: bool = False) -> Trial:
        """Return the patients as a trial, with the log's arms, chances and labels."""
        options = self.options
        if options.arm is not None:
            options = replace(options, control=history.arms[0], treated=history.arms[1])
        labels = DesignLabels(history.design.mutations, history.design.tumors)
        return trial_of(self.table, options, labels, history.logged, enrolling=enrolling)

    def absent_patients(self, history: History, *, outside: bool = False) -> list[str]:
        """Return the IDs of the log's patients whom this table lacks.

        With `outside`, the log's patients include those who were randomized outside it.
        """
        present = set(id_keys(self.ids))
        known = dict(history.earlier) if outside else {}
        known |= {key: entry["patient"] for key, entry in history.allocations.items()}
        return [name for key, name in known.items() if key not in present]

    def log_entry(self, history: History) -> LogEntry:
        """Check the arms against the log, and return the entry that records these data.

        Its key "earlier" names those who were randomized outside the log, and are new to it.
        """
        ids = self.ids
        keys = id_keys(ids)
        logged = [history.allocations.get(key or "") for key in keys]
        if self.options.arm:
            has_arm = self._check_arms(history, logged)
        else:
            has_arm = np.ones(len(keys), bool)
        ids.require(~has_arm | ~ids.missing, "is no ID", "Give each patient with an arm one.")
        rows = zip(ids.by_row(ids.labels, None), keys, has_arm, logged, strict=True)
        earlier = [
            label
            for label, key, randomized, allocation in rows
            if randomized and not allocation and key not in history.earlier
        ]
        entry: LogEntry = {
            "kind": "data",
            **self.hashes,
            "reading": options_as_logged(self.given_options),
            "earlier": earlier,
        }
        if history.design.cap:  # Patients from outside the log fill their pairs too.
            unlogged = np.array([not allocation for allocation in logged], bool)
            outside = patients_in(
                self.table.where(has_arm & unlogged), self.options, history.design
            )
            sizes = Counter(
                pair for patient in outside for pair in pairs_of(history.design, patient)
            )
            entry["outside"] = [[*pair, size] for pair, size in sorted(sizes.items())]
        return entry

    def _check_arms(self, history: History, logged: list[LogEntry | None]) -> Flags:
        """Refuse an arm that differs from the log's, and return which rows have an arm.

        `logged` has each row's allocation, or None if the log has none.
        """
        arms = self.arms
        names = listing(map(repr, history.arms))
        arms.require(
            arms.has(*map(arms.key_of, history.arms)) | arms.missing,
            "is not an arm of this trial",
            f"The log has {names}, as treated and control (--treated, --control) first gave them.",
        )
        recorded = arms.by_row(arms.keys, None)
        agree = [
            not allocation or not arm or arms.key_of(allocation["arm"]) == arm
            for allocation, arm in zip(logged, recorded, strict=True)
        ]
        arms.require(
            np.array(agree, bool),
            "is not the arm that the log gave this patient",
            "Record the arm that was allocated, whichever was taken.",
        )
        return ~arms.missing


def options_as_logged(options: ReadOptions) -> dict[str, Any]:
    """Return the options that have a value, as a log keeps them. ADSL is kept only as a hash."""
    values = {option.name: getattr(options, option.name) for option in fields(ReadOptions)}
    given = {
        name: value
        for name, value in values.items()
        if name != "adsl" and value not in (None, [], {})
    }
    logged: dict[str, Any] = as_logged(given)
    return logged


def source_hash(source: Source | None) -> str | None:
    """Return the SHA-256 of a file's bytes or of a DataFrame as CSV, or None for no source."""
    if isinstance(source, pd.DataFrame):
        return hashlib.sha256(source.to_csv(lineterminator="\n").encode()).hexdigest()
    if source is None:
        return None
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(os.path.expanduser(source)):
        raise InputError(f"There is no file {source}. Give the path of one, or a DataFrame.")
    return file_hash(source)


def arm_labels(
    design: Design, options: ReadOptions, enrolled: EnrolledPatients | None
) -> list[Any]:
    """Return the labels that a new log gives out: the control arm's, and then the treated one's."""
    if not comparison_for(design).has_control:
        return list(ONE_ARM_LABELS)
    treated, control = options.treated, options.control
    levels = {} if enrolled is None else enrolled.arms.levels()
    if treated is None and control is None and levels.keys() <= {"control", "treated"}:
        return ["control", "treated"]
    if enrolled is not None and control is None and treated is not None:
        levels.pop(enrolled.arms.key_of(treated), None)
        if len(levels) == 1:  # The only other label in the data is the control's.
            (control,) = levels.values()
    if treated is None or control is None or as_key(treated) == as_key(control):
        raise InputError("Name the two arms with treated and control (--treated, --control).")
    labels: list[Any] = as_logged([control, treated])
    return labels


class NewPatients:
    """This is the table of the patients who ask for an arm, each with an ID of their own."""

    def __init__(
        self,
        source: Source,
        options: ReadOptions,
        sheet: str | int | None,
        enrolled: EnrolledPatients | None,
    ) -> None:
        filters = options.where or {}
        id_names = [enrolled.ids.name, *ID_NAMES] if enrolled else list(ID_NAMES)
        wanted = WantedColumns([*options.baseline, options.id or None], [*id_names, *filters])
        dialect = replace(options.dialect, shared=enrolled is not None)
        table = without_blanks(open_table(source, wanted, dialect, sheet))
        name = options.id
        if name is None:
            name = table.first_of(id_names)
        in_both = name and enrolled and enrolled.table.first_of([name])
        if enrolled and in_both and as_key(name) != as_key(enrolled.ids.name):
            raise InputError(
                f"The new patients go by {name!r}, and those so far by {enrolled.ids.name!r}. "
                "Name the column that both share with id (--id)."
            )
        if not name:
            raise InputError(_ID_FIX)
        self.table = replace(table, origin="the new patients")
        self._options = options
        self.ids = self.table.column(name, "ID")
        self.ids.require(~self.ids.missing, "is no ID", "Give each new patient one.")
        check_unique_ids(self.ids, "Ask for each patient once.")
        for key, value in filters.items():
            if table.first_of([key]):
                column = self.table.column(key, "filter")
                fix = "The fits would leave this patient out. Leave them out of the new ones too."
                column.require(column.matches(value), f"is not {value!r}", fix)

    def patients(self, design: Design) -> list[Patient]:
        """Return the patients in their order of arrival, with the design's labels."""
        patients = patients_in(self.table, replace(self._options, id=self.ids.name), design)
        # A missing covariate is refused now, and not only when the first fit is due.
        for name in self._options.kinds:
            self.table.column(name, "covariate")
        return patients

    def covariates(self, baseline: Baseline) -> list[dict[str, Any]]:
        """Return each patient's values of a fit's covariates, as numbers, labels or None."""
        columns = {
            covariate.name: as_logged(read_values(covariate, self.table))
            for covariate in baseline.covariates
        }
        return [{name: columns[name][row] for name in columns} for row in range(len(self.table))]


def patients_in(table: Table, options: ReadOptions, design: Design) -> list[Patient]:
    """Return a table's patients as a log has them, with the design's labels and no covariates."""
    if not len(table):
        return []
    ids = table.column(options.id, "ID")
    tumors = _labels(table, options.tumor, "tumor", design.tumors)
    # A patient's flag for each mutation is 1 if it was found, 0 if not, and negative if untested.
    if not options.flags:
        names = _labels(table, options.mutation, "mutation", design.mutations)
        flags = np.equal.outer(np.array(names, str), design.mutations).astype(int)
    elif set(map(as_key, options.flags)) == set(map(as_key, design.mutations)):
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
    """Return each row's mutation or tumor type, as spelled among the design's `known` ones.

    If the design has only one, no column need be named.
    """
    if name is None:
        if len(known) > 1:
            raise InputError(f"The design has several {role}s. Give {role} (--{role}).")
        return [known[0]] * len(table)
    column = table.column(name, role)
    codes = encode_labels(require_labels(column, known), table)
    column.require(codes >= 0, f"gives no {role}", "It decides who may enroll. Fill it in.")
    return [known[code] for code in codes]
