"""Run batches on a Dask cluster. Dask itself runs again whatever a lost worker held."""

from __future__ import annotations

import json
import math
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from basketppmx._simulation.engines.executors import FinishedBatches, broken
from basketppmx._simulation.engines.worker import Batch, check_release, release
from ppmx_core import InputError

_COUNT_EVERY = 5.0  # In seconds.
_FEWEST_SUBMITTED = 16  # An adaptive cluster grows only if tasks are waiting.
_LOST = "The Dask scheduler was lost, or it canceled the study's tasks"


def is_client(executor: object) -> bool:
    """Return whether this is a Dask client, without importing Dask.

    Whoever has a client has imported it already.
    """
    module = sys.modules.get("distributed")
    return module is not None and isinstance(executor, module.Client)


@contextmanager
def connect_to_scheduler(scheduler: str) -> Iterator[Any]:
    """Yield a client of the running scheduler at this address, or in this scheduler file."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install basketppmx with its extra: pip install '.[cluster]'."
        ) from None
    try:
        address = scheduler
        if os.path.isfile(scheduler):
            address = json.loads(Path(scheduler).read_bytes())["address"]
        if not address.strip():  # Dask would start a cluster of its own.
            raise ValueError("the address is empty")
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"Cannot join the Dask scheduler {scheduler!r}: {error}. Give the address that it "
            "printed, such as tcp://HOST:8786, or its scheduler file."
        ) from None
    with client:
        yield client


class DaskEngine:
    """This engine submits batches to Dask, whose workers must have the driver's release."""

    def __init__(self, client: Any, workers: int | None) -> None:
        if client.asynchronous or client.status != "running":
            raise InputError(
                "The Dask client is closed or asynchronous. Give a running, plain one."
            )
        self._client = client
        self._workers = workers or 1
        # If the user gave the number of workers, they are never counted.
        self._counted_at = math.inf if workers else -math.inf
        self._task = _remote_task()
        answers = client.run(self._task, release(), None, on_error="ignore")
        for worker, its_release, _ in answers.values():
            check_release(worker, its_release, release())

    def workers(self) -> int:
        """Return the cluster's threads, which are counted now and then as jobs come and go."""
        if time.monotonic() > self._counted_at + _COUNT_EVERY:
            self._check_connected()
            self._workers = max(sum(self._client.nthreads().values()), 1)
            self._counted_at = time.monotonic()
        return self._workers

    def run(self, batches: Iterator[Batch], trials: int) -> FinishedBatches:
        from distributed import KilledWorker, as_completed

        running: set[Any] = set()
        completed = as_completed(loop=self._client.loop)
        try:
            while True:
                room = max(2 * self.workers(), _FEWEST_SUBMITTED) - len(running)
                for batch in islice(batches, max(room, 0)):
                    future = self._submit(batch)
                    running.add(future)
                    completed.add(future)
                if not running:
                    return
                done = completed.next_batch()
                running.difference_update(done)
                yield from self._results(done)
        except KilledWorker as error:
            raise broken("Several workers died on one batch, perhaps for lack of memory") from error
        except (CancelledError, OSError) as error:
            raise broken(_LOST) from error
        finally:
            if running and self._client.status == "running":
                with suppress(OSError):
                    self._client.cancel(list(running))

    def _check_connected(self) -> None:
        if self._client.status != "running" or self._client.scheduler is None:
            raise broken(_LOST)

    def _submit(self, batch: Batch) -> Any:
        import cloudpickle

        self._check_connected()
        # The batch goes as bytes, so that neither the scheduler nor a refused worker loads it.
        return self._client.submit(self._task, batch.release, cloudpickle.dumps(batch), pure=False)

    def _results(self, done: list[Any]) -> FinishedBatches:
        """Yield the results of the tasks that succeeded, and only then raise any failure."""
        failed = [future for future in done if future.status in ("error", "cancelled")]
        answers = self._client.gather([future for future in done if future not in failed])
        yield [pickle.loads(result) for _, _, result in answers if result]
        for worker, its_release, _ in answers:
            check_release(worker, its_release, release())
        for future in failed:
            future.result()


def _remote_task() -> Callable[[str, bytes | None], tuple[str, str, bytes | None]]:
    """Return the task that a worker runs, which gives its name, its release and any result.

    A local function travels as code, so it runs on a worker with another version or none.
    """

    def basketppmx_batch(
        wanted: str, batch: bytes | None, dask_worker: Any = None
    ) -> tuple[str, str, bytes | None]:
        from importlib import metadata

        from distributed import get_worker

        # `Client.run` passes the worker in, whereas a task has to ask for it.
        host = dask_worker or get_worker()
        name = host.address if host.name == host.address else f"{host.name!r} at {host.address}"
        try:
            from basketppmx._simulation.engines import worker
        except ImportError:
            installed = next(iter(metadata.distributions(name="basketppmx")), None)
            return name, f"basketppmx {installed.version}" if installed else "no basketppmx", None
        if batch is None or worker.release() != wanted:
            return name, worker.release(), None
        try:
            loaded = pickle.loads(batch)
        except (ImportError, AttributeError) as error:
            from ppmx_core import InputError

            raise InputError(
                f"Worker {name} cannot load the outcome function: {error}. Install its module "
                "there, or define it in the script that calls simulate."
            ) from None
        return name, wanted, pickle.dumps(worker.run_batch(loaded))

    return basketppmx_batch
