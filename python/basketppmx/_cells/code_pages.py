"""Telling Western text from another script that has been taken for Windows-1252.

A few labels are too little to tell one code page from another, so the user is asked.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress

_WORD = re.compile(rb"[@-~\x80-\x9f\xa1-\xff]+")
_DOUBLE_BYTES = re.compile(rb"(?:[\x80-\xff].)+|[\x80-\xff]{2,}")
_LONG_RUN = re.compile(rb"[\x80-\xff]{4}")
_SIGN_IN_A_WORD = re.compile(rb"[A-Za-z][\xa3\xa5\xb3\xb9\xbe][A-Za-z]")  # Polish, in cp1250.
_WESTERN = re.compile(rb"(?=.*[A-Za-z])[A-Za-z\xb0\xb5\x8c\x9c\xc0-\xff]+|([\x80-\xbf])\1*")
_LIKELY = ("cp1251", "koi8-r", "gbk", "big5", "cp932", "euc-jp", "cp949", "cp1250")


def doubt_of_encoding(cells: Iterable[object]) -> str | None:
    """What to tell the user, if any of these cannot be Western text."""
    for cell in cells:
        if isinstance(cell, str) and not cell.isascii() and _is_foreign(cell):
            raw, readings = cell.encode("cp1252"), []
            for name in _LIKELY:
                with suppress(UnicodeError):
                    readings.append(f"{raw.decode(name)[:20]!r} in {name}")
            return (
                f"The text is not Unicode, and {cell[:40]!r} does not look like Windows-1252 "
                f"(cp1252). It is {', '.join(readings)}. Name the right one with encoding "
                "(--encoding), or save the table in UTF-8."
            )
    return None


def _is_foreign(cell: str) -> bool:
    """Western words have few accents, among plain letters. Other scripts have no plain ones."""
    try:
        raw = cell.encode("cp1252")
    except UnicodeError:
        return False
    if len(letter := cell.strip()) == 1:
        return letter.isalpha() and letter >= "\xc0"
    return any(
        _LONG_RUN.search(word)
        or _SIGN_IN_A_WORD.search(word)
        or (_DOUBLE_BYTES.fullmatch(word) and not _WESTERN.fullmatch(word))
        for word in _WORD.findall(raw)
    )
