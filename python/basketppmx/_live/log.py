"""The allocation log: JSON lines, each with a checksum that also covers the one before.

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
from basketppmx._output.durable import as_path, sync_folder, whole_file
from basketppmx._output.strict_json import plain
from ppmx_core import InputError

FORMAT = 1

Entry = dict[str, Any]

_OPENING = b'{"format": '
_BOM = b"\xef\xbb\xbf"


class LogContents(NamedTuple):
    entries: dict[int, Entry]  # By line, from 1.
    faults: list[str]
    size: int  # In bytes, without a last line that was never finished.
    torn: bool

    @property
    def checksum(self) -> str | None:
        return next(reversed(self.entries.values()))["checksum"] if self.entries else None


class Log:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = as_path("log", path)
        real = Path(os.path.realpath(self.path))  # A link to the log must lead to the same lock.
        self.folder = real.with_name(f"{real.name}.files")
        self._head = self.folder / "head"

    def read(self) -> LogContents:
        with self._explained("read"):
            # The head first: a writer moves it only after the log has grown.
            head = _bytes_of(self._head).decode(errors="replace").strip()
            data = _bytes_of(self.path)
        *lines, last = re.split(rb"\r\n?|\n", data.removeprefix(_BOM))
        begun = last.rstrip(b"\0")[: len(_OPENING)]  # A crash can leave zeros.
        alone = bool(last) and _OPENING.startswith(begun) and last.count(_OPENING) <= 1
        torn = alone and _parse(last) is None
        entries, faults = dict[int, Entry](), []
        before: object = None
        for number, line in enumerate([*lines, *([] if torn else [last])], 1):
            if not line.strip():
                continue
            if (parsed := _parse(line)) is None:
                faults.append(f"Line {number} has been edited: it is no entry of a log.")
                before = Ellipsis
                continue
            entry, checksum = parsed
            if entry["format"] > FORMAT and number == 1:
                raise InputError(
                    f"{self.path} has format {entry['format']}, and this release reads {FORMAT}. "
                    "Upgrade basketppmx."
                )
            if entry["checksum"] != checksum:
                faults.append(f"Line {number} has been edited: it does not match its checksum.")
                before = Ellipsis
            else:
                if before not in (entry.get("previous"), Ellipsis):
                    faults.append(
                        f"Line {number} does not follow the line before it: one has been "
                        "removed, added, moved or rewritten there."
                    )
                before = entry["checksum"]
            entries[number] = entry
        if head and not any(entry["checksum"] == head for entry in entries.values()):
            faults.append(
                f"The last line that was written, as {self._head} notes it, is not there."
            )
        return LogContents(entries, faults, len(data) - torn * len(last), torn)

    def read_existing(self) -> LogContents:
        contents = self.read()
        if not (contents.entries or contents.faults):
            raise InputError(f"There is no log in {self.path}. Give the one that allocate wrote.")
        return contents

    @contextmanager
    def locked(self) -> Iterator[LogContents]:
        """Wait until no other process is allocating."""
        with self._explained("write"):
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

    def append(self, contents: LogContents, entries: Sequence[Entry]) -> None:
        """On return they are on the disk, as is whatever a killed process left unflushed.

        After an error, none of them is in the log.
        """
        if not (entries or contents.entries):
            return
        checksum, lines = contents.checksum, []
        stamp = {
            "version": version("basketppmx"),
            "time": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        }
        for entry in entries:
            entry = as_logged({"format": FORMAT} | entry | stamp | {"previous": checksum})
            checksum = _checksum(entry)
            lines.append(json.dumps(entry | {"checksum": checksum}) + "\n")
        if contents.torn:
            warn(f"An unfinished last line of {self.path} is removed. It was never shown.")
        # Unbuffered, or closing it would write the rest of what has been taken back.
        with self._explained("write"), self.path.open("a+b", buffering=0) as file:
            file.truncate(contents.size)
            file.seek(max(contents.size - 1, 0))
            data = b"\n" * (file.read(1) not in (b"", b"\n")) + "".join(lines).encode()
            try:
                while data:  # A disk that fills up takes only a part.
                    data = data[file.write(data) :]
                os.fsync(file.fileno())
                sync_folder(self.folder.parent)
                if _bytes_of(self._head) != (noted := f"{checksum}\n".encode()):
                    with whole_file(self._head) as head:
                        head.write(noted)
            except OSError:
                self._take_back(file, contents.size)
                raise

    def _take_back(self, file: BinaryIO, size: int) -> None:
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
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot {verb} {error.filename or self.path}: {error.strerror or error}. "
                f"{'Nobody is allocated. ' * (verb == 'write')}Mend that and ask again."
            ) from None


def as_logged(value: object) -> Any:
    """A value as it will be read back."""
    return json.loads(json.dumps(plain(value), default=str))


def hash_of(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _checksum(entry: Entry) -> str:
    return hash_of({key: value for key, value in entry.items() if key != "checksum"})


def _parse(line: bytes) -> tuple[Entry, str] | None:
    """An entry and the checksum that it should have. Either step may find it nested too deeply."""

    def once_each(pairs: list[tuple[str, Any]]) -> Entry:
        if len(result := dict(pairs)) < len(pairs):  # A reader would see one, and JSON the other.
            raise ValueError
        return result

    with suppress(ValueError, RecursionError):
        entry = json.loads(line, object_pairs_hook=once_each)
        if isinstance(entry, dict) and "checksum" in entry and type(entry.get("format")) is int:
            return entry, _checksum(entry)
    return None


def _bytes_of(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""
