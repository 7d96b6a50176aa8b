"""A request makes the checks, looks, fits and draws of one call of `enroll` or `take_look`."""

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
from basketppmx._design.design import Design, comparison_for, schedule_of
from basketppmx._design.looks import LookSchedule
from basketppmx._design.settings import differences
from basketppmx._labels import listing
from basketppmx._live import interim, looks
from basketppmx._live.history import History, Patient, design_entry, pairs_of
from basketppmx._live.intake import EnrolledPatients, NewPatients
from basketppmx._live.log import Log, LogEntry, as_logged
from ppmx_core import InputError


@dataclass
class Request:
    """A request moves a trial's history on, and gathers the `entries` that record this.

    They are logged together at the end, so an error logs none. `enrolled` has the patients so far,
    if they were given, and `notes` are for the user. The other settings are those of `enroll`.
    """

    log: Log
    history: History
    enrolled: EnrolledPatients | None
    max_sweeps: int | None
    refit: bool
    amend: bool
    elapsed: float | None
    entries: list[LogEntry]
    notes: list[str]
    _announcements: list[str] = field(default_factory=list)
    _reasons_for_no_test: list[str] = field(default_factory=list)
    # The log's own patients whom the data lack. This is None until the data have been checked.
    _absent: list[str] | None = None
    # These two are kept by the name of the fit's file.
    _posteriors: dict[str | None, Posterior | None] = field(default_factory=dict)
    _covariates: dict[str | None, list[dict[str, Any]]] = field(default_factory=dict)

    def check_settings(self, design: Design, options: ReadOptions) -> None:
        """Refuse a design or options that differ from the log's, or with `amend` log the change."""
        history = self.history
        history.check_arms(options)
        changes = list(differences(as_logged(history.design), as_logged(design)))
        changes += self._changes_of_analysis(options)
        differing = looks.outcome_differences(history, self.enrolled) if self.enrolled else ""
        if differing:
            raise InputError(
                f"This is not the outcome that the looks have tested: {differing}. That cannot be "
                "amended. Give the columns that the log has followed."
            )
        if changes and not self.amend:
            raise InputError(
                f"This is not what {self.log.path} has followed: {listing(changes)}. Give the "
                "same, or if the trial has been amended, say so with amend (--amend)."
            )
        if self.elapsed is not None and design.looks_by != "time":
            raise InputError(
                f"elapsed is given, and the design's looks_by is {design.looks_by!r}. Leave it out."
            )
        if changes:
            self._check_amendment(design)
            self._add(design_entry("amendment", design))
            history.check_arms(options)
            self.notes.append(f"The amendment is logged: {listing(changes)}.")

    def look(self) -> float:
        """End the trial at its last event, or take a look if one is due. Return the progress.

        That is in the unit of the design's looks, and in patients if it has none.
        """
        self._log_data()
        history = self.history
        schedule = schedule_of(history.design)
        self._end_at_last_event()
        if schedule is None:
            return history.n_enrolled
        progress = self._progress(schedule)
        if not history.ended and looks.is_due(history, progress):
            self._take_look(progress)
        return progress

    def announce(self) -> None:
        """Warn of what has closed or ended.

        Call this last, when no other error can keep those events out of the log.
        """
        for text in self._announcements:
            warn(text)

    def answer(self, arrivals: NewPatients, row: int, patient: Patient) -> LogEntry:
        """Return a patient's allocation with its status, after any look or fit that is due.

        `row` is their place in `arrivals`. A patient who is in the log gets the logged allocation,
        and one who is refused gets no arm.
        """
        history = self.history
        name = patient["patient"]
        if logged := history.allocations.get(id_key(name)):
            same_mutations = set(logged["mutations"]) == set(patient["mutations"])
            if not same_mutations or logged["tumor"] != patient["tumor"]:
                warn(
                    f"The log has {name!r} with {listing(logged['mutations'])} and "
                    f"{logged['tumor']}, and gives that allocation. If this is another patient, "
                    "give them a new ID."
                )
            return logged | {"patient": name, "status": "repeated"}
        self._log_data()
        if id_key(name) in history.earlier:
            raise InputError(
                f"{name!r} has an arm among the patients so far, though not from this log. "
                "Leave them out of the new patients, or correct the ID."
            )
        if history.design.cap and history.earlier and "outside" not in (history.last_data or {}):
            raise InputError(
                "The cap must count the patients who were randomized outside the log. Give the "
                "patients so far (--data)."
            )
        # A look or a fit may close the patient's pair, so `refusal` is asked again after each.
        if self.enrolled or not history.refusal(patient):
            self.look()
        needs_fit = history.fit_is_due or (self.refit and history.has_fits)
        if needs_fit and not history.refusal(patient):
            self._fit()
        if refusal := history.refusal(patient):
            return {"patient": name, "arm": None, "status": refusal}
        posterior = self._posterior() if history.has_fits else None
        if posterior is not None and history.last_fit is not None:
            file = history.last_fit["file"]
            if file not in self._covariates:
                self._covariates[file] = arrivals.covariates(data_of(posterior.trial).baseline)
            patient = patient | {"covariates": self._covariates[file][row]}
        superiority = interim.superiority(history.design, posterior, patient)
        self._add(history.allocation(patient, superiority))
        return self.entries[-1] | {"status": "allocated"}

    @property
    def _without_a_fit(self) -> str:
        """Return what happens to a cohort that has no fit, as words that follow "Cohort 2"."""
        has_control = comparison_for(self.history.design).has_control
        return "is randomized equally" if has_control else "closes no pair"

    @property
    def _input_fields(self) -> dict[str, Any]:
        """Return the keys by which an entry records the data and the options that it used."""
        assert self.enrolled is not None
        return {"data_hash": self.enrolled.hashes["data_hash"], "analysis": self.enrolled.analysis}

    @cached_property
    def _dataset(self) -> Dataset | None:
        """Return the data for a look, or None if they have too few outcomes."""
        if self.enrolled is None:
            raise InputError(
                f"After {self.history.n_enrolled:,} patients, a look or the trial's last event may "
                "be due. That needs the patients so far. Give them (--data)."
            )
        return looks.dataset_of(self.history, self.enrolled, self._reasons_for_no_test)

    def _changes_of_analysis(self, options: ReadOptions) -> list[str]:
        """Return a phrase for each option that has changed since the last fit or look."""
        before = self.history.analysis
        if not before:
            return []
        # Without the patients so far, only the covariates matter.
        now = self.enrolled.analysis if self.enrolled else before | {"covariates": options.kinds}
        return [
            f"{key} is {before[key]!r} there and {now[key]!r} here"
            for key in before  # An earlier version logged fewer options.
            if now[key] != before[key]
        ]

    def _end_at_last_event(self) -> None:
        """End the trial if it has reached the design's `max_events`."""
        max_events = self.history.design.max_events
        if not max_events or self.history.ended:
            return
        events = self._events(max_events)
        if events >= max_events:
            self._add({"kind": "end", "events": events, **self._input_fields})
            self._announcements.append(
                f"The trial has {events:,} events, and so has ended. Its final analysis is due."
            )

    def _events(self, wanted: float) -> int:
        """Return the events so far, or 0 if no data were given and `wanted` is out of reach.

        There can be no more events than patients, so until then no data are needed.
        """
        if self.enrolled is None and self.history.n_enrolled < wanted:
            return 0
        return looks.events_in(self._dataset)

    def _progress(self, schedule: LookSchedule) -> float:
        """Return how far the trial has come, in the unit of its looks."""
        if schedule.by == "patients":
            return self.history.n_enrolled
        if schedule.by == "events":
            return self._events(schedule.looks[0])
        elapsed = self.elapsed
        last = self.history.progress_at_last_look
        if elapsed is None or elapsed < last:
            hint = f" The last look was at {last:g}." if last else ""
            raise InputError(
                "The design's looks go by time. Give elapsed (--elapsed), the time since the trial "
                f"opened, in the design's unit.{hint}"
            )
        late = (
            f"elapsed is {elapsed:g}, past the planned end of {schedule.end:g}, so the looks that "
            "are left are not taken. Check its unit."
        )
        skips_looks = elapsed >= schedule.end and last < schedule.looks[-1]
        if skips_looks and late not in self._announcements:
            self._announcements.append(late)
        return elapsed

    def _take_look(self, progress: float) -> None:
        """Test the groups on the patients so far, and add the look's entry."""
        history = self.history
        monitoring = history.monitoring
        assert monitoring is not None
        if any(entry["kind"] == "look" for entry in self.entries):
            raise InputError(
                f"Another look is due after patient {history.n_enrolled:,}, and would have the "
                "same data as the last. Ask for the patients up to there, and for the rest with "
                "new data."
            )
        information, p_values = monitoring.measure(self._dataset, history.look_seed)
        assert self.enrolled is not None
        if absent := self.enrolled.absent_patients(history, outside=True):
            warn(f"The look lacks {len(absent):,} patient(s) of the log: {listing(absent, 5)}.")
        entry = looks.look_entry(history, progress, information, p_values) | self._input_fields
        self._add(entry)
        self.notes.append(f"Look {entry['number']} for efficacy is taken, and logged.")
        for why in self._reasons_for_no_test:
            warn(f"Look {entry['number']} tests nothing, since the data allow no test. {why}")
        self._announce_closing("efficacy", entry["closes"])

    def _announce_closing(self, why: str, pairs: list[list[str]]) -> None:
        """Have `announce` name the pairs that have just closed, if there are any."""
        if pairs:
            names = listing((f"({mutation}, {tumor})" for mutation, tumor in pairs), 100)
            self._announcements.append(f"Closed for {why}: {names}.")

    def _check_amendment(self, design: Design) -> None:
        """Refuse an amendment that would make the trial's past untrue."""
        history = self.history
        if history.looks:
            for key in looks.FIXED_BY_A_LOOK:
                if getattr(design, key) != getattr(history.design, key):
                    raise InputError(
                        f"{key} cannot be amended, since look {history.looks[0]['number']} has "
                        "spent error by it. Give the one that the log has followed."
                    )
        if design.priority == history.design.priority:
            return
        for allocation in history.allocations.values():
            if pairs_of(design, allocation) != history.pairs_of(allocation):
                raise InputError(
                    f"priority cannot be so amended, since {allocation['patient']!r} would count "
                    "in another pair than they were allocated in. Keep the order of their "
                    "mutations."
                )

    def _add(self, entry: LogEntry) -> None:
        """Keep an entry for the log, and apply it to the history at once."""
        self.entries.append(entry)
        self.history.apply(entry)

    def _log_data(self) -> None:
        """Check the patients so far against the log, and add an entry if they are new to it.

        This is done once in a request, and not at all if every new patient has an arm already.
        """
        if self.enrolled is None or self._absent is not None:
            return
        entry = self.enrolled.log_entry(self.history)
        earlier = entry["earlier"]
        self._absent = self.enrolled.absent_patients(self.history)
        if earlier and self._absent and not self.amend:
            raise InputError(
                f"The data have patients whom the log lacks ({listing(earlier, 5)}), and lack some "
                f"that it has ({listing(self._absent, 5)}). If they are the same, correct "
                "their IDs. If the first were randomized outside the log, give amend (--amend)."
            )
        last = self.history.last_data or {}
        # The values are compared as text, since the order of covariates counts.
        changed = any(str(last.get(key)) != str(entry[key]) for key in entry.keys() - {"earlier"})
        if earlier or changed:
            self._add(entry)
        if earlier:
            names = listing(earlier, 5)
            self.notes.append(
                f"{len(earlier):,} patient(s) were randomized outside the log: {names}."
            )

    def _fit(self) -> None:
        """Make and store the fit for the next patient's cohort, and add its entry."""
        history = self.history
        cohort = history.cohort
        if self.enrolled is None:
            raise InputError(
                f"Patient {history.n_enrolled + 1} is in cohort {cohort}, whose fit needs the "
                "patients so far. Give them (--data)."
            )
        if absent := self._absent:
            warn(f"The fit lacks {len(absent):,} patient(s) of the log: {listing(absent, 5)}.")
        posterior = None
        stored: dict[str, Any] = {"file": None, "file_hash": None}
        try:
            trial = interim.interim_trial(history, self.enrolled)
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
        closes = interim.newly_futile_pairs(history, posterior)
        self._add(
            {
                "kind": "fit",
                "cohort": cohort,
                "closes": closes,
                **self._input_fields,
                "max_sweeps": self.max_sweeps,
                **stored,
            }
        )
        self._posteriors[stored["file"]] = posterior
        self.refit = False  # One new fit serves the whole request.
        self._announce_closing("futility", closes)

    def _posterior(self) -> Posterior | None:
        """Return the present cohort's fit, or None if its data allowed none."""
        entry = self.history.last_fit
        assert entry is not None
        if entry["file"] not in self._posteriors:
            try:
                self._posteriors[entry["file"]] = interim.stored_fit(self.log, entry)
            except InputError as error:
                raise InputError(
                    f"{error} Restore it, or fit again with refit (--refit)."
                ) from None
            fix = "To fit again, give refit (--refit)."
            if entry["file"]:
                self.notes.append(
                    f"Cohort {entry['cohort']} keeps the fit of {entry['time']}. {fix}"
                )
            else:
                warn(f"Cohort {entry['cohort']} had no fit, and {self._without_a_fit}. {fix}")
        return self._posteriors[entry["file"]]
