"""One request for allocations: the checks, fits and draws that it takes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from basketppmx._cells.repeats import id_key
from basketppmx._checks import warn
from basketppmx._design.design import Design
from basketppmx._design.settings import differences
from basketppmx._labels import listing
from basketppmx._live import interim
from basketppmx._live.history import History, Patient, design_entry
from basketppmx._live.intake import Arrivals, Data
from basketppmx._live.log import Entry, Log, as_logged
from basketppmx._model.posterior import Posterior
from basketppmx._trial.options import Reading
from basketppmx._trial.outcomes import TooEarly
from basketppmx._trial.trial import data_of
from ppmx_core import InputError


@dataclass
class Request:
    """Its entries are logged together at the end, so an error logs none."""

    log: Log
    history: History
    arrivals: Arrivals
    data: Data | None
    max_sweeps: int | None
    refit: bool
    amend: bool
    entries: list[Entry]
    notes: list[str]
    _lacking: list[str] | None = None  # The log's earlier patients who are not in the data.
    _posteriors: dict[str | None, Posterior | None] = field(default_factory=dict)
    _covariates: dict[str | None, list[dict[str, Any]]] = field(default_factory=dict)

    def check_settings(self, design: Design, reading: Reading) -> None:
        history = self.history
        history.check_arms(reading)
        found = list(differences(as_logged(history.design), as_logged(design)))
        if history.fit:
            before = history.fit["analysis"]
            now = self.data.analysis if self.data else before | {"covariates": reading.kinds}
            found += [
                f"{k} is {before[k]!r} there and {now[k]!r} here"
                for k in before  # An earlier version logged fewer.
                if now[k] != before[k]
            ]
        if found and not self.amend:
            raise InputError(
                f"This is not what {self.log.path} has followed: {listing(found)}. Give the same, "
                "or if the trial has been amended, say so with amend (--amend)."
            )
        if found:
            self._add(design_entry("amendment", design))
            history.check_arms(reading)
            self.notes.append(f"The amendment is logged: {listing(found)}.")

    def answer(self, row: int, patient: Patient) -> Entry:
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
        due = history.fit_is_due or (self.refit and history.has_fits)
        if due and not history.refusal(patient):
            self._fit()
        if refusal := history.refusal(patient):
            return {"patient": name, "arm": None, "status": refusal}
        posterior = self._posterior() if history.has_fits else None
        if posterior is not None and history.fit is not None:
            if (file := history.fit["file"]) not in self._covariates:
                self._covariates[file] = self.arrivals.covariates(data_of(posterior.trial).baseline)
            patient = patient | {"covariates": self._covariates[file][row]}
        superiority = interim.superiority(history.design, posterior, patient)
        self._add(history.allocation(patient, superiority))
        return self.entries[-1] | {"status": "allocated"}

    @property
    def _without_a_fit(self) -> str:
        return "is randomized equally" if self.history.arms[0] is not None else "closes no pair"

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
        except TooEarly as error:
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
        inputs = {"data_hash": data.hashes["data_hash"], "analysis": data.analysis}
        inputs["max_sweeps"] = self.max_sweeps
        self._add({"kind": "fit", "cohort": cohort, "closes": closes} | inputs | stored)
        self._posteriors[stored["file"]], self.refit = posterior, False
        if closes:
            warn(f"Closed for futility: {listing((f'({m}, {t})' for m, t in closes), 100)}.")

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
