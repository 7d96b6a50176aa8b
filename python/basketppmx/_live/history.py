"""A live trial so far, and what its design then says. Allocating and verifying both go by this."""

from __future__ import annotations

import hashlib
import operator
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from basketppmx._analysis.claims.monitoring import Monitoring
from basketppmx._analysis.decision.assignment import block_chance, randomize
from basketppmx._data.reading.enrollment import LoggedAllocation
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.tables.duplicates import id_key
from basketppmx._design.design import (
    Design,
    baskets_of,
    cohort_after,
    comparison_for,
    has_interims,
    monitoring_of,
    ranked_mutations,
)
from basketppmx._design.settings import from_table
from basketppmx._labels import as_key
from basketppmx._live.log import Entry, as_logged, hash_of
from ppmx_core import InputError

Patient = dict[str, Any]  # patient, tumor, mutations, untested and covariates.
Pair = tuple[str, str]

REFUSALS = {
    "excluded": "the design excludes their pair, or they have none of its mutations",
    "closed": "their pair was closed for futility or efficacy",
    "capped": "their pair has reached its cap",
    "full": "the trial has reached its maximum size, or its last event",
}


@dataclass
class History:
    seed: int
    arms: list[Any]  # Control, then treated.
    design: Design
    design_hash: str
    enrolled: int = 0
    allocations: dict[str, Entry] = field(default_factory=dict)  # By the key of the ID.
    earlier: dict[str, str] = field(default_factory=dict)  # The IDs of those from outside this log.
    closed: dict[Pair, str] = field(default_factory=dict)  # With why and when.
    sizes: Counter[Pair] = field(default_factory=Counter)  # Of the log's own patients.
    outside: Counter[Pair] = field(default_factory=Counter)  # Of the others, if there is a cap.
    blocks: dict[Pair, list[bool]] = field(default_factory=dict)  # The arms of each open one.
    looks: list[Entry] = field(default_factory=list)
    ended: bool = False  # By reaching its last event.
    analysis: Entry | None = None  # The columns of the last fit or look.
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
                design = from_table(Design, entry["design"])
                self.blocks = self.blocks if design.blocks == self.design.blocks else {}
                self.design, self.design_hash = design, hash_of(entry["design"])
                self.fit, self.analysis, self.ended = None, None, False
            case "data":
                self.data = entry
                self.earlier.update((id_key(name), name) for name in entry["earlier"])
                self.outside |= Counter({(m, t): n for m, t, n in entry.get("outside", ())})
                self.enrolled += len(entry["earlier"])
            case "fit":
                self.fit = entry
                self._note(entry, f"for futility before cohort {entry['cohort']}")
            case "look":
                self.looks.append(entry)
                self._note(entry, f"for efficacy at look {entry['number']}")
            case "end":
                self.ended = True
            case "allocation":
                self.allocations[id_key(entry["patient"])] = entry
                self.enrolled = entry["number"]
                self.sizes.update(pairs := self.pairs_of(entry))
                if "block_chance" in entry:
                    block = [*self.blocks.get(pairs[0], ()), entry["arm"] == self.arms[1]]
                    self.blocks[pairs[0]] = block if len(block) != self.design.blocks else []
            case kind:
                raise ValueError(f"the kind {kind!r} is unknown")

    @property
    def monitoring(self) -> Monitoring | None:
        """From the first look on, the groups and their weights are those of the log."""
        if not self.looks:
            return monitoring_of(self.design)
        return Monitoring.from_record(self.looks[0] | {"looks": self.looks})

    @property
    def is_closed(self) -> bool:
        """Whether every pair that expects patients is."""
        baskets = baskets_of(self.design)
        return self.closed.keys() >= set(compress(baskets.pairs, baskets.weights.flat))

    @property
    def is_enrolling(self) -> bool:
        """Whether the design still expects patients."""
        baskets = baskets_of(self.design)
        planned = (
            baskets.weights if self.design.sizes else np.where(baskets.weights, baskets.caps, 0)
        )
        return not (self.ended or self.enrolled >= baskets.size) and any(
            pair not in self.closed and self._size_of(pair) < most
            for pair, most in zip(baskets.pairs, planned.flat, strict=True)
        )

    @property
    def look_seed(self) -> int:
        return self._random_bits(f"look {len(self.looks) + 1}")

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
    def logged(self) -> dict[str, LoggedAllocation]:
        """How each of its own patients was randomized, by the key of the ID."""
        return {
            k: LoggedAllocation(one["probability"], one["number"])
            for k, one in self.allocations.items()
        }

    def check_arms(self, reading: ReadOptions) -> None:
        logged_arms = [label for label in self.arms if label is not None]
        if len(logged_arms) != len(comparison_for(self.design).arms):
            raise InputError(
                "A trial cannot change between one arm and two. Give the design that the log has "
                "followed, or start a new log."
            )
        for role, logged in zip(("control", "treated"), self.arms, strict=True):
            if (given := getattr(reading, role)) is not None and as_key(given) != as_key(logged):
                raise InputError(f"{role} is {given!r}, and the log's is {logged!r}. Leave it out.")

    def pairs_of(self, patient: Patient) -> list[Pair]:
        return pairs_of(self.design, patient)

    def refusal(self, patient: Patient) -> str | None:
        """A key of `REFUSALS`, if the next place cannot go to this patient."""
        baskets, pairs = baskets_of(self.design), self.pairs_of(patient)
        carried = {(mutation, patient["tumor"]) for mutation in patient["mutations"]}
        if not pairs or carried & set(self.design.excluded):
            return "excluded"
        if self.closed.keys() >= set(pairs):
            return "closed"
        if self.ended or self.enrolled >= baskets.size:
            return "full"
        caps = (baskets.caps.flat[baskets.pairs.index(pair)] for pair in pairs if self.design.cap)
        return "capped" if any(map(operator.ge, map(self._size_of, pairs), caps)) else None

    def allocation(self, patient: Patient, superiority: float | None) -> Entry:
        """The next place, given to this patient. Its random number depends on the place alone."""
        design, number, probability = (
            self.design,
            self.enrolled + 1,
            comparison_for(self.design).equal_chance,
        )
        uniform = self._random_bits(f"patient {number}") / 2**53
        if superiority is not None:
            drawn = randomize(np.array(superiority), np.array(uniform), design.p0, design.p1)
            probability = float(drawn[0])
        chance, blocked = probability, {}
        if superiority is None and design.blocks:
            block = self.blocks.get(self.pairs_of(patient)[0], [])
            chance = blocked["block_chance"] = float(
                block_chance(design.blocks, len(block), sum(block))
            )
        data = self.fit if self.has_fits else self.data
        return {
            "kind": "allocation",
            "patient": patient["patient"],
            "number": number,
            "cohort": self.cohort,
            "superiority": superiority,
            "probability": probability,
            "random_number": uniform,
            **blocked,
            "arm": self.arms[uniform < chance],
            **{key: patient[key] for key in ("tumor", "mutations", "untested", "covariates")},
            "seed": self.seed,
            "data_hash": data and data["data_hash"],
            "design_hash": self.design_hash,
        }

    def _size_of(self, pair: Pair) -> int:
        return self.sizes[pair] + self.outside[pair]

    def _note(self, entry: Entry, why: str) -> None:
        """What a fit or a look has settled."""
        self.analysis = entry["analysis"]
        self.closed |= dict.fromkeys(map(tuple, entry["closes"]), why)

    def _random_bits(self, use: str) -> int:
        """53 of them. Unlike numpy's streams, a hash can be checked in any language, for ever."""
        return int.from_bytes(hashlib.sha256(f"{self.seed} {use}".encode()).digest()[:8]) >> 11


def pairs_of(design: Design, patient: Patient) -> list[Pair]:
    """Those in which a patient counts. Blocks go by the first."""
    found = [one for one in ranked_mutations(design) if one in patient["mutations"]]
    return [(one, patient["tumor"]) for one in found[: 1 if design.priority else None]]


def design_entry(kind: str, design: Design) -> Entry:
    settings = as_logged(design)
    return {"kind": kind, "design": settings, "design_hash": hash_of(settings)}
