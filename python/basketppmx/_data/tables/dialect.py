"""What a user has said of how their tables are written, and the words that mean missing."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from basketppmx._labels import as_key, as_label
from ppmx_core import InputError

Missing = Hashable | Sequence[Hashable] | Mapping[str | None, Hashable | Sequence[Hashable]]

ANY_COLUMN = ""
PLAINLY_MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", ".", "nan", "null", "not tested"})
FORMULA_ERRORS = frozenset(
    {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!"}
)
# Those of cBioPortal, TCGA and the GDC. Without brackets, "Unknown" may be a tumor type.
_PHRASES = ("not available", "not applicable", "not reported", "not allowed to collect")
_BRACKETED = ("unknown", "pending", "discrepancy", "completed", "not evaluated", "null", "na")
_MARKERS = {"--", "'--", "_missing", *_PHRASES, *(f"[{one}]" for one in (*_PHRASES, *_BRACKETED))}
_WHOLE_WITH_COMMA = re.compile(r"(-?\d+),00?")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?")
_MOST_WORDS = 10_000


@dataclass(frozen=True)
class Dialect:
    encoding: str | None = None
    decimal: str | None = None
    missing: Mapping[str, Sequence[str]] = field(default_factory=dict)  # By column.
    labels: Sequence[str] = ()  # The keys of values that the user names, which are no markers.
    shared: bool = False  # Whether it may have been meant for another table.

    def markers(self, column: str, cells: Iterable[object]) -> frozenset[str]:
        """The keys of what stands for missing in a column."""
        places = (ANY_COLUMN, as_key(column))
        own = {
            cell_key(w)
            for name, words in self.missing.items()
            if as_key(name) in places
            for w in words
        }
        if numbers := set(map(_number, own)) - {None}:  # -99.9 may be written as -99,90.
            own |= {key for key in map(cell_key, cells) if _number(key) in numbers}
        return PLAINLY_MISSING | FORMULA_ERRORS | _MARKERS.difference(self.labels) | own


def cell_key(value: object) -> str:
    return as_whole(as_key(value))


def as_whole(text: str) -> str:
    """2,0 is the label 2, as 2.0 is."""
    found = "," in text and _WHOLE_WITH_COMMA.fullmatch(text)
    return found[1] if found else text


def _number(key: str) -> float | None:
    text = key.replace(",", ".").replace("\u2212", "-")
    return float(text) if _NUMBER.fullmatch(text) else None


def check_missing(missing: Any) -> dict[str, list[str]]:
    """The argument of `read_trial`, as words by column."""
    if missing is None:
        return {}
    result: dict[str, list[str]] = {}
    for name, words in missing.items() if isinstance(missing, Mapping) else [(None, missing)]:
        several = isinstance(words, Iterable) and not isinstance(words, str)
        for word in words if several else [words]:
            if isinstance(word, bool) or not isinstance(word, Hashable):
                raise InputError(
                    f"missing has {word!r}. Give words or numbers, as ['unknown', -999], or give "
                    "them by column, as {'age': -999}."
                )
            result.setdefault(ANY_COLUMN if name is None else str(name), []).append(as_label(word))
    if sum(map(len, result.values())) > _MOST_WORDS:
        raise InputError(f"missing has more than the limit of {_MOST_WORDS:,} words. Give fewer.")
    return {name: sorted(words) for name, words in result.items()}
