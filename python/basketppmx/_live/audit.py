"""Checking a log by computing it again."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from basketppmx._analysis.posterior.posterior import Posterior
from basketppmx._checks import DataWarning
from basketppmx._data.formats.files import Source
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.reading.outcomes import TooFewOutcomesError
from basketppmx._data.tables.duplicates import id_key
from basketppmx._data.trial import Trial, data_of
from basketppmx._design.design import Design
from basketppmx._design.file import DesignSource, as_begun, open_design
from basketppmx._design.settings import differences
from basketppmx._labels import listing
from basketppmx._live import interim, looks
from basketppmx._live.history import REFUSALS, History
from basketppmx._live.intake import EnrolledPatients, source_hash
from basketppmx._live.log import Entry, Log, as_logged
from basketppmx._live.reconciliation import final_reading, judge_final_data
from basketppmx._output.document import Displayed, Items, TextBlock
from basketppmx._output.strict_json import as_record
from ppmx_core import InputError

_CLOSE = 1e-9  # The last digits vary with the processor.


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Displayed):
    """The check of an allocation log, as `verify_log` returns it.

    It is true if the log passed, and printing it gives the report.

    Attributes
    ----------
    faults : list of str
    notes : list of str
        What could not be checked.
    allocations : DataFrame
        A row for each allocation in the log, with its line.
    checksum : str or None
        The checksum of the log's last line. Keep a copy elsewhere, to tell whether the whole log is
        ever rewritten.
    """

    faults: list[str]
    notes: list[str]
    allocations: pd.DataFrame
    checksum: str | None

    def __bool__(self) -> bool:
        return not self.faults

    def _blocks(self) -> list[TextBlock]:
        verdict = f"The log fails, with {len(self.faults):,} fault(s)."
        if not self.faults:
            verdict = f"The log passes: all {len(self.allocations):,} allocations were recomputed."
        return [Items([*self.faults, *self.notes, f"Last checksum: {self.checksum}"], verdict)]

    def to_dict(self) -> dict[str, Any]:
        """Give what ``basketppmx verify --json`` prints."""
        return as_record(
            {"passed": bool(self), "faults": self.faults, "notes": self.notes}
            | {"allocations": len(self.allocations), "checksum": self.checksum}
        )


def verify_log(
    log: str | os.PathLike[str],
    design: Design | DesignSource,
    data: Source | Iterable[Source] = (),
    **reading: Any,
) -> Audit:
    """Check each line of an allocation log, by its checksum and by recomputing it.

    Every fit and look is run again. Nothing is written.

    Parameters
    ----------
    log : path
    design : Design or path
        The design, as last amended.
    data : path, DataFrame, or a list of them
        Every version that you have of the table of patients, and of ADSL. Each is matched to the
        log by its hash. A fit whose data are not given is run again on its own stored copy. A table
        that matches no hash is taken for final data, and must agree with the log in its patients,
        arms and pairs, and in the outcomes that the last fit or look used.
    **reading
        The arguments of `read_trial`, if the final data must be read differently from the data that
        the log used.

    Returns
    -------
    Audit
    """
    design = open_design(design)[0]
    sources = [data] if isinstance(data, str | os.PathLike | pd.DataFrame) else list(data)
    book = Log(log)
    contents = book.read_existing()
    check = _Check(book, {str(source_hash(source)): source for source in sources})
    faults = list(contents.faults)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # They were given when the log was written.
        for line, entry in contents.entries.items():
            try:
                for fault in check.faults_of(entry):
                    faults.append(f"Line {line}: {fault}")
                check.take(entry)
            except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
                faults.append(f"Line {line} cannot be recomputed: {error}")
                if check.history is None:
                    break
    followed = check.history.design if check.history else design
    if found := list(differences(*as_logged([followed, as_begun(design, followed)]))):
        faults.append(f"The log has followed another design: {listing(found)}.")
    used = [one.get(key) for one in contents.entries.values() for key in ("data_hash", "adsl_hash")]
    for digest, source in check.sources.items():
        if digest not in used and check.history:
            read = final_reading(check.reading, reading)
            wrong, notes = judge_final_data(check.history, source, read, check.fitted)
            faults, check.notes = faults + wrong, check.notes + notes
    if contents.torn:
        check.notes.append("The last line was never finished, and so never shown.")
    columns = ["line", "patient", "number", "cohort", "superiority", "probability"]
    columns += ["random_number", "arm", "time"]
    rows = [
        one | {"line": k} for k, one in contents.entries.items() if one.get("kind") == "allocation"
    ]
    return Audit(faults, check.notes, pd.DataFrame(rows, columns=columns), contents.checksum)


class _Check:
    def __init__(self, log: Log, sources: dict[str, Source]) -> None:
        self.sources, self.notes = sources, list[str]()
        self.history: History | None = None
        self._log = log
        self._data: EnrolledPatients | None = None
        self._posterior: Posterior | None = None
        self._has_fit = False  # If not, a superiority has to be taken as it is.
        self.reading: Entry = {}  # The last options for reading that were logged.
        self.fitted: Trial | None = None

    def take(self, entry: Entry) -> None:
        self.reading = entry.get("reading", self.reading)
        self.fitted = None if entry["kind"] == "amendment" else self.fitted
        if self.history is None:
            self.history = History.start(entry)
        else:
            self.history.take(entry)

    def faults_of(self, entry: Entry) -> Iterator[str]:
        """Each check goes on from the lines as they stand, so one fault does not spoil the rest."""
        checks = {"data": self._data_faults, "fit": self._fit_faults}
        checks |= {"look": self._look_faults, "end": self._end_faults}
        checks |= {"allocation": self._allocation_faults}
        if self.history is not None and entry["kind"] in checks:
            yield from checks[entry["kind"]](self.history, entry)

    def _data_faults(self, history: History, entry: Entry) -> Iterator[str]:
        self._data = None
        if entry["data_hash"] in self.sources and entry["adsl_hash"] in (None, *self.sources):
            try:
                reading = ReadOptions(**entry["reading"], adsl=self.sources.get(entry["adsl_hash"]))
                data = EnrolledPatients.open(self.sources[entry["data_hash"]], reading)
                expected = data.entry(history)
            except InputError as error:
                self._excuse(entry, error)
            else:
                self._data = data
                yield from _mismatches(entry, expected)

    def _excuse(self, entry: Entry, refusal: InputError) -> None:
        """Only an earlier version can have accepted data that this one refuses."""
        if _is_of_this_version(entry):
            raise refusal
        self._set_data_aside(entry, f"refuses them: {refusal}")

    def _set_data_aside(self, entry: Entry, why: str) -> None:
        """An earlier version may have misread them. What it then did can still be checked."""
        self._data = None
        self.notes.append(f"Version {entry['version']} read data for the log, and this one {why}")

    def _read_again(self, history: History, entry: Entry, stored: Posterior | None) -> Trial | None:
        """The patients of a fit, from its data if they can serve."""
        assert self._data is not None
        trial = None
        try:
            trial = interim.interim_trial(history, self._data)
        except TooFewOutcomesError:
            pass
        except InputError as error:
            self._excuse(entry, error)
            return None
        same = _same_patients(trial, stored.trial) if trial and stored else not (trial or stored)
        if not (same or _is_of_this_version(entry) or (entry["file"] and not stored)):
            self._set_data_aside(entry, "reads other patients or values in them.")
        return trial

    def _fit_faults(self, history: History, entry: Entry) -> Iterator[str]:
        stored, trial, self._has_fit = None, None, False
        try:
            stored = interim.stored_fit(self._log, entry)
        except InputError as error:
            yield f"{error}{' Give its data, to recompute the cohort.' * (not self._data)}"
            if self._data is None:
                return
        if given := self._data is not None:
            trial = self._read_again(history, entry, stored)
        if self._data is None:
            trial = stored.trial if stored else None
            self.notes.append(
                f"The data of cohort {entry['cohort']} were not {'used' if given else 'given'}. "
                + ("Its fit was run on the copy in its file." if stored else "It had no fit.")
            )
        again = None if trial is None else interim.fit_interim(history, trial, entry["max_sweeps"])
        self._posterior, self._has_fit = stored or again, True
        self.fitted = self._posterior.trial if self._posterior else self.fitted
        if (again is None) != (entry["file"] is None):
            yield f"the data allow {'a' if again else 'no'} fit, and the log says otherwise."
        elif again and stored and not _same_patients(again.trial, stored.trial):
            yield "the fit is not of these data."
        elif again and stored and not _same_draws(again, stored):
            if _is_of_this_version(entry):
                yield "running the fit again gives other draws."
            else:
                self.notes.append(
                    f"The fit of cohort {entry['cohort']} needs version {entry['version']} to be "
                    "run again. Its stored draws were used."
                )
        if self._posterior and not self._posterior.converged:
            yield "the fit has not converged."
        expected = {"cohort": history.cohort, "closes": interim.closes(history, self._posterior)}
        yield from _mismatches(
            entry, expected | {"data_hash": (history.data or {}).get("data_hash")}
        )

    def _look_faults(self, history: History, entry: Entry) -> Iterator[str]:
        by, progress, monitoring = history.design.looks_by, entry["progress"], history.monitoring
        if monitoring is None or not looks.is_due(history, progress):
            yield "no look was due."
            return
        logged = np.array([entry["information"], entry["p_values"]], float)
        expected = {"data_hash": (history.data or {}).get("data_hash")}
        if by == "patients":
            expected["progress"] = history.enrolled
        if self._data is None:
            self.notes.append(
                f"The data of look {entry['number']} were not given, so its boundaries were "
                "recomputed and its p-values were not."
            )
        else:
            data = looks.dataset_of(history, self._data)
            self.fitted = interim.interim_trial(history, self._data) if data else self.fitted
            expected |= {"progress": looks.events_in(data)} if by == "events" else {}
            if not _same(logged, np.array(monitoring.measure(data, history.look_seed))):
                if _is_of_this_version(entry):
                    yield "the p-values are not those of these data."
                else:
                    self.notes.append(
                        f"The p-values of look {entry['number']} need version {entry['version']} "
                        "to be recomputed. Those of the log were used."
                    )
        yield from _mismatches(entry, looks.look_entry(history, progress, *logged) | expected)

    def _end_faults(self, history: History, entry: Entry) -> Iterator[str]:
        if entry["events"] < (history.design.max_events or np.inf):
            yield f"the design does not end at {entry['events']} events."
        if self._data is not None:
            events = looks.events_in(looks.dataset_of(history, self._data))
            yield from _mismatches(entry, {"events": events})

    def _allocation_faults(self, history: History, entry: Entry) -> Iterator[str]:
        key = id_key(entry["patient"])
        if key in history.allocations or key in history.earlier:
            yield f"{entry['patient']!r} had an arm already."
        if entry["number"] != history.enrolled + 1:
            yield f"this is patient {entry['number']}, after {history.enrolled}."
            history.enrolled = int(entry["number"]) - 1
        if refusal := history.refusal(entry):
            yield f"{entry['patient']!r} was allocated, though {REFUSALS[refusal]}."
        if history.design.looks_by == "patients" and looks.is_due(history, history.enrolled):
            yield f"no look precedes patient {entry['number']}."
        superiority = None
        if history.fit_is_due:
            yield f"no fit precedes cohort {history.cohort}."
        elif history.has_fits:
            superiority = entry["superiority"]
            if self._has_fit:
                superiority = interim.superiority(history.design, self._posterior, entry)
        yield from _mismatches(entry, history.allocation(entry, superiority))


def _is_of_this_version(entry: Entry) -> bool:
    return bool(entry["version"] == version("basketppmx"))


def _mismatches(entry: Entry, expected: Entry) -> Iterator[str]:
    for key, value in expected.items():
        if not _agree(found := entry.get(key), value):
            yield f"{key} is {found!r} in the log, and {value!r} when recomputed."


def _agree(one: object, other: object) -> bool:
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_agree, one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_agree(one[key], other[key]) for key in one)
    if isinstance(one, float) and isinstance(other, float):
        return abs(one - other) < _CLOSE
    return one == other


def _same_patients(one: Trial, other: Trial) -> bool:
    arrays = [
        (data.outcome, data.event, data.treated, *data.patients)
        for data in map(data_of, (one, other))
    ]
    return all(map(_same, *arrays))


def _same_draws(one: Posterior, other: Posterior) -> bool:
    arrays = [posterior.draws.to_arrays().values() for posterior in (one, other)]
    return all(map(_same, *arrays))


def _same(one: Any, other: Any) -> bool:
    return one.shape == other.shape and np.allclose(one, other, 1e-6, _CLOSE, equal_nan=True)
