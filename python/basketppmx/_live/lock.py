"""One process at a time in a log's folder."""

from __future__ import annotations

import errno
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from basketppmx._output.progress import tries
from ppmx_core import InputError

if TYPE_CHECKING:
    from filelock import BaseFileLock

_LONGEST_WAIT = 60.0  # In seconds.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)


def take_lock(folder: Path) -> BaseFileLock:
    """The system's lock goes with a process that dies. Where a disk has none, a marker serves."""
    from filelock import FileLock, SoftFileLock

    try:
        fix = "Ask again when it has finished."
        return _taken(FileLock(folder / "lock", fallback_to_soft=False), fix)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    # It has its own name, since the other file stays when its lock is released.
    fix = "This disk has no locks, so a job that was killed may have left that file. If no other "
    return _taken(SoftFileLock(folder / "busy"), f"{fix}is running, remove it and ask again.")


def _taken(lock: BaseFileLock, fix: str) -> BaseFileLock:
    from filelock import Timeout

    holder = f"another allocation, which holds {lock.lock_file}"
    for _ in tries(holder, _LONGEST_WAIT):
        with suppress(Timeout):
            lock.acquire(blocking=False)
            return lock
    raise InputError(
        f"Nobody is allocated, after {_LONGEST_WAIT:g} s of waiting for {holder}. {fix}"
    )
