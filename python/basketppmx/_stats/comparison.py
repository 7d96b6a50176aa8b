"""A comparison says what the therapy is compared with: a control arm, or a reference value.

A `Dataset` and a `Design` each have one. Other modules loop over its arms and call its methods, so
that one piece of code serves both kinds of trial. They ask `has_control` where a step exists for
only one kind, as randomizing does, or where the method differs, as the tests of a benefit do.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from ppmx_core import InputError


class ComparisonWords(NamedTuple):
    """These are the phrases that a result uses for its kind of comparison."""

    arms: str  # How many there are, as in "a trial with two arms".
    comparator: str  # What the therapy is compared with, as in "favors control".
    caveats: tuple[str, ...]  # Sentences that follow every conclusion.
    pair_needs: tuple[str, ...]  # What a pair must have to be eligible, besides enough patients.


class Comparison(ABC):
    """A comparison knows a trial's arms, and any reference values that stand in for a control.

    Attributes
    ----------
    name : str
        The key of this kind of comparison, in tables of wording.
    arms : tuple of bool
        Whether each arm is the treated one. Any control arm comes first.
    has_control : bool
        Whether patients are randomized between the therapy and a control.
    judges_pairs_separately : bool
        Whether the decision values each pair by itself, as `Utility` describes for one arm.
    reference : float array or None
        The reference values, as `Trial.reference` has them.
    """

    name: ClassVar[str]
    words: ClassVar[ComparisonWords]
    arms: ClassVar[tuple[bool, ...]]
    has_control: ClassVar[bool]
    judges_pairs_separately: ClassVar[bool]
    reference: Floats | None

    @property
    def equal_chance(self) -> float:
        """Return a patient's chance of the therapy where nothing adapts it."""
        return 1 / len(self.arms)

    @property
    def known_reference(self) -> Floats:
        """Return the reference values, for code that runs only where there is no control arm."""
        assert self.reference is not None
        return self.reference

    @property
    @abstractmethod
    def is_uniform(self) -> bool:
        """Return whether every patient is compared with the same thing."""

    @abstractmethod
    def take(self, rows: Integers | Flags | int) -> Comparison:
        """Return the comparison for these rows. That of one row serves any number of patients."""

    @abstractmethod
    def followed_by(self, other: Comparison) -> Comparison:
        """Return the comparison for these patients and then the other's, of the same kind."""

    @abstractmethod
    def reference_or(self, default: Floats | float) -> Floats | float:
        """Return the reference values, or `default` where there is a control arm."""

    @abstractmethod
    def level_of_group(self, members: Flags, on_control: float) -> float:
        """Return what a group is compared with: its level on control, or its mean reference."""

    @abstractmethod
    def arm_codes(self, treated: Flags | bool) -> Flags | bool:
        """Return each patient's place in `arms`."""

    @abstractmethod
    def has_every_arm(self, treated: Flags) -> bool:
        """Return whether each arm has any of a group, given which of its patients were treated."""

    @abstractmethod
    def level_column(self, level: str) -> str:
        """Return the name of the column with what the therapy's rate or mean is compared with."""

    def require_control(self, consequence: str) -> None:
        """Refuse a request that needs a control arm, with a message that ends in `consequence`."""
        if not self.has_control:
            raise InputError(f"This trial has {self.words.arms}, so {consequence}")

    def to_record(self) -> dict[str, bool]:
        """Return the entry that states this kind of comparison in a result's JSON form."""
        return {"one_arm": not self.has_control}


class Control(Comparison):
    """The therapy is compared with a concurrent, randomized control arm."""

    name = "control"
    words = ComparisonWords("two arms", "control", caveats=(), pair_needs=("both arms",))
    arms = (False, True)
    has_control = True
    judges_pairs_separately = False
    reference = None

    @property
    def is_uniform(self) -> bool:
        return True

    def take(self, rows: Integers | Flags | int) -> Comparison:
        return self

    def followed_by(self, other: Comparison) -> Comparison:
        return self

    def reference_or(self, default: Floats | float) -> Floats | float:
        return default

    def level_of_group(self, members: Flags, on_control: float) -> float:
        return on_control

    def arm_codes(self, treated: Flags | bool) -> Flags | bool:
        return treated

    def has_every_arm(self, treated: Flags) -> bool:
        return bool(0 < np.count_nonzero(treated) < len(treated))

    def level_column(self, level: str) -> str:
        return f"control_{level}"


@dataclass(frozen=True, eq=False)
class Reference(Comparison):
    """Everyone has the therapy, and is compared with a rate, mean or median that is taken as known.

    There is a value for each patient of a `Dataset`, or for each tumor type of a `Design`.
    """

    name = "reference"
    words = ComparisonWords(
        "one arm",
        "the reference",
        caveats=("With no control arm, this rests on the reference value.",),
        pair_needs=(),
    )
    arms = (True,)
    has_control = False
    judges_pairs_separately = True

    reference: Floats

    @property
    def is_uniform(self) -> bool:
        return bool((self.reference == self.reference[0]).all())

    def take(self, rows: Integers | Flags | int) -> Comparison:
        return Reference(self.reference[rows])

    def followed_by(self, other: Comparison) -> Comparison:
        return Reference(np.append(self.reference, other.known_reference))

    def reference_or(self, default: Floats | float) -> Floats | float:
        return self.reference

    def level_of_group(self, members: Flags, on_control: float) -> float:
        return float(self.reference[members].mean())

    def arm_codes(self, treated: Flags | bool) -> Flags | bool:
        return False

    def has_every_arm(self, treated: Flags) -> bool:
        return len(treated) > 0

    def level_column(self, level: str) -> str:
        return "reference"


CONTROL = Control()
_UNSTATED_REFERENCE = Reference(np.empty(0))


def comparison_with(reference: Floats | None) -> Comparison:
    """Return the comparison with these reference values, or with a control if there are none."""
    return CONTROL if reference is None else Reference(reference)


def comparison_in(record: Mapping[str, Any]) -> Comparison:
    """Return the kind of comparison that the JSON form of a result or a design states.

    It serves for wording, and has no reference values.
    """
    one_arm = record["one_arm"] if "one_arm" in record else record["reference"] is not None
    return _UNSTATED_REFERENCE if one_arm else CONTROL
