"""Running tasks here, on a pool of local processes, or on the user's executor."""

from __future__ import annotations

import signal
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from itertools import islice
from typing import TypeVar

from basketppmx._checks import check_whole
from ppmx_core import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

_FEWEST_FOR_A_POOL = 40  # Fewer trials are over before its processes have started.
_WORKERS_OF_AN_EXECUTOR = 64  # It does not say how many it has.
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def check_workers(workers: int | None, executor: object) -> int:
    """How many tasks can run at once."""
    if not isinstance(executor, Executor | None):
        raise InputError(
            f"executor is a {type(executor).__name__}. Give a concurrent.futures.Executor."
        )
    if workers is not None:
        return check_whole("workers", workers, 1)
    import loky

    return _WORKERS_OF_AN_EXECUTOR if executor else int(loky.cpu_count())


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterator[Task],
    trials: int,
    executor: Executor | None,
    workers: int,
) -> Generator[tuple[Task, Result]]:
    """Give each task with its result, as they finish."""
    if executor is not None:
        yield from _submitting(function, tasks, executor, workers)
    elif workers == 1 or trials < _FEWEST_FOR_A_POOL:
        yield from ((task, function(task)) for task in tasks)
    else:
        # Unlike the standard pool, loky's needs no `__main__` guard and takes a notebook's
        # functions. It stays up for a few seconds, for the next study to use.
        import loky

        pool = loky.get_reusable_executor(workers, initializer=_leave_ctrl_c, env=_ONE_THREAD)
        try:
            yield from _submitting(function, tasks, pool, workers)
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise


def _submitting(
    function: Callable[[Task], Result], tasks: Iterator[Task], executor: Executor, workers: int
) -> Iterator[tuple[Task, Result]]:
    running: dict[Future[Result], Task] = {}
    try:
        while True:
            for task in islice(tasks, 2 * workers - len(running)):
                running[executor.submit(function, task)] = task
            if not running:
                return
            finished = wait(running, return_when=FIRST_COMPLETED).done
            # What has succeeded is handed over before any failure is raised.
            for future in sorted(finished, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def _leave_ctrl_c() -> None:
    """A terminal interrupts every process. The main one then stops the workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
