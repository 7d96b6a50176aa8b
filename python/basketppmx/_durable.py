"""Files that are either whole or absent, whenever the process or the machine stops."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ppmx_core import InputError

PARTIAL = ".*.tmp"  # Parquet readers skip dot files.


def as_path(what: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{what} is a {type(path).__name__}. Give a path.")
    return Path(path).expanduser()


@contextmanager
def whole_file(path: Path, *, replace: bool = True) -> Iterator[BinaryIO]:
    """Write under another name, and take the real one only when all is on the disk.

    Without `replace`, exactly one of any number of writers succeeds, and the others get
    FileExistsError. That rests on a hard link, which is atomic even where locks do not reach from
    one node to another.
    """
    partial = path.with_name(PARTIAL.replace("*", uuid.uuid4().hex))
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if replace or not _linked(partial, path):
            partial.replace(path)
        sync_folder(path.parent)
    finally:
        with suppress(OSError):
            partial.unlink()


def sync_folder(folder: Path) -> None:
    """Make a new name last. Windows and some network disks cannot, and need not."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _linked(source: Path, target: Path) -> bool:
    """False on a file system that has no hard links."""
    try:
        os.link(source, target)
    except OSError:
        if target.exists():
            raise FileExistsError(target) from None
        return False
    return True
