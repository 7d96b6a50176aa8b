"""Run compiled tasks on threads, while the calling thread stays free for Ctrl-C."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ppmx_core._checks import check_whole
from ppmx_core._cores import usable_cores, useful

Item = TypeVar("Item")
Result = TypeVar("Result")
StopFlag = NDArray[np.uint8]

_MOST_THREADS = 10_000
_POLL_SECONDS = 0.1
# Work of this many steps, each one patient and one column, is over before Ctrl-C is missed.
_BRIEF_STEPS = 2_000_000


def check_threads(threads: int | None) -> int:
    """Return how many threads to use. By default, there is one for each usable core."""
    if threads is None:
        return usable_cores()
    return useful(check_whole("threads", threads, 1, _MOST_THREADS))


def map_on_threads(
    task: Callable[[Item, StopFlag], Result],
    items: Sequence[Item],
    threads: int,
    steps: int,
    tick: Callable[[], object] | None = None,
) -> list[Result]:
    """Return task(item, stop) for each item, calling `tick` now and then and at the end.

    Compiled loops poll stop[0]. It is set when anything raises, and results are then discarded.
    `steps` is roughly the work of all tasks. Brief work for one thread is done on the calling one.
    """
    stop = np.zeros(1, np.uint8)
    if steps <= _BRIEF_STEPS and min(threads, len(items)) == 1:
        results = [task(item, stop) for item in items]
        if tick is not None:
            tick()
        return results
    pool = ThreadPoolExecutor(min(threads, len(items)), thread_name_prefix="ppmx")
    try:
        futures = [pool.submit(task, item, stop) for item in items]
        pending = set(futures)
        while pending:
            done, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
            for future in done:
                future.result()
            if tick is not None:
                tick()
        return [future.result() for future in futures]
    finally:
        stop[0] = 1
        pool.shutdown(cancel_futures=True)


def map_by_turns(
    task: Callable[[Item, StopFlag], Generator[None, None, Result]],
    items: Sequence[Item],
    threads: int,
    steps: int,
    tick: Callable[[], object] | None = None,
) -> list[Result]:
    """Return each item's result as `map_on_threads` does, for tasks that yield now and then.

    The last few tasks take turns on the threads, so that they end together and no thread is idle.
    """
    waiting: deque[tuple[int, Generator[None, None, Result] | None]]
    waiting = deque((index, None) for index in range(len(items)))
    results: dict[int, Result] = {}

    def work(_: int, stop: StopFlag) -> None:
        while not stop[0]:
            try:
                index, job = waiting.popleft()
            except IndexError:
                return
            if job is None:
                job = task(items[index], stop)
            try:
                next(job)
                while threads == 1 or len(waiting) > threads:
                    next(job)
                waiting.append((index, job))
            except StopIteration as end:
                results[index] = end.value

    map_on_threads(work, range(min(threads, len(items))), threads, steps, tick)
    return [results[index] for index in range(len(items))]
