"""This module follows a live trial's log, and says what its design asks for next.

Allocating and verifying both go by it, so they cannot differ in their rules.
"""

from __future__ import annotations

import hashlib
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
    comparison_for,
    has_interims,
    monitoring_of,
    ranked_mutations,
)
from basketppmx._design.rules import cohort_after
from basketppmx._design.settings import from_table
from basketppmx._labels import as_key
from basketppmx._live.log import LogEntry, as_logged, hash_of
from ppmx_core import InputError

Patient = dict[str, Any]  # The keys are patient, tumor, mutations, untested and covariates.
Pair = tuple[str, str]

# The status of a patient who gets no arm, with the reason.
REFUSALS = {
    "excluded": "the design excludes their pair, or they have none of its mutations",
    "closed": "their pair was closed for futility or efficacy",
    "capped": "their pair has reached its cap",
    "full": "the trial has reached its maximum size, or its last event",
}


@dataclass
class History:
    """A history is the state of a live trial after some entries of its log.

    Attributes
    ----------
    arms : list
        The labels of the control arm and the treated one. With one arm, the first is None.
    n_enrolled : int
        The patients so far, with those who were randomized outside the log.
    allocations : dict
        The log's entry for each of its own patients, by the key of their ID.
    earlier : dict
        The IDs of the patients who were randomized outside the log, by their keys.
    closed : dict
        For each closed pair, a phrase that says why and when.
    sizes, outside : Counter
        Each pair's patients from this log, and from outside it. The latter are counted only if the
        design has a cap.
    blocks : dict
        For each pair, whether each patient of its unfinished block was treated.
    ended : bool
        Whether the trial has reached its last event.
    analysis : dict or None
        The options that said what the last fit or look analyzed.
    last_data, last_fit : dict or None
        The latest entries of these kinds. An amendment clears the fit, and `analysis`.
    """

    seed: int
    arms: list[Any]
    design: Design
    design_hash: str
    n_enrolled: int = 0
    allocations: dict[str, LogEntry] = field(default_factory=dict)
    earlier: dict[str, str] = field(default_factory=dict)
    closed: dict[Pair, str] = field(default_factory=dict)
    sizes: Counter[Pair] = field(default_factory=Counter)
    outside: Counter[Pair] = field(default_factory=Counter)
    blocks: dict[Pair, list[bool]] = field(default_factory=dict)
    looks: list[LogEntry] = field(default_factory=list)
    ended: bool = False
    analysis: dict[str, Any] | None = None
    last_data: LogEntry | None = None
    last_fit: LogEntry | None = None

    @classmethod
    def start(cls, entry: LogEntry) -> History:
        """Return the history after a log's first entry."""
        design = from_table(Design, entry["design"])
        return cls(entry["seed"], entry["arms"], design, hash_of(entry["design"]))

    @classmethod
    def of(cls, entries: Sequence[LogEntry]) -> History:
        """Return the history after all of a log's entries."""
        history = cls.start(entries[0])
        for entry in entries[1:]:
            history.apply(entry)
        return history

    def apply(self, entry: LogEntry) -> None:
        """Bring the history up to date with one more entry."""
        match entry["kind"]:
            case "amendment":
                design = from_table(Design, entry["design"])
                if design.blocks != self.design.blocks:
                    self.blocks = {}
                self.design = design
                self.design_hash = hash_of(entry["design"])
                self.last_fit = None
                self.analysis = None
                self.ended = False
            case "data":
                self.last_data = entry
                self.earlier.update((id_key(name), name) for name in entry["earlier"])
                counts = entry.get("outside", ())
                # A union keeps each pair's larger count, even if later data have fewer.
                self.outside |= Counter({(mutation, tumor): n for mutation, tumor, n in counts})
                self.n_enrolled += len(entry["earlier"])
            case "fit":
                self.last_fit = entry
                self._apply_analysis(entry, f"for futility before cohort {entry['cohort']}")
            case "look":
                self.looks.append(entry)
                self._apply_analysis(entry, f"for efficacy at look {entry['number']}")
            case "end":
                self.ended = True
            case "allocation":
                self.allocations[id_key(entry["patient"])] = entry
                self.n_enrolled = entry["number"]
                pairs = self.pairs_of(entry)
                self.sizes.update(pairs)
                if "block_chance" in entry:
                    block = [*self.blocks.get(pairs[0], ()), entry["arm"] == self.arms[1]]
                    self.blocks[pairs[0]] = block if len(block) != self.design.blocks else []
            case kind:
                raise ValueError(f"the kind {kind!r} is unknown")

    @property
    def monitoring(self) -> Monitoring | None:
        """Return the state of efficacy monitoring, or None if the trial has none.

        From the first look on, the groups and their weights are those of the log.
        """
        if not self.looks:
            return monitoring_of(self.design)
        return Monitoring.from_record(self.looks[0] | {"looks": self.looks})

    @property
    def is_closed(self) -> bool:
        """Return whether every pair that expects patients is closed."""
        baskets = baskets_of(self.design)
        return self.closed.keys() >= set(compress(baskets.pairs, baskets.weights.flat))

    @property
    def is_enrolling(self) -> bool:
        """Return whether the design still expects patients."""
        baskets = baskets_of(self.design)
        if self.ended or self.n_enrolled >= baskets.size:
            return False
        weights = baskets.weights
        limits = weights if self.design.sizes else np.where(weights, baskets.caps, 0)
        return any(
            pair not in self.closed and self._size_of(pair) < limit
            for pair, limit in zip(baskets.pairs, limits.flat, strict=True)
        )

    @property
    def progress_at_last_look(self) -> float:
        """Return how far the trial had come at its last look, or 0 before the first."""
        progress: float = self.looks[-1]["progress"] if self.looks else 0
        return progress

    @property
    def look_seed(self) -> int:
        """Return the seed of the next look's tests."""
        return self._random_bits(f"look {len(self.looks) + 1}")

    @property
    def cohort(self) -> int:
        """Return the cohort of the next patient. The run-in is 0."""
        return int(cohort_after(self.design, self.n_enrolled))

    @property
    def has_fits(self) -> bool:
        """Return whether the next patient's cohort is one that a fit precedes."""
        return has_interims(self.design) and self.cohort > 0

    @property
    def fit_is_due(self) -> bool:
        """Return whether the next patient's cohort needs a fit that it has not had."""
        return self.has_fits and (self.last_fit is None or self.last_fit["cohort"] != self.cohort)

    @property
    def fit_seed(self) -> int:
        """Return the seed of the fit for the next patient's cohort."""
        return self._random_bits(f"fit {self.cohort}")

    @property
    def logged(self) -> dict[str, LoggedAllocation]:
        """Return how each of the log's own patients was randomized, by the key of their ID."""
        return {
            key: LoggedAllocation(entry["probability"], entry["number"])
            for key, entry in self.allocations.items()
        }

    def check_arms(self, options: ReadOptions) -> None:
        """Refuse a design with another number of arms than the log's, and other labels of them."""
        logged_arms = [label for label in self.arms if label is not None]
        if len(logged_arms) != len(comparison_for(self.design).arms):
            raise InputError(
                "A trial cannot change between one arm and two. Give the design that the log has "
                "followed, or start a new log."
            )
        for role, logged in zip(("control", "treated"), self.arms, strict=True):
            given = getattr(options, role)
            if given is not None and as_key(given) != as_key(logged):
                raise InputError(f"{role} is {given!r}, and the log's is {logged!r}. Leave it out.")

    def pairs_of(self, patient: Patient) -> list[Pair]:
        """Return the pairs in which a patient counts, under the present design."""
        return pairs_of(self.design, patient)

    def refusal(self, patient: Patient) -> str | None:
        """Return why this patient cannot be the next, as a key of `REFUSALS`, or else None."""
        baskets = baskets_of(self.design)
        pairs = self.pairs_of(patient)
        carried = {(mutation, patient["tumor"]) for mutation in patient["mutations"]}
        if not pairs or carried & set(self.design.excluded):
            return "excluded"
        if self.closed.keys() >= set(pairs):
            return "closed"
        if self.ended or self.n_enrolled >= baskets.size:
            return "full"
        if self.design.cap:
            for pair in pairs:
                if self._size_of(pair) >= baskets.caps.flat[baskets.pairs.index(pair)]:
                    return "capped"
        return None

    def allocation(self, patient: Patient, superiority: float | None) -> LogEntry:
        """Return the entry that gives the next place in the trial, and an arm, to this patient.

        Its random number depends on the place alone. With no `superiority`, randomization is equal.
        """
        design = self.design
        number = self.n_enrolled + 1
        uniform = self._random_bits(f"patient {number}") / 2**53
        probability = comparison_for(design).equal_chance
        if superiority is not None:
            clipped, _ = randomize(np.array(superiority), np.array(uniform), design.p0, design.p1)
            probability = float(clipped)
        # In a block, the arm is drawn with the chance that the block's earlier patients leave.
        chance = probability
        block_fields = {}
        if superiority is None and design.blocks:
            block = self.blocks.get(self.pairs_of(patient)[0], [])
            chance = float(block_chance(design.blocks, len(block), sum(block)))
            block_fields["block_chance"] = chance
        data_entry = self.last_fit if self.has_fits else self.last_data
        return {
            "kind": "allocation",
            "patient": patient["patient"],
            "number": number,
            "cohort": self.cohort,
            "superiority": superiority,
            "probability": probability,
            "random_number": uniform,
            **block_fields,
            "arm": self.arms[1] if uniform < chance else self.arms[0],
            **{key: patient[key] for key in ("tumor", "mutations", "untested", "covariates")},
            "seed": self.seed,
            "data_hash": data_entry["data_hash"] if data_entry else None,
            "design_hash": self.design_hash,
        }

    def _size_of(self, pair: Pair) -> int:
        return self.sizes[pair] + self.outside[pair]

    def _apply_analysis(self, entry: LogEntry, why: str) -> None:
        """Record what a fit or a look analyzed, and close its pairs for this reason."""
        self.analysis = entry["analysis"]
        self.closed |= dict.fromkeys(map(tuple, entry["closes"]), why)

    def _random_bits(self, use: str) -> int:
        """Return 53 random bits, which depend only on the seed and on what they are for.

        Unlike numpy's streams, a hash can be checked in any language, for ever.
        """
        digest = hashlib.sha256(f"{self.seed} {use}".encode()).digest()
        return int.from_bytes(digest[:8]) >> 11


def pairs_of(design: Design, patient: Patient) -> list[Pair]:
    """Return the pairs in which a patient counts. Permuted blocks go by the first."""
    carried = [name for name in ranked_mutations(design) if name in patient["mutations"]]
    if design.priority:
        carried = carried[:1]
    return [(mutation, patient["tumor"]) for mutation in carried]


def design_entry(kind: str, design: Design) -> LogEntry:
    """Return an entry of this kind that states the design, with its hash."""
    settings = as_logged(design)
    return {"kind": kind, "design": settings, "design_hash": hash_of(settings)}
