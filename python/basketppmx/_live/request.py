"""One request for allocations: the checks, looks, fits and draws that it takes."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from basketppmx._analysis.posterior.posterior import Posterior
from basketppmx._checks import warn
from basketppmx._data.dataset import Dataset
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.reading.outcomes import TooFewOutcomesError
from basketppmx._data.tables.duplicates import id_key
from basketppmx._data.trial import data_of
from basketppmx._design.design import Design, schedule_of
from basketppmx._design.looks import LookSchedule
from basketppmx._design.settings import differences
from basketppmx._labels import listing
from basketppmx._live import interim, looks
from basketppmx._live.history import History, Patient, design_entry, pairs_of
from basketppmx._live.intake import EnrolledPatients, NewPatients
from basketppmx._live.log import Entry, Log, as_logged
from ppmx_core import InputError


@dataclass
class Request:
    """Its entries are logged together at the end, so an error logs none."""

    log: Log
    history: History
    data: EnrolledPatients | None
    max_sweeps: int | None
    refit: bool
    amend: bool
    elapsed: float | None
    entries: list[Entry]
    notes: list[str]
    _news: list[str] = field(default_factory=list)
    _too_early: list[str] = field(default_factory=list)  # Why the data allow no look.
    _lacking: list[str] | None = None  # The log's earlier patients who are not in the data.
    _posteriors: dict[str | None, Posterior | None] = field(default_factory=dict)
    _covariates: dict[str | None, list[dict[str, Any]]] = field(default_factory=dict)

    def check_settings(self, design: Design, reading: ReadOptions) -> None:
        history = self.history
        history.check_arms(reading)
        found = list(differences(as_logged(history.design), as_logged(design)))
        if before := history.analysis:
            now = self.data.analysis if self.data else before | {"covariates": reading.kinds}
            found += [
                f"{k} is {before[k]!r} there and {now[k]!r} here"
                for k in before  # An earlier version logged fewer.
                if now[k] != before[k]
            ]
        if self.data and (other := looks.other_outcome(history, self.data)):
            raise InputError(
                f"This is not the outcome that the looks have tested: {other}. That cannot be "
                "amended. Give the columns that the log has followed."
            )
        if found and not self.amend:
            raise InputError(
                f"This is not what {self.log.path} has followed: {listing(found)}. Give the same, "
                "or if the trial has been amended, say so with amend (--amend)."
            )
        if self.elapsed is not None and design.looks_by != "time":
            raise InputError(
                f"elapsed is given, and the design's looks_by is {design.looks_by!r}. Leave it out."
            )
        if found:
            self._check_amendment(design)
            self._add(design_entry("amendment", design))
            history.check_arms(reading)
            self.notes.append(f"The amendment is logged: {listing(found)}.")

    def look(self) -> float:
        """Take one if it is due, and end the trial at its last event. It gives the progress."""
        self._take_data()
        history, schedule = self.history, schedule_of(self.history.design)
        last = history.design.max_events
        if last and not history.ended and (events := self._events(last)) >= last:
            self._add({"kind": "end", "events": events, **self._inputs})
            self._news.append(
                f"The trial has {events:,} events, and so has ended. Its final analysis is due."
            )
        if schedule is None:
            return history.enrolled
        progress = self._progress(schedule)
        if not history.ended and looks.is_due(history, progress):
            self._take_look(progress)
        return progress

    def announce(self) -> None:
        """Of what has closed or ended. It waits until no error can keep that out of the log."""
        for text in self._news:
            warn(text)

    def answer(self, arrivals: NewPatients, row: int, patient: Patient) -> Entry:
        history, name = self.history, patient["patient"]
        if logged := history.allocations.get(id_key(name)):
            same_mutations = set(logged["mutations"]) == set(patient["mutations"])
            if not same_mutations or logged["tumor"] != patient["tumor"]:
                warn(
                    f"The log has {name!r} with {listing(logged['mutations'])} and "
                    f"{logged['tumor']}, and gives that allocation. If this is another patient, "
                    "give them a new ID."
                )
            return logged | {"patient": name, "status": "repeated"}
        self._take_data()
        if id_key(name) in history.earlier:
            raise InputError(
                f"{name!r} has an arm among the patients so far, though not from this log. "
                "Leave them out of the new patients, or correct the ID."
            )
        if history.design.cap and history.earlier and "outside" not in (history.data or {}):
            raise InputError(
                "The cap must count the patients who were randomized outside the log. Give the "
                "patients so far (--data)."
            )
        if self.data or not history.refusal(patient):
            self.look()
        due = history.fit_is_due or (self.refit and history.has_fits)
        if due and not history.refusal(patient):
            self._fit()
        if refusal := history.refusal(patient):
            return {"patient": name, "arm": None, "status": refusal}
        posterior = self._posterior() if history.has_fits else None
        if posterior is not None and history.fit is not None:
            if (file := history.fit["file"]) not in self._covariates:
                self._covariates[file] = arrivals.covariates(data_of(posterior.trial).baseline)
            patient = patient | {"covariates": self._covariates[file][row]}
        superiority = interim.superiority(history.design, posterior, patient)
        self._add(history.allocation(patient, superiority))
        return self.entries[-1] | {"status": "allocated"}

    @property
    def _without_a_fit(self) -> str:
        return "is randomized equally" if self.history.arms[0] is not None else "closes no pair"

    @property
    def _inputs(self) -> Entry:
        assert self.data is not None
        return {"data_hash": self.data.hashes["data_hash"], "analysis": self.data.analysis}

    @cached_property
    def _dataset(self) -> Dataset | None:
        if self.data is None:
            raise InputError(
                f"After {self.history.enrolled:,} patients, a look or the trial's last event may "
                "be due. That needs the patients so far. Give them (--data)."
            )
        return looks.dataset_of(self.history, self.data, self._too_early)

    def _events(self, wanted: float) -> int:
        """There can be no more than patients, so until then no data are needed."""
        if self.data is None and self.history.enrolled < wanted:
            return 0
        return looks.events_in(self._dataset)

    def _progress(self, schedule: LookSchedule) -> float:
        history, elapsed = self.history, self.elapsed
        if schedule.by != "time":
            return (
                history.enrolled if schedule.by == "patients" else self._events(schedule.looks[0])
            )
        last = history.looks[-1]["progress"] if history.looks else 0
        if elapsed is None or elapsed < last:
            raise InputError(
                "The design's looks go by time. Give elapsed (--elapsed), the time since the trial "
                f"opened, in the design's unit.{f' The last look was at {last:g}.' * bool(last)}"
            )
        late = (
            f"elapsed is {elapsed:g}, past the planned end of {schedule.end:g}, so the looks that "
            "are left are not taken. Check its unit."
        )
        if elapsed >= schedule.end and last < schedule.looks[-1] and late not in self._news:
            self._news.append(late)
        return elapsed

    def _take_look(self, progress: float) -> None:
        history, monitoring = self.history, self.history.monitoring
        assert monitoring is not None
        if any(entry["kind"] == "look" for entry in self.entries):
            raise InputError(
                f"Another look is due after patient {history.enrolled:,}, and would have the same "
                "data as the last. Ask for the patients up to there, and for the rest with new "
                "data."
            )
        measures = monitoring.measure(self._dataset, history.look_seed)
        assert self.data is not None
        if absent := self.data.lacks(history, outside=True):
            warn(f"The look lacks {len(absent):,} patient(s) of the log: {listing(absent, 5)}.")
        self._add(entry := looks.look_entry(history, progress, *measures) | self._inputs)
        self.notes.append(f"Look {entry['number']} for efficacy is taken, and logged.")
        for why in self._too_early:
            warn(f"Look {entry['number']} tests nothing, since the data allow no test. {why}")
        self._note_closing("efficacy", entry["closes"])

    def _note_closing(self, why: str, pairs: list[list[str]]) -> None:
        if pairs:
            named = listing((f"({mutation}, {tumor})" for mutation, tumor in pairs), 100)
            self._news.append(f"Closed for {why}: {named}.")

    def _check_amendment(self, design: Design) -> None:
        """Of what would make the trial's past untrue."""
        history = self.history
        for key in looks.FIXED_BY_A_LOOK if history.looks else ():
            if getattr(design, key) != getattr(history.design, key):
                raise InputError(
                    f"{key} cannot be amended, since look {history.looks[0]['number']} has spent "
                    "error by it. Give the one that the log has followed."
                )
        reranked = design.priority != history.design.priority
        for one in history.allocations.values():
            if reranked and pairs_of(design, one) != history.pairs_of(one):
                raise InputError(
                    f"priority cannot be so amended, since {one['patient']!r} would count in "
                    "another pair than they were allocated in. Keep the order of their mutations."
                )

    def _add(self, entry: Entry) -> None:
        self.entries.append(entry)
        self.history.take(entry)

    def _take_data(self) -> None:
        """Once in a call, and only if someone is to be allocated."""
        if self.data is None or self._lacking is not None:
            return
        entry, last = self.data.entry(self.history), self.history.data or {}
        earlier, self._lacking = entry["earlier"], self.data.lacks(self.history)
        if earlier and self._lacking and not self.amend:
            raise InputError(
                f"The data have patients whom the log lacks ({listing(earlier, 5)}), and lack some "
                f"that it has ({listing(self._lacking, 5)}). If they are the same, correct "
                "their IDs. If the first were randomized outside the log, give amend (--amend)."
            )
        # As text, since the order of covariates counts.
        changed = any(str(last.get(key)) != str(entry[key]) for key in entry.keys() - {"earlier"})
        if earlier or changed:
            self._add(entry)
        if earlier:
            names = listing(earlier, 5)
            self.notes.append(
                f"{len(earlier):,} patient(s) were randomized outside the log: {names}."
            )

    def _fit(self) -> None:
        history, data, cohort = self.history, self.data, self.history.cohort
        if data is None:
            raise InputError(
                f"Patient {history.enrolled + 1} is in cohort {cohort}, whose fit needs the "
                "patients so far. Give them (--data)."
            )
        if absent := self._lacking:
            warn(f"The fit lacks {len(absent):,} patient(s) of the log: {listing(absent, 5)}.")
        posterior, stored = None, {"file": None, "file_hash": None}
        try:
            trial = interim.interim_trial(history, data)
        except TooFewOutcomesError as error:
            warn(f"Cohort {cohort} {self._without_a_fit}, since the data allow no fit. {error}")
        else:
            posterior = interim.fit_interim(history, trial, self.max_sweeps)
            if not posterior.converged:
                raise InputError(
                    f"Nothing is allocated, because the fit for cohort {cohort} has not converged "
                    f"in {posterior.sweeps:,} sweeps. Raise max_sweeps (--max-sweeps)."
                )
            stored = interim.store_fit(self.log, cohort, posterior)
            self.notes.append(f"Cohort {cohort} is allocated from a new fit, of {trial}")
        closes = interim.closes(history, posterior)
        inputs = self._inputs | {"max_sweeps": self.max_sweeps}
        self._add({"kind": "fit", "cohort": cohort, "closes": closes} | inputs | stored)
        self._posteriors[stored["file"]], self.refit = posterior, False
        self._note_closing("futility", closes)

    def _posterior(self) -> Posterior | None:
        entry = self.history.fit
        assert entry is not None
        if entry["file"] not in self._posteriors:
            try:
                self._posteriors[entry["file"]] = interim.stored_fit(self.log, entry)
            except InputError as error:
                raise InputError(
                    f"{error} Restore it, or fit again with refit (--refit)."
                ) from None
            again = "To fit again, give refit (--refit)."
            if entry["file"]:
                self.notes.append(
                    f"Cohort {entry['cohort']} keeps the fit of {entry['time']}. {again}"
                )
            else:
                warn(f"Cohort {entry['cohort']} had no fit, and {self._without_a_fit}. {again}")
        return self._posteriors[entry["file"]]
