"""Compute each entry of a log again, from the entries before it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import numpy as np

from basketppmx._analysis.posterior.posterior import Posterior
from basketppmx._checks import DataWarning
from basketppmx._data.formats.files import Source
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.reading.outcomes import TooFewOutcomesError
from basketppmx._data.tables.duplicates import id_key
from basketppmx._data.trial import Trial, data_of
from basketppmx._live import interim, looks
from basketppmx._live.history import REFUSALS, History
from basketppmx._live.intake import EnrolledPatients
from basketppmx._live.log import Log, LogEntry
from ppmx_core import InputError

_TOLERANCE = 1e-9  # The last digits vary with the processor.


class Verifier:
    """A verifier goes through a log's entries in order, and recomputes each from those before it.

    Each check goes on from the lines as they stand, so one fault does not spoil the rest.

    Attributes
    ----------
    sources : dict
        The tables that the user gave, by their hashes.
    notes : list of str
        What could not be checked.
    history : History or None
        The state after the entries so far. It is None before the first.
    reading : dict
        The arguments of `read_trial` that were last logged.
    fitted : Trial or None
        The patients of the last fit or look, unless an amendment has followed it.
    """

    def __init__(self, log: Log, sources: dict[str, Source]) -> None:
        self.sources = sources
        self.notes: list[str] = []
        self.history: History | None = None
        self.reading: dict[str, Any] = {}
        self.fitted: Trial | None = None
        self._log = log
        # This is the table of the last data entry, if it was given and can serve.
        self._enrolled: EnrolledPatients | None = None
        self._posterior: Posterior | None = None
        self._has_fit = False  # Without the cohort's fit, a superiority is taken as it is logged.

    def replay(self, entries: dict[int, LogEntry]) -> list[str]:
        """Check and apply each entry, and return the faults with their line numbers."""
        faults = []
        with warnings.catch_warnings():
            # These warnings were given when the log was written.
            warnings.simplefilter("ignore", DataWarning)
            for line, entry in entries.items():
                try:
                    for fault in self._faults_of(entry):
                        faults.append(f"Line {line}: {fault}")
                    self._apply(entry)
                except (
                    ValueError,
                    LookupError,
                    TypeError,
                    AttributeError,
                    ArithmeticError,
                ) as error:
                    faults.append(f"Line {line} cannot be recomputed: {error}")
                    if self.history is None:
                        break
        return faults

    def _apply(self, entry: LogEntry) -> None:
        self.reading = entry.get("reading", self.reading)
        if entry["kind"] == "amendment":
            self.fitted = None
        if self.history is None:
            self.history = History.start(entry)
        else:
            self.history.apply(entry)

    def _faults_of(self, entry: LogEntry) -> Iterator[str]:
        """Yield what is wrong with the next entry, as clauses to follow its line's number."""
        checks = {
            "data": self._data_faults,
            "fit": self._fit_faults,
            "look": self._look_faults,
            "end": self._end_faults,
            "allocation": self._allocation_faults,
        }
        if self.history is not None and entry["kind"] in checks:
            yield from checks[entry["kind"]](self.history, entry)

    def _data_faults(self, history: History, entry: LogEntry) -> Iterator[str]:
        """Open the table that an entry records, if it was given, and yield how the two differ."""
        self._enrolled = None
        if entry["data_hash"] in self.sources and entry["adsl_hash"] in (None, *self.sources):
            try:
                options = ReadOptions(**entry["reading"], adsl=self.sources.get(entry["adsl_hash"]))
                enrolled = EnrolledPatients.open(self.sources[entry["data_hash"]], options)
                expected = enrolled.log_entry(history)
            except InputError as error:
                self._allow_if_older(entry, error)
            else:
                self._enrolled = enrolled
                yield from _mismatches(entry, expected)

    def _allow_if_older(self, entry: LogEntry, refusal: InputError) -> None:
        """Set refused data aside if another version logged them, and otherwise raise the refusal.

        Only an earlier version can have accepted such data.
        """
        if _is_of_this_version(entry):
            raise refusal
        self._set_data_aside(entry, f"refuses them: {refusal}")

    def _set_data_aside(self, entry: LogEntry, why: str) -> None:
        """Go on without data that an earlier version may have misread, and note why.

        What that version then did can still be checked.
        """
        self._enrolled = None
        self.notes.append(f"Version {entry['version']} read data for the log, and this one {why}")

    def _reread_trial(
        self, history: History, entry: LogEntry, stored: Posterior | None
    ) -> Trial | None:
        """Return a fit's patients from its data, or None if they allow no fit or are refused.

        The data are set aside if an earlier version read them otherwise.
        """
        assert self._enrolled is not None
        trial = None
        try:
            trial = interim.interim_trial(history, self._enrolled)
        except TooFewOutcomesError:
            pass
        except InputError as error:
            self._allow_if_older(entry, error)
            return None
        # The patients are also the same if neither the data nor the log has a fit.
        same = _same_patients(trial, stored.trial) if trial and stored else not (trial or stored)
        if same or _is_of_this_version(entry):
            return trial
        file_is_lost = entry["file"] and not stored
        if not file_is_lost:
            self._set_data_aside(entry, "reads other patients or values in them.")
        return trial

    def _trial_to_refit(
        self, history: History, entry: LogEntry, stored: Posterior | None
    ) -> Trial | None:
        """Return a fit's patients from its data if those can serve, and otherwise from its file."""
        were_given = self._enrolled is not None
        if were_given:
            trial = self._reread_trial(history, entry, stored)
            if self._enrolled is not None:  # Reading them may have set them aside.
                return trial
        self.notes.append(
            f"The data of cohort {entry['cohort']} were not {'used' if were_given else 'given'}. "
            + ("Its fit was run on the copy in its file." if stored else "It had no fit.")
        )
        return stored.trial if stored else None

    def _fit_faults(self, history: History, entry: LogEntry) -> Iterator[str]:
        """Run a fit again, and yield how it differs from the stored one and from its entry."""
        self._has_fit = False
        stored = None
        try:
            stored = interim.stored_fit(self._log, entry)
        except InputError as error:
            if self._enrolled is None:
                yield f"{error} Give its data, to recompute the cohort."
                return
            yield str(error)
        trial = self._trial_to_refit(history, entry, stored)
        refitted = None
        if trial is not None:
            refitted = interim.fit_interim(history, trial, entry["max_sweeps"])
        self._posterior = stored or refitted
        self._has_fit = True
        if self._posterior:
            self.fitted = self._posterior.trial
        if (refitted is None) != (entry["file"] is None):
            yield f"the data allow {'a' if refitted else 'no'} fit, and the log says otherwise."
        elif refitted and stored and not _same_patients(refitted.trial, stored.trial):
            yield "the fit is not of these data."
        elif refitted and stored and not _same_draws(refitted, stored):
            if _is_of_this_version(entry):
                yield "running the fit again gives other draws."
            else:
                self.notes.append(
                    f"The fit of cohort {entry['cohort']} needs version {entry['version']} to be "
                    "run again. Its stored draws were used."
                )
        if self._posterior and not self._posterior.converged:
            yield "the fit has not converged."
        expected = {
            "cohort": history.cohort,
            "closes": interim.newly_futile_pairs(history, self._posterior),
            "data_hash": _last_data_hash(history),
        }
        yield from _mismatches(entry, expected)

    def _look_faults(self, history: History, entry: LogEntry) -> Iterator[str]:
        """Yield what is wrong with a look's timing, p-values, boundaries and closed pairs."""
        by = history.design.looks_by
        progress = entry["progress"]
        monitoring = history.monitoring
        if monitoring is None or not looks.is_due(history, progress):
            yield "no look was due."
            return
        logged = np.array([entry["information"], entry["p_values"]], float)
        expected: LogEntry = {"data_hash": _last_data_hash(history)}
        if by == "patients":
            expected["progress"] = history.n_enrolled
        if self._enrolled is None:
            self.notes.append(
                f"The data of look {entry['number']} were not given, so its boundaries were "
                "recomputed and its p-values were not."
            )
        else:
            data = looks.dataset_of(history, self._enrolled)
            if data:
                self.fitted = interim.interim_trial(history, self._enrolled)
            if by == "events":
                expected["progress"] = looks.events_in(data)
            recomputed = np.array(monitoring.measure(data, history.look_seed))
            if not _arrays_agree(logged, recomputed):
                if _is_of_this_version(entry):
                    yield "the p-values are not those of these data."
                else:
                    self.notes.append(
                        f"The p-values of look {entry['number']} need version {entry['version']} "
                        "to be recomputed. Those of the log were used."
                    )
        information, p_values = logged
        expected = looks.look_entry(history, progress, information, p_values) | expected
        yield from _mismatches(entry, expected)

    def _end_faults(self, history: History, entry: LogEntry) -> Iterator[str]:
        """Yield what is wrong with an entry that ends the trial at its last event."""
        if entry["events"] < (history.design.max_events or np.inf):
            yield f"the design does not end at {entry['events']} events."
        if self._enrolled is not None:
            events = looks.events_in(looks.dataset_of(history, self._enrolled))
            yield from _mismatches(entry, {"events": events})

    def _allocation_faults(self, history: History, entry: LogEntry) -> Iterator[str]:
        """Yield each rule that an allocation breaks, and how it differs from a recomputed one."""
        key = id_key(entry["patient"])
        if key in history.allocations or key in history.earlier:
            yield f"{entry['patient']!r} had an arm already."
        if entry["number"] != history.n_enrolled + 1:
            yield f"this is patient {entry['number']}, after {history.n_enrolled}."
            history.n_enrolled = int(entry["number"]) - 1
        if refusal := history.refusal(entry):
            yield f"{entry['patient']!r} was allocated, though {REFUSALS[refusal]}."
        if history.design.looks_by == "patients" and looks.is_due(history, history.n_enrolled):
            yield f"no look precedes patient {entry['number']}."
        superiority = None
        if history.fit_is_due:
            yield f"no fit precedes cohort {history.cohort}."
        elif history.has_fits:
            superiority = entry["superiority"]
            if self._has_fit:
                superiority = interim.superiority(history.design, self._posterior, entry)
        yield from _mismatches(entry, history.allocation(entry, superiority))


def _is_of_this_version(entry: LogEntry) -> bool:
    return bool(entry["version"] == version("basketppmx"))


def _last_data_hash(history: History) -> str | None:
    return history.last_data.get("data_hash") if history.last_data else None


def _mismatches(entry: LogEntry, expected: LogEntry) -> Iterator[str]:
    """Yield a clause for each key of `expected` that has another value in the entry."""
    for key, value in expected.items():
        logged = entry.get(key)
        if not _values_agree(logged, value):
            yield f"{key} is {logged!r} in the log, and {value!r} when recomputed."


def _values_agree(first: object, second: object) -> bool:
    """Return whether two JSON values are equal, but for the rounding of floats."""
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_values_agree, first, second))
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(
            _values_agree(first[key], second[key]) for key in first
        )
    if isinstance(first, float) and isinstance(second, float):
        return abs(first - second) < _TOLERANCE
    return first == second


def _same_patients(first: Trial, second: Trial) -> bool:
    def arrays(trial: Trial) -> tuple[Any, ...]:
        data = data_of(trial)
        return (data.outcome, data.event, data.treated, *data.patients)

    return all(map(_arrays_agree, arrays(first), arrays(second)))


def _same_draws(first: Posterior, second: Posterior) -> bool:
    return all(
        map(_arrays_agree, first.draws.to_arrays().values(), second.draws.to_arrays().values())
    )


def _arrays_agree(first: Any, second: Any) -> bool:
    if first.shape != second.shape:
        return False
    return np.allclose(first, second, rtol=1e-6, atol=_TOLERANCE, equal_nan=True)
