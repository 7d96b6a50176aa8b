"""Tell Western text from another script that has been taken for Windows-1252.

A few labels are too little to tell one code page from another, so the user is asked.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress

# The patterns of bytes are in Windows-1252.
_AFTER_A_NUMBER = re.compile(rb"(?<=\d)[\x96\x97\xaa\xb0\xb2\xb3\xba\xd7]")  # As the dash of T1-T2.
_WORD = re.compile(rb"[@-~\x80-\x9f\xa1-\xff]+")
_DOUBLE_BYTES = re.compile(rb"(?:[\x80-\xff].)+|[A-Z]+[\x83\x86-\x8c\x8e].")
_WESTERN_WORD = re.compile(
    rb"(?=.*[A-Za-z])(?:[A-Za-z\xb0\xb5\x9c\xc0-\xff]|^\x8c)+|([\x80-\xbf])\1*"
)
_SIGN_IN_A_WORD = re.compile(rb"[A-Za-z][\xa3-\xa8\xac\xaf\xb2\xb3\xb6\xb8\xb9\xbc-\xbe][A-Za-z]")
_NON_ASCII_RUN = re.compile(r"[^\0-\x7f\u2013\u2014\u2018-\u201e\u2026\xa1\xab\xae\xbb\xbf]{2,}")
_WESTERN_PAIR = re.compile(
    r"(?i)(.)\1|[\xe7\xf1\xf0\xfe]\w|\w[\xe7\xf1\xf0\xdf]|[\xe2\xe4\xe8\xe9\xef\xf6]{2}"
)
_LIKELY_ENCODINGS = (
    "utf-8",
    "cp1251",
    "koi8-r",
    "gbk",
    "big5",
    "cp932",
    "euc-jp",
    "cp949",
    "cp1250",
)


def is_utf8(raw: bytes) -> bool:
    """Return whether the bytes are valid UTF-8."""
    return raw.decode(errors="ignore").encode() == raw


def encoding_problem(cells: Iterable[object]) -> str | None:
    """Return a message about the first cell that cannot be Western text, or None if all can."""
    for cell in cells:
        if isinstance(cell, str) and not cell.isascii() and _is_foreign(cell):
            raw = cell.encode("cp1252")
            readings = []
            for name in _LIKELY_ENCODINGS:
                with suppress(UnicodeError):
                    readings.append(f"{raw.decode(name)[:20]!r} in {name}")
            return (
                f"The text is not Unicode, and {cell[:40]!r} does not look like Windows-1252 "
                f"(cp1252). It is {', '.join(readings)}. Name the right one with encoding "
                "(--encoding), or save the table in UTF-8."
            )
    return None


def _is_foreign(cell: str) -> bool:
    """Return whether a cell seems to be in another script, and misread as Windows-1252.

    Western words have few accents, among unaccented letters. Other scripts have no ASCII letters.
    """
    try:
        raw = cell.encode("cp1252")
    except UnicodeError:
        return False
    text = cell.strip()
    if len(text) == 1:
        return text.isalpha() and text >= "\xc0" and text != "\xd8"  # A slashed O may mean none.
    return any(map(_is_foreign_word, _WORD.findall(_AFTER_A_NUMBER.sub(b" ", raw))))


def _is_foreign_word(word: bytes) -> bool:
    """Return whether a word has a sign inside, two-byte letters, or an unlikely run of accents."""
    if _SIGN_IN_A_WORD.search(word):
        return True
    if _DOUBLE_BYTES.fullmatch(word) and not _WESTERN_WORD.fullmatch(word):
        return True
    runs = _NON_ASCII_RUN.findall(word.decode("cp1252"))
    return not all(map(_WESTERN_PAIR.fullmatch, runs))
