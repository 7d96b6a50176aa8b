"""The bytes of a text file, and their encoding."""

from __future__ import annotations

import codecs
import gzip
import re
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from basketppmx._data.formats.limits import MOST_ROWS, check_bytes, check_size
from basketppmx._data.tables.code_pages import is_utf8
from ppmx_core import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_FOREIGN_WORD = re.compile(r"\w*[^\0-\x7f][\w\x80-\uffff]*")
_CONTROLS = re.compile(r"[\0-\x08]")
_FIX = "Save it as CSV in UTF-8, or name its encoding with encoding (--encoding)."


def read_bytes(path: Path, file: BinaryIO, compressed: bool) -> bytes:
    """Lines are counted as they come, so a file with too many is refused early."""
    chunks, size, lines = [], 0, 0
    stream = gzip.GzipFile(fileobj=file) if compressed else file
    try:
        for chunk in iter(partial(stream.read, 2**20), b""):
            chunks.append(chunk)
            size += len(chunk)
            lines += sum(map(bool, chunk.translate(None, b"\0 \t").splitlines()))
            check_bytes(path, size)
            check_size(path, lines - MOST_ROWS // 1000)  # The header and titles are no rows.
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Get a new copy.") from None
    return b"".join(chunks)


def decode(path: Path, raw: bytes, stated: str | None) -> tuple[str, str | None, bool]:
    """The text, any note on its encoding, and whether that is only presumed."""
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    known, note = marked or stated or _unmarked_utf16(raw), None
    if stated and not marked and _is_utf8_instead(raw, stated):
        known, note = "utf-8", f"{path.name} is read as UTF-8, which it is, and not as {stated}."
    try:
        text = raw.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"encoding is {stated!r}. Give one such as utf-8 or cp1250.") from None
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if known:
            raise InputError(f"{path}, line {line}, is not valid {known}. {_FIX}") from None
        text, note = _as_windows_1252(path, raw, line)
    if control := _CONTROLS.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path} is not a CSV file, since line {line} has binary data, nor an Excel, Parquet, "
            "SAS, Stata or SPSS one. Save it as one of those."
        )
    return text.lstrip("\ufeff").rstrip("\x1a"), note, bool(note) and not known


def _is_utf8_instead(raw: bytes, stated: str) -> bool:
    """The encoding may have been stated for another table.

    A few two-byte letters of an Asian code page can be valid UTF-8 by chance, and are then as many.
    """
    if raw.isascii() or b"\0" in raw:
        return False
    with suppress(UnicodeError, LookupError):
        return len(raw.decode()) < len(raw.decode(stated, "replace"))
    return False


def _unmarked_utf16(raw: bytes) -> str | None:
    """In Latin text, every other byte is zero."""
    first, second = (raw[start:2000:2].count(0) for start in (0, 1))
    if max(first, second) < min(len(raw), 2000) / 4 or min(first, second) > max(first, second) / 4:
        return None
    return "utf-16-be" if first > second else "utf-16-le"


def _as_windows_1252(path: Path, raw: bytes, line: int) -> tuple[str, str | None]:
    if b"\0" in raw:
        return "\0", None
    for number, one in enumerate(raw.splitlines(), 1):
        # The same label would be read in two ways.
        if not one.isascii() and is_utf8(one):
            raise InputError(f"{path}, line {line}, is not UTF-8, though line {number} is. {_FIX}")
    try:
        text = raw.decode("cp1252")
    except UnicodeDecodeError:
        raise InputError(f"{path}, line {line}, is not UTF-8 or Windows-1252. {_FIX}") from None
    word = _FOREIGN_WORD.search(text)
    return text, (
        f"The file is not UTF-8, so it is read as Windows-1252, with {word and word[0][:40]!r} on "
        f"line {line}. If that is misspelled, name the encoding (--encoding)."
    )
