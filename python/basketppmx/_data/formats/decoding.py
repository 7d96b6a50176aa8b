"""Read the bytes of a text file, and work out their encoding."""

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

_BYTE_ORDER_MARKS = {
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
    """Return the contents of an open text file, unpacked if it is `compressed` with gzip.

    Lines are counted as they come, so a file with too many is refused early.
    """
    chunks = []
    size = lines = 0
    stream = gzip.GzipFile(fileobj=file) if compressed else file
    try:
        for chunk in iter(partial(stream.read, 2**20), b""):
            chunks.append(chunk)
            size += len(chunk)
            # Blank lines do not count.
            lines += sum(map(bool, chunk.translate(None, b"\0 \t").splitlines()))
            check_bytes(path, size)
            check_size(path, lines - MOST_ROWS // 1000)  # The header and titles are no rows.
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Get a new copy.") from None
    return b"".join(chunks)


def decode(path: Path, raw: bytes, stated: str | None) -> tuple[str, str | None, bool]:
    """Return the text, any note on its encoding, and whether Windows-1252 is only presumed.

    A byte order mark overrules the encoding that the user has `stated`.
    """
    marked = _marked_encoding(raw)
    known = marked or stated or _unmarked_utf16(raw)
    note = None
    if stated and not marked and _is_utf8_instead(raw, stated):
        known = "utf-8"
        note = f"{path.name} is read as UTF-8, which it is, and not as {stated}."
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
    presumed = bool(note) and not known
    return text.lstrip("\ufeff").rstrip("\x1a"), note, presumed


def _marked_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte order mark names, or None if there is no mark."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    return None


def _is_utf8_instead(raw: bytes, stated: str) -> bool:
    """Return whether the bytes are UTF-8, and not in the encoding that was `stated`.

    That encoding may have been stated for another table. A few two-byte letters of an Asian code
    page can be valid UTF-8 by chance, but then they make as many characters either way.
    """
    if raw.isascii() or b"\0" in raw:
        return False
    with suppress(UnicodeError, LookupError):
        return len(raw.decode()) < len(raw.decode(stated, "replace"))
    return False


def _unmarked_utf16(raw: bytes) -> str | None:
    """Return the kind of UTF-16 that the bytes seem to be in, or None if they seem not to be.

    In Latin text, every other byte of UTF-16 is zero.
    """
    even_zeros = raw[0:2000:2].count(0)
    odd_zeros = raw[1:2000:2].count(0)
    fewer, more = sorted([even_zeros, odd_zeros])
    if more < min(len(raw), 2000) / 4 or fewer > more / 4:
        return None
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def _as_windows_1252(path: Path, raw: bytes, line: int) -> tuple[str, str | None]:
    """Decode a file whose `line` is not UTF-8, and return its text and a note for the user."""
    if b"\0" in raw:
        return "\0", None  # The caller refuses this as binary data.
    for number, content in enumerate(raw.splitlines(), 1):
        # In a file of mixed encodings, the same label would be read in two ways.
        if not content.isascii() and is_utf8(content):
            raise InputError(f"{path}, line {line}, is not UTF-8, though line {number} is. {_FIX}")
    try:
        text = raw.decode("cp1252")
    except UnicodeDecodeError:
        raise InputError(f"{path}, line {line}, is not UTF-8 or Windows-1252. {_FIX}") from None
    word = _FOREIGN_WORD.search(text)
    example = word[0][:40] if word else None
    return text, (
        f"The file is not UTF-8, so it is read as Windows-1252, with {example!r} on "
        f"line {line}. If that is misspelled, name the encoding (--encoding)."
    )
