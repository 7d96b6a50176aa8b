"""Telling Western text from another script that has been taken for Windows-1252.

A few labels are too little to tell one code page from another, so the user is asked.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress

# Each is of the bytes of Windows-1252.
_AFTER_A_NUMBER = re.compile(rb"(?<=\d)[\x96\x97\xaa\xb0\xb2\xb3\xba\xd7]")  # As the dash of T1-T2.
_WORD = re.compile(rb"[@-~\x80-\x9f\xa1-\xff]+")
_DOUBLE_BYTES = re.compile(rb"(?:[\x80-\xff].)+|[A-Z]+[\x83\x86-\x8c\x8e].")
_WESTERN_WORD = re.compile(
    rb"(?=.*[A-Za-z])(?:[A-Za-z\xb0\xb5\x9c\xc0-\xff]|^\x8c)+|([\x80-\xbf])\1*"
)
_SIGN_IN_A_WORD = re.compile(rb"[A-Za-z][\xa3-\xa8\xac\xaf\xb2\xb3\xb6\xb8\xb9\xbc-\xbe][A-Za-z]")
_RUN = re.compile(r"[^\0-\x7f\u2013\u2014\u2018-\u201e\u2026\xa1\xab\xae\xbb\xbf]{2,}")
_WESTERN_PAIR = re.compile(
    r"(?i)(.)\1|[\xe7\xf1\xf0\xfe]\w|\w[\xe7\xf1\xf0\xdf]|[\xe2\xe4\xe8\xe9\xef\xf6]{2}"
)
_LIKELY = ("utf-8", "cp1251", "koi8-r", "gbk", "big5", "cp932", "euc-jp", "cp949", "cp1250")


def is_utf8(raw: bytes) -> bool:
    return raw.decode(errors="ignore").encode() == raw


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
        return letter.isalpha() and letter >= "\xc0" and letter != "\xd8"  # That may mean none.
    return any(
        _SIGN_IN_A_WORD.search(word)
        or (_DOUBLE_BYTES.fullmatch(word) and not _WESTERN_WORD.fullmatch(word))
        or not all(map(_WESTERN_PAIR.fullmatch, _RUN.findall(word.decode("cp1252"))))
        for word in _WORD.findall(_AFTER_A_NUMBER.sub(b" ", raw))
    )
