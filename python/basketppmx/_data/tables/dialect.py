"""A dialect says how a user's tables are written, and which words in them mean missing."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from basketppmx._labels import as_key, as_label
from ppmx_core import InputError

Missing = Hashable | Sequence[Hashable] | Mapping[str | None, Hashable | Sequence[Hashable]]

ANY_COLUMN = ""
ALWAYS_MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", ".", "nan", "null", "not tested"})
FORMULA_ERRORS = frozenset(
    {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!"}
)
# cBioPortal, TCGA and the GDC use these markers. Without brackets, "Unknown" may be a tumor type.
_PHRASES = ("not available", "not applicable", "not reported", "not allowed to collect")
_BRACKETED = ("unknown", "pending", "discrepancy", "completed", "not evaluated", "null", "na")
_MARKERS = {"--", "'--", "_missing", *_PHRASES, *(f"[{word}]" for word in _PHRASES + _BRACKETED)}
_WHOLE_WITH_COMMA = re.compile(r"(-?\d+),00?")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?")
_MOST_WORDS = 10_000


@dataclass(frozen=True)
class Dialect:
    """A dialect holds what the user has said of a table's encoding, decimals and missing values."""

    encoding: str | None = None
    decimal: str | None = None
    missing: Mapping[str, Sequence[str]] = field(default_factory=dict)  # By column.
    labels: Sequence[str] = ()  # The keys of values that the user names, which are no markers.
    shared: bool = False  # Whether the dialect may have been meant for another table.

    def markers(self, column: str, cells: Iterable[object]) -> frozenset[str]:
        """Return the keys of the values that stand for missing in a column with these cells."""
        scopes = (ANY_COLUMN, as_key(column))
        stated = {
            cell_key(word)
            for name, words in self.missing.items()
            if as_key(name) in scopes
            for word in words
        }
        numbers = set(map(_as_number, stated)) - {None}
        if numbers:  # -99.9 may be written as -99,90.
            stated |= {key for key in map(cell_key, cells) if _as_number(key) in numbers}
        return ALWAYS_MISSING.union(FORMULA_ERRORS, _MARKERS.difference(self.labels), stated)


def cell_key(value: object) -> str:
    """Return the key that two cells share if they hold the same label."""
    return as_whole(as_key(value))


def as_whole(text: str) -> str:
    """Drop a decimal comma and its zeros from a whole number: 2,0 is the label 2, as 2.0 is."""
    if "," not in text:
        return text
    match = _WHOLE_WITH_COMMA.fullmatch(text)
    return match[1] if match else text


def _as_number(key: str) -> float | None:
    """Return the number that a key spells with either decimal mark, or None if it spells none."""
    text = key.replace(",", ".").replace("\u2212", "-")
    return float(text) if _NUMBER.fullmatch(text) else None


def check_missing(missing: Any) -> dict[str, list[str]]:
    """Check `read_trial`'s argument `missing`, and return its words as sorted lists by column."""
    if missing is None:
        return {}
    result: dict[str, list[str]] = {}
    by_column = missing if isinstance(missing, Mapping) else {None: missing}
    for name, words in by_column.items():
        column = ANY_COLUMN if name is None else str(name)
        if isinstance(words, str) or not isinstance(words, Iterable):
            words = [words]
        for word in words:
            if isinstance(word, bool) or not isinstance(word, Hashable):
                raise InputError(
                    f"missing has {word!r}. Give words or numbers, as ['unknown', -999], or give "
                    "them by column, as {'age': -999}."
                )
            result.setdefault(column, []).append(as_label(word))
    if sum(map(len, result.values())) > _MOST_WORDS:
        raise InputError(f"missing has more than the limit of {_MOST_WORDS:,} words. Give fewer.")
    return {name: sorted(words) for name, words in result.items()}
