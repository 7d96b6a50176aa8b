"""A lock lets only one process at a time write to a log and its folder."""

from __future__ import annotations

import errno
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from basketppmx._output.progress import attempts
from ppmx_core import InputError

if TYPE_CHECKING:
    from filelock import BaseFileLock

_LONGEST_WAIT = 60.0  # In seconds.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)


def take_lock(folder: Path) -> BaseFileLock:
    """Wait for the lock on a log's folder, and return it for the caller to release.

    The system's lock is released when a process dies. Where a disk has none, a marker file serves.
    """
    from filelock import FileLock, SoftFileLock

    try:
        fix = "Ask again when it has finished."
        return _acquire(FileLock(folder / "lock", fallback_to_soft=False), fix)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    fix = (
        "This disk has no locks, so a job that was killed may have left that file. If no other "
        "is running, remove it and ask again."
    )
    # The marker has its own name, since the other file stays when its lock is released.
    return _acquire(SoftFileLock(folder / "busy"), fix)


def _acquire(lock: BaseFileLock, fix: str) -> BaseFileLock:
    """Return the lock once it is held. After too long a wait, raise an error that ends in `fix`."""
    from filelock import Timeout

    holder = f"another allocation, which holds {lock.lock_file}"
    for _ in attempts(holder, _LONGEST_WAIT):
        with suppress(Timeout):
            lock.acquire(blocking=False)
            return lock
    raise InputError(
        f"Nobody is allocated, after {_LONGEST_WAIT:g} s of waiting for {holder}. {fix}"
    )
