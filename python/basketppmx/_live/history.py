"""A live trial so far, and what its design then says. Allocating and verifying both go by this."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from basketppmx._cells.repeats import id_key
from basketppmx._decision.allocation import randomize
from basketppmx._design.design import Design, baskets_of, cohort_after, has_interims, plain_chance
from basketppmx._design.settings import from_table
from basketppmx._labels import as_key
from basketppmx._live.log import Entry, as_logged, hash_of
from basketppmx._trial.enrollment import Logged
from basketppmx._trial.options import Reading
from ppmx_core import InputError

Patient = dict[str, Any]  # patient, tumor, mutations, untested and covariates.

REFUSALS = {
    "excluded": "the design excludes their pair, or they have none of its mutations",
    "closed": "their pair was closed for futility",
    "full": "the trial has reached its maximum size",
}


@dataclass
class History:
    seed: int
    arms: list[Any]  # Control, then treated.
    design: Design
    design_hash: str
    enrolled: int = 0
    allocations: dict[str, Entry] = field(default_factory=dict)  # By the key of the ID.
    earlier: set[str] = field(default_factory=set)  # Those who were randomized outside this log.
    closed: set[tuple[str, str]] = field(default_factory=set)
    data: Entry | None = None  # The latest of each kind.
    fit: Entry | None = None

    @classmethod
    def start(cls, entry: Entry) -> History:
        design = from_table(Design, entry["design"])
        return cls(entry["seed"], entry["arms"], design, hash_of(entry["design"]))

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> History:
        history = cls.start(entries[0])
        for entry in entries[1:]:
            history.take(entry)
        return history

    def take(self, entry: Entry) -> None:
        match entry["kind"]:
            case "amendment":
                self.design, self.fit = from_table(Design, entry["design"]), None
                self.design_hash = hash_of(entry["design"])
            case "data":
                self.data = entry
                self.earlier.update(map(id_key, entry["earlier"]))
                self.enrolled += len(entry["earlier"])
            case "fit":
                self.fit = entry
                self.closed.update(map(tuple, entry["closes"]))
            case "allocation":
                self.allocations[id_key(entry["patient"])] = entry
                self.enrolled = entry["number"]
            case kind:
                raise ValueError(f"the kind {kind!r} is unknown")

    @property
    def cohort(self) -> int:
        """Of the next patient. The run-in is 0."""
        return int(cohort_after(self.design, self.enrolled))

    @property
    def has_fits(self) -> bool:
        return has_interims(self.design) and self.cohort > 0

    @property
    def fit_is_due(self) -> bool:
        return self.has_fits and (self.fit is None or self.fit["cohort"] != self.cohort)

    @property
    def fit_seed(self) -> int:
        return self._random_bits(f"fit {self.cohort}")

    @property
    def logged(self) -> dict[str, Logged]:
        """How each of its own patients was randomized, by the key of the ID."""
        return {k: Logged(one["probability"], one["number"]) for k, one in self.allocations.items()}

    def check_arms(self, reading: Reading) -> None:
        if (self.arms[0] is None) != (self.design.reference is not None):
            raise InputError(
                "A trial cannot change between one arm and two. Give the design that the log has "
                "followed, or start a new log."
            )
        for role, logged in zip(("control", "treated"), self.arms, strict=True):
            if (given := getattr(reading, role)) is not None and as_key(given) != as_key(logged):
                raise InputError(f"{role} is {given!r}, and the log's is {logged!r}. Leave it out.")

    def refusal(self, patient: Patient) -> str | None:
        """A key of `REFUSALS`, if the next place cannot go to this patient."""
        pairs = {(mutation, patient["tumor"]) for mutation in patient["mutations"]}
        if not pairs or pairs & set(self.design.excluded):
            return "excluded"
        if pairs <= self.closed:
            return "closed"
        return "full" if self.enrolled >= baskets_of(self.design).size else None

    def allocation(self, patient: Patient, superiority: float | None) -> Entry:
        """The next place, given to this patient. Its random number depends on the place alone."""
        design, number, probability = self.design, self.enrolled + 1, plain_chance(self.design)
        uniform = self._random_bits(f"patient {number}") / 2**53
        if superiority is not None:
            drawn = randomize(np.array(superiority), np.array(uniform), design.p0, design.p1)
            probability = float(drawn[0])
        data = self.fit if self.has_fits else self.data
        return {
            "kind": "allocation",
            "patient": patient["patient"],
            "number": number,
            "cohort": self.cohort,
            "superiority": superiority,
            "probability": probability,
            "random_number": uniform,
            "arm": self.arms[uniform < probability],
            **{key: patient[key] for key in ("tumor", "mutations", "untested", "covariates")},
            "seed": self.seed,
            "data_hash": data and data["data_hash"],
            "design_hash": self.design_hash,
        }

    def _random_bits(self, use: str) -> int:
        """53 of them. Unlike numpy's streams, a hash can be checked in any language, for ever."""
        return int.from_bytes(hashlib.sha256(f"{self.seed} {use}".encode()).digest()[:8]) >> 11


def design_entry(kind: str, design: Design) -> Entry:
    settings = as_logged(design)
    return {"kind": kind, "design": settings, "design_hash": hash_of(settings)}
