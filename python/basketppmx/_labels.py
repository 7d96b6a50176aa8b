"""Say when two labels are the same, how labels are sorted, and how a message lists them."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

_WHOLE_WITH_POINT = re.compile(r"(-?\d+)\.0+")
_OTHER_WIDTH = re.compile("[\uff01-\uffee]+")  # East Asian keyboards type these forms.
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


def as_label(value: object) -> str:
    """Return a value as text, with tidy spaces and accents, and with 2.0 written as 2."""
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    text = " ".join(text.split())
    whole = _WHOLE_WITH_POINT.fullmatch(text)
    return whole[1] if whole else text


def as_key(value: object) -> str:
    """Return the text that labels share if they differ only in case, spaces or letters' width."""
    text = str(value)
    if not text.isascii():
        text = _OTHER_WIDTH.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return as_label(text).casefold()


def natural_order(label: str) -> tuple[list[str], str]:
    """Return a sort key that puts 'site 2' before 'site 10'."""
    parts = [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", label)]
    return parts, label


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join at `most` so many items with commas, and say how many more there are."""
    shown = [str(item) for item in items]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def suggestion(wanted: object, known: Sequence[object]) -> str:
    """Return " Did you mean ...?" with the nearest known name, or nothing if none is near."""
    by_key = {as_key(name): name for name in known}
    nearest = difflib.get_close_matches(as_key(wanted), by_key, n=1, cutoff=0.5)
    return f" Did you mean {by_key[nearest[0]]!r}?" if nearest else ""
