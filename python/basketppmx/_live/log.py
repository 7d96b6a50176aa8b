"""The allocation log has JSON lines, each with a checksum that also covers the one before.

A folder beside it holds the fits, a lock, and a note of the last line that was shown to anyone.
That note tells a log that has lost its end from one whose writer was killed in mid-line.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from basketppmx._checks import warn
from basketppmx._live.lock import take_lock
from basketppmx._output.durable import as_path, atomic_file, sync_folder
from basketppmx._output.strict_json import to_json_value
from ppmx_core import InputError

FORMAT = 1

LogEntry = dict[str, Any]

_OPENING = b'{"format": '  # Every line begins so.
_BOM = b"\xef\xbb\xbf"


class LogContents(NamedTuple):
    """A log's contents are its entries as they were read, and whatever is wrong with them."""

    entries: dict[int, LogEntry]  # The keys are line numbers, from 1.
    faults: list[str]
    size: int  # This is in bytes, without a torn line.
    torn: bool  # Whether the last line was begun and never finished.

    @property
    def checksum(self) -> str | None:
        """Return the last entry's checksum, or None if the log is empty."""
        if not self.entries:
            return None
        checksum: str = self.entries[max(self.entries)]["checksum"]
        return checksum


class Log:
    """A log reads, locks and appends to the file at a path, which need not exist yet."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = as_path("log", path)
        real = Path(os.path.realpath(self.path))  # A link to the log must lead to the same lock.
        self.folder = real.with_name(f"{real.name}.files")
        self._head = self.folder / "head"

    def read(self) -> LogContents:
        """Return the log's entries and faults. A missing file is read as an empty one."""
        with self._explain_os_errors("read"):
            # The head is read first, since a writer moves it only after the log has grown.
            head = _bytes_of(self._head).decode(errors="replace").strip()
            data = _bytes_of(self.path)
        *lines, last = re.split(rb"\r\n?|\n", data.removeprefix(_BOM))
        torn = _is_torn(last)
        size = len(data)
        if torn:
            size -= len(last)
        else:
            lines.append(last)
        entries, faults = self._check_lines(lines)
        if head and not any(entry["checksum"] == head for entry in entries.values()):
            faults.append(
                f"The last line that was written, as {self._head} notes it, is not there."
            )
        return LogContents(entries, faults, size, torn)

    def _check_lines(self, lines: list[bytes]) -> tuple[dict[int, LogEntry], list[str]]:
        """Return the entries by line number, and the faults in their chain of checksums."""
        entries: dict[int, LogEntry] = {}
        faults = []
        previous = None
        after_edit = False  # An edited line is one fault, and the next is not blamed for it too.
        for number, line in enumerate(lines, 1):
            if not line.strip():
                continue
            parsed = _parse(line)
            if parsed is None:
                faults.append(f"Line {number} has been edited: it is no entry of a log.")
                after_edit = True
                continue
            entry, checksum = parsed
            if entry["format"] > FORMAT and number == 1:
                raise InputError(
                    f"{self.path} has format {entry['format']}, and this release reads {FORMAT}. "
                    "Upgrade basketppmx."
                )
            if entry["checksum"] != checksum:
                faults.append(f"Line {number} has been edited: it does not match its checksum.")
                after_edit = True
            else:
                if not after_edit and entry.get("previous") != previous:
                    faults.append(
                        f"Line {number} does not follow the line before it: one has been "
                        "removed, added, moved or rewritten there."
                    )
                previous = checksum
                after_edit = False
            entries[number] = entry
        return entries, faults

    def read_existing(self) -> LogContents:
        """Return the log's entries and faults, and refuse a missing or empty log."""
        contents = self.read()
        if not (contents.entries or contents.faults):
            raise InputError(f"There is no log in {self.path}. Give the one that allocate wrote.")
        return contents

    @contextmanager
    def locked(self) -> Iterator[LogContents]:
        """Keep other processes from allocating, and yield the log's contents if it has no fault."""
        with self._explain_os_errors("write"):
            if os.path.exists(self.path):
                with self.path.open("rb") as file:
                    start = file.read(99).removeprefix(_BOM).lstrip(b" \r\n\0")
                if start[:1] not in (b"", b"{"):
                    raise InputError(
                        f"{self.path} is no allocation log. Give the log, or a new file."
                    )
            self.folder.mkdir(exist_ok=True)
            lock = take_lock(self.folder)
        try:
            contents = self.read()
            if contents.faults:
                raise InputError(
                    f"Nothing is allocated, because {self.path} is not as it was written. "
                    f"{contents.faults[0]} Restore it from a copy; basketppmx verify lists every "
                    "fault. For another trial, give a new file."
                )
            yield contents
        finally:
            lock.release()

    def append(self, contents: LogContents, entries: Sequence[LogEntry]) -> None:
        """Append entries to a locked log that has these `contents`, and note its new last line.

        On return they are on the disk, as is whatever a killed process left unflushed.

        After an error, none of them is in the log.
        """
        if not (entries or contents.entries):
            return
        checksum = contents.checksum
        lines = []
        stamp = {
            "version": version("basketppmx"),
            "time": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        }
        for entry in entries:
            entry = as_logged({"format": FORMAT, **entry, **stamp, "previous": checksum})
            checksum = _checksum(entry)
            lines.append(json.dumps(entry | {"checksum": checksum}) + "\n")
        if contents.torn:
            warn(f"An unfinished last line of {self.path} is removed. It was never shown.")
        # The file is unbuffered, or closing it would write the rest of what has been taken back.
        with self._explain_os_errors("write"), self.path.open("a+b", buffering=0) as file:
            file.truncate(contents.size)
            file.seek(max(contents.size - 1, 0))
            data = "".join(lines).encode()
            if file.read(1) not in (b"", b"\n"):  # The last line lacks its newline.
                data = b"\n" + data
            try:
                while data:  # A disk that fills up takes only a part.
                    written = file.write(data)
                    data = data[written:]
                os.fsync(file.fileno())
                sync_folder(self.folder.parent)
                new_head = f"{checksum}\n".encode()
                if _bytes_of(self._head) != new_head:
                    with atomic_file(self._head) as head:
                        head.write(new_head)
            except OSError:
                self._take_back(file, contents.size)
                raise

    def _take_back(self, file: BinaryIO, size: int) -> None:
        """Cut the file back to the size that it had before a write that failed."""
        try:
            file.truncate(size)
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path}, or take back what was begun: {error.strerror}. No arm "
                "was shown. Mend that and ask again for the same patients, in the same order."
            ) from None
        with suppress(OSError):
            os.fsync(file.fileno())

    @contextmanager
    def _explain_os_errors(self, verb: str) -> Iterator[None]:
        """Turn an `OSError` into an `InputError` that says the log cannot be read or written."""
        try:
            yield
        except OSError as error:
            consequence = "Nobody is allocated. " if verb == "write" else ""
            raise InputError(
                f"Cannot {verb} {error.filename or self.path}: {error.strerror or error}. "
                f"{consequence}Mend that and ask again."
            ) from None


def as_logged(value: object) -> Any:
    """Return a value as it would be read back from a log."""
    return json.loads(json.dumps(to_json_value(value), default=str))


def hash_of(value: object) -> str:
    """Return the SHA-256 of a value's JSON text, with its keys sorted."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _checksum(entry: LogEntry) -> str:
    return hash_of({key: value for key, value in entry.items() if key != "checksum"})


def _is_torn(last: bytes) -> bool:
    """Return whether the bytes after the last newline are the start of one unfinished entry."""
    start = last.rstrip(b"\0")[: len(_OPENING)]  # A crash can leave zeros.
    begins_one_entry = bool(last) and _OPENING.startswith(start) and last.count(_OPENING) <= 1
    return begins_one_entry and _parse(last) is None


def _parse(line: bytes) -> tuple[LogEntry, str] | None:
    """Return a line's entry and the checksum that it should have, or None if it is no entry."""

    def with_unique_keys(pairs: list[tuple[str, Any]]) -> LogEntry:
        result = dict(pairs)
        if len(result) < len(pairs):  # A person would read one value, and JSON keep the other.
            raise ValueError
        return result

    # Both parsing and hashing may find a line nested too deeply.
    with suppress(ValueError, RecursionError):
        entry = json.loads(line, object_pairs_hook=with_unique_keys)
        if isinstance(entry, dict) and "checksum" in entry and type(entry.get("format")) is int:
            return entry, _checksum(entry)
    return None


def _bytes_of(path: Path) -> bytes:
    """Return a file's bytes, or none if it does not exist."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""
