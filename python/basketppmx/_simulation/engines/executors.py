"""Run batches in this process, on a pool of local processes, or on the user's executor."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from itertools import chain, islice
from multiprocessing import current_process
from typing import Protocol

from basketppmx._design.scenario import Scenario
from basketppmx._simulation.engines.worker import Batch, BatchResult, run_batch
from basketppmx._threads import usable_cores, useful
from ppmx_core import InputError

FinishedBatches = Generator[list[BatchResult]]  # Each list has batches that finished together.

MOST_PROCESSES = 1024
_FEWEST_FOR_A_POOL = 40  # Fewer trials are usually over before its processes have started.
_START_OF_A_POOL = 2.0  # In seconds.
_WORKERS_OF_AN_EXECUTOR = 64  # Assumed of one that does not say how many it has.
_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")
}


class Engine(Protocol):
    """An engine runs batches somewhere, and hands back their results."""

    def workers(self) -> int:
        """Return how many batches can run at once, just now."""

    def run(self, batches: Iterator[Batch], trials: int) -> FinishedBatches:
        """Run the batches, and whenever any has finished, yield all that have.

        `trials` is how many they hold in all. Few batches are taken ahead of need.
        """


class ExecutorEngine:
    """This engine submits batches to a `concurrent.futures.Executor`."""

    def __init__(self, executor: Executor, workers: int | None) -> None:
        reported = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
        self._executor = executor
        self._workers = workers or (
            reported if isinstance(reported, int) else _WORKERS_OF_AN_EXECUTOR
        )

    def workers(self) -> int:
        return self._workers

    def run(self, batches: Iterator[Batch], trials: int) -> FinishedBatches:
        running: set[Future[BatchResult]] = set()
        try:
            while True:
                for batch in islice(batches, 2 * self._workers - len(running)):
                    running.add(self._submit(batch))
                if not running:
                    return
                done, running = wait(running, return_when=FIRST_COMPLETED)
                # What has succeeded is handed over before any failure is raised.
                failed = {future for future in done if future.cancelled() or future.exception()}
                yield [future.result() for future in done - failed]
                for future in failed:
                    future.result()
        except BrokenExecutor as error:
            raise broken("A worker process died, perhaps for lack of memory") from error
        finally:
            for future in running:
                future.cancel()

    def _submit(self, batch: Batch) -> Future[BatchResult]:
        try:
            return self._executor.submit(run_batch, batch)
        except BrokenExecutor:
            raise
        except RuntimeError as error:
            raise InputError(f"The executor takes no tasks: {error}. Give a running one.") from None


class LocalEngine:
    """This engine runs batches on this machine, with a pool of processes where that pays."""

    def __init__(self, workers: int | None, scenarios: Sequence[Scenario]) -> None:
        self._portable = _can_be_pickled(scenarios)
        # A worker of multiprocessing.Pool may have no children.
        self._workers = 1 if current_process().daemon else useful(workers or usable_cores())
        if sys.platform == "win32":  # Windows cannot wait for more processes at once.
            self._workers = min(self._workers, 61)

    def workers(self) -> int:
        return self._workers

    def run(self, batches: Iterator[Batch], trials: int) -> FinishedBatches:
        # A small study starts in this process, and moves to a pool only if it proves slow.
        small = trials < _FEWEST_FOR_A_POOL
        may_use_pool = self._workers > 1 and (self._portable or not small)
        pool_from = time.monotonic() + (_START_OF_A_POOL if small else 0)
        for batch in batches:
            if may_use_pool and time.monotonic() >= pool_from:
                yield from self._on_a_pool(chain([batch], batches), trials)
            else:
                yield [run_batch(batch)]

    def _on_a_pool(self, batches: Iterator[Batch], trials: int) -> FinishedBatches:
        # Unlike the standard pool, loky's needs no `__main__` guard and takes a notebook's
        # functions. It stays up for a few seconds, for the next study to use.
        import loky

        pool = loky.get_reusable_executor(
            self._workers, initializer=_follow_driver, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        try:
            yield from ExecutorEngine(pool, self._workers).run(batches, trials)
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise


def broken(cause: str) -> BrokenExecutor:
    """Return the error for workers that were lost, which tells the user how to resume."""
    return BrokenExecutor(
        f"{cause}. With out (--out), the finished trials are kept, and the same command resumes."
    )


def _can_be_pickled(scenarios: Sequence[Scenario]) -> bool:
    """Return whether the scenarios can be sent to another process.

    A small study need not be sent anywhere, so it may have an outcome function that cannot be.
    """
    import cloudpickle

    try:
        cloudpickle.dumps(scenarios)
    except Exception:
        return False
    return True


def _follow_driver(driver: int) -> None:
    """Leave Ctrl-C to the driver, which stops its workers. If it is killed outright, stop too."""

    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
