"""Labels: when two are the same, their order, and how a message lists them."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

_WHOLE_WITH_POINT = re.compile(r"(-?\d+)\.0+")
_OTHER_WIDTH = re.compile("[\uff01-\uffee]+")  # As East Asian keyboards type them.
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


def as_label(value: object) -> str:
    """A value as text, with tidy spaces and accents, and with 2.0 written as 2."""
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    text = " ".join(text.split())
    whole = _WHOLE_WITH_POINT.fullmatch(text)
    return whole[1] if whole else text


def as_key(value: object) -> str:
    """What two labels share when they differ only in case, spaces or the width of letters."""
    text = str(value)
    if not text.isascii():
        text = _OTHER_WIDTH.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)
    return as_label(text).casefold()


def natural_order(label: str) -> tuple[list[str], str]:
    """A sort key that puts 'site 2' before 'site 10'."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", label)], label


def listing(items: Iterable[object], most: int = 8) -> str:
    shown = [str(item) for item in items]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def suggestion(wanted: object, known: Sequence[object]) -> str:
    by_key = {as_key(name): name for name in known}
    nearest = difflib.get_close_matches(as_key(wanted), by_key, n=1, cutoff=0.5)
    return f" Did you mean {by_key[nearest[0]]!r}?" if nearest else ""
