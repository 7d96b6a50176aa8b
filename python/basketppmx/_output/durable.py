"""Write files that are either whole or absent, whenever the process or the machine stops."""

from __future__ import annotations

import errno
import hashlib
import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from basketppmx._output.progress import attempts
from ppmx_core import InputError

# A file has a name like this until it is whole. Parquet readers skip dot files.
PARTIAL_PATTERN = ".*.tmp"
_LONGEST_CLAIM = 30.0  # So many seconds are spent waiting for another writer of the same file.
_FIXES = {
    "EEXIST": "Give a new file name",
    **dict.fromkeys(["ENOSPC", "EDQUOT"], "Make room on that disk, or write to another"),
    **dict.fromkeys(["EACCES", "EPERM", "EROFS"], "Write where you are allowed to"),
}


def as_path(what: str, path: object) -> Path:
    """Return an argument as a path with ~ expanded. An error calls the argument `what`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{what} is a {type(path).__name__}. Give a path.")
    return Path(path).expanduser()


def check_target(what: str, target: object, is_ours: Callable[[Path], bool] | None = None) -> Path:
    """Check before long work that its result can be written to `target`, and return the path.

    An existing file may be replaced only if `is_ours` is given, and the file is empty or `is_ours`
    finds that it holds the same kind of result.
    """
    path = as_path(f"The {what}'s file", target)
    try:
        if not path.parent.is_dir():
            raise InputError(
                f"Cannot write {path}: there is no folder {path.parent}. Make it first."
            )
        if not path.exists():
            return path
        if is_ours is None:
            raise InputError(f"{path} exists. Give a new file name.")
        replaceable = path.is_file() and (path.stat().st_size == 0 or is_ours(path))
        if not replaceable:
            raise InputError(f"{path} exists, and is no {what}. Give a new file name.")
    except OSError as error:
        raise write_error(path, error) from None
    return path


def write_atomically(path: Path, data: bytes, *, replace: bool = True) -> None:
    """Write bytes to a file as `atomic_file` does, and report a failure as an `InputError`."""
    try:
        with atomic_file(path, replace=replace) as file:
            file.write(data)
    except OSError as error:
        raise write_error(path, error) from None


def read_error(path: object, error: OSError) -> InputError:
    """Return the error to show a user when a file cannot be read."""
    return InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.")


def write_error(place: object, error: OSError) -> InputError:
    """Return the error to show a user when a file cannot be written, with a fix for its cause."""
    cause = errno.errorcode.get(error.errno or 0, "")
    fix = _FIXES.get(cause, "Mend that, or write elsewhere")
    return InputError(f"Cannot write {place}: {error.strerror or error}. {fix}.")


@contextmanager
def atomic_file(path: Path, *, replace: bool = True) -> Iterator[BinaryIO]:
    """Write under another name, and take the real one only when all is on the disk.

    Without `replace`, exactly one of any number of writers succeeds, and the others get
    FileExistsError. That rests on a hard link, which is atomic even where locks do not reach from
    one node to another.
    """
    partial = path.with_name(PARTIAL_PATTERN.replace("*", uuid.uuid4().hex))
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if replace:
            partial.replace(path)
        else:
            _create_exclusively(partial, path)
        sync_folder(path.parent)
    finally:
        with suppress(OSError):
            partial.unlink()


def file_hash(path: str | os.PathLike[str]) -> str:
    """Return the SHA-256 of a file's contents, in hexadecimal."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise read_error(path, error) from None


def sync_folder(folder: Path) -> None:
    """Flush a folder to the disk, so that a new name in it survives a crash.

    Windows and some network disks cannot do this, and need not.
    """
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _create_exclusively(source: Path, target: Path) -> None:
    """Give the file `source` the name `target`, or raise FileExistsError if that is taken."""
    with suppress(OSError):
        os.link(source, target)
        return
    # Where there are no hard links, whoever makes a folder may write. The wait for another's folder
    # is limited, since its maker may have been killed.
    claim = target.with_name(f".{target.name}.claim")
    for _ in attempts(f"another job to write {target}", _LONGEST_CLAIM):
        with suppress(FileExistsError):
            claim.mkdir()
            break
        if target.exists():
            break
    try:
        if target.exists():
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(target))
        source.replace(target)
    finally:
        with suppress(OSError):
            claim.rmdir()
