"""Allocating new patients by a design, once each, with every step in the log."""

from __future__ import annotations

import os
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from basketppmx._checks import check_whole, warn
from basketppmx._data.files import Source
from basketppmx._data.options import Reading
from basketppmx._data.outcomes import TooEarly
from basketppmx._data.patients import id_key
from basketppmx._design.design import Design
from basketppmx._design.file import DesignSource, read_design
from basketppmx._design.settings import differences, from_table
from basketppmx._labels import as_key, listing
from basketppmx._live import interim
from basketppmx._live.history import REFUSALS, History, Patient, design_entry
from basketppmx._live.intake import Arrivals, Data, arms_of
from basketppmx._live.log import Entry, Log, as_logged
from basketppmx._model.posterior import Posterior
from ppmx_core import InputError

_SHOWN = {"number": "Int64", "cohort": "Int64", "superiority": "float", "probability": "float"}


def enroll(
    design: Design | DesignSource,
    patients: Source | None,
    new_patients: Source,
    log: str | os.PathLike[str],
    *,
    seed: int | None = None,
    refit: bool = False,
    amend: bool = False,
    max_sweeps: int | None = None,
    new_sheet: str | int | None = None,
    tell: Callable[[str], object] | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Allocate the new patients of a live trial by its design, and log each before it is shown.

    A patient who is in the log gets the logged arm. The fit that precedes a cohort is made when
    its first patient comes, is kept beside the log, and serves the whole cohort.

    This is research software, and not a validated randomization system.

    Parameters
    ----------
    design : Design or path
    patients : path, DataFrame or None
        Those enrolled so far, with IDs. They are needed only when a fit is due. Any who have an
        arm and are not in the log count toward the run-in and the maximum size.
    new_patients : path or DataFrame
        In order of arrival, with IDs and the mutation, tumor and covariate columns.
    log : path
        The first call starts it, and a folder beside it whose name ends in .files.
    seed : int, optional
        Of a new log. By default one is drawn. Whoever knows it can foresee the random numbers.
    refit : bool
        Fit again in mid-cohort, as after a correction of the data.
    amend : bool
        Accept and log a change of the design or of what is fitted, or patients who were randomized
        outside the log while some of its own are missing.
    max_sweeps : int, optional
        As in `fit`.
    new_sheet : str or int, optional
        The sheet of `new_patients`.
    tell : callable, optional
        Is given each note on what was read and fitted, such as `print`.
    **reading
        The arguments of `read_trial`, with `cutoff` among them. A new log takes the labels of its
        arms from `treated` and `control`.

    Returns
    -------
    DataFrame
        patient, number, cohort (0 in the run-in), superiority (NaN under equal randomization),
        probability, arm and status. That is "allocated", "repeated" for one who was in the log,
        or, with no arm and a warning, "excluded", "closed" or "full".

    Raises
    ------
    InputError
        Also if a fit has not converged, or the log has been edited. Nobody is then allocated.
    """
    design = design if isinstance(design, Design) else read_design(design)
    options = from_table(Reading, reading)
    seed = None if seed is None else check_whole("seed", seed, 0)
    data = None if patients is None else Data.open(patients, options)
    arrivals = Arrivals(new_patients, options, new_sheet, data)
    book, notes = Log(log), list[str]()
    with book.locked() as contents:
        entries = list(contents.entries.values())
        if fresh := not entries:
            start = {"seed": secrets.randbits(53) if seed is None else seed}
            entries = [design_entry("start", design) | start | {"arms": arms_of(options, data)}]
            if seed is None:
                notes.append(f"Drew the seed {start['seed']}. Keep it from those who enroll.")
        history = History.start(entries[0])
        for entry in entries[1:]:
            history.take(entry)
        if seed not in (None, history.seed):
            warn(f"The seed {seed} is not used. A trial keeps the one in its log.")
        call = _Call(
            book, history, arrivals, data, max_sweeps, refit, amend, entries[:fresh], notes
        )
        call.check_settings(design, options)
        rows = [call.answer(row, one) for row, one in enumerate(arrivals.patients(design))]
        book.append(contents, call.entries)
    if tell:
        for note in (*arrivals.table.notes, *notes):
            tell(note)
    for status, reason in REFUSALS.items():
        if refused := [row["patient"] for row in rows if row["status"] == status]:
            warn(f"No arm is given to {listing(map(repr, refused))}: {reason}.")
    columns = ["patient", *_SHOWN, "arm", "status"]
    return pd.DataFrame(rows, arrivals.table.cells.index, columns, object).astype(_SHOWN)


@dataclass
class _Call:
    """One request. Its entries are logged together at the end, so an error logs none."""

    log: Log
    history: History
    arrivals: Arrivals
    data: Data | None
    max_sweeps: int | None
    refit: bool
    amend: bool
    entries: list[Entry]
    notes: list[str]
    _lacking: list[str] | None = (
        None  # Those of the log, before this call, who are not in the data.
    )
    _posteriors: dict[str | None, Posterior | None] = field(default_factory=dict)
    _covariates: dict[str | None, list[dict[str, Any]]] = field(default_factory=dict)

    def check_settings(self, design: Design, reading: Reading) -> None:
        history = self.history
        for role, logged in zip(("control", "treated"), history.arms, strict=True):
            if (given := getattr(reading, role)) is not None and as_key(given) != as_key(logged):
                raise InputError(f"{role} is {given!r}, and the log's is {logged!r}. Leave it out.")
        found = list(differences(as_logged(history.design), as_logged(design)))
        if history.fit:
            before = history.fit["analysis"]
            now = self.data.analysis if self.data else before | {"covariates": reading.kinds}
            found += [
                f"{k} is {before[k]!r} there and {now[k]!r} here"
                for k in now
                if now[k] != before[k]
            ]
        if found and not self.amend:
            raise InputError(
                f"This is not what {self.log.path} has followed: {listing(found)}. Give the same, "
                "or if the trial has been amended, say so with amend (--amend)."
            )
        if found:
            self._add(design_entry("amendment", design))
            self.notes.append(f"The amendment is logged: {listing(found)}.")

    def answer(self, row: int, patient: Patient) -> Entry:
        history, name = self.history, patient["patient"]
        if logged := history.allocations.get(id_key(name)):
            if (logged["tumor"], set(logged["mutations"])) != (
                patient["tumor"],
                set(patient["mutations"]),
            ):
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
        if not history.refusal(patient) and (
            history.fit_is_due or (self.refit and history.has_fits)
        ):
            self._fit()
        if refusal := history.refusal(patient):
            return {"patient": name, "arm": None, "status": refusal}
        posterior = self._posterior() if history.has_fits else None
        if posterior is not None and history.fit is not None:
            if (file := history.fit["file"]) not in self._covariates:
                self._covariates[file] = self.arrivals.covariates(posterior.trial._baseline)
            patient = patient | {"covariates": self._covariates[file][row]}
        self._add(
            history.allocation(patient, interim.superiority(history.design, posterior, patient))
        )
        return self.entries[-1] | {"status": "allocated"}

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
        if earlier or any(
            str(last.get(key)) != str(entry[key]) for key in entry if key != "earlier"
        ):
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
            warn(f"Cohort {cohort} is randomized equally, since the data allow no fit. {error}")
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
        self._add(
            {
                "kind": "fit",
                "cohort": cohort,
                "closes": closes,
                "data_hash": data.hashes["data_hash"],
            }
            | {"analysis": data.analysis, "max_sweeps": self.max_sweeps}
            | stored
        )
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
                warn(f"Cohort {entry['cohort']} had no fit, and is randomized equally. {again}")
        return self._posteriors[entry["file"]]
