"""A worker runs a batch of replicates, and needs nothing but the batch to do so."""

from __future__ import annotations

import hashlib
import os
import platform
import sys
import threading
import time
from contextlib import nullcontext
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import ThreadpoolController

from basketppmx._design.design import Design
from basketppmx._design.scenario import Scenario
from basketppmx._simulation.studies.batch_files import encode_trials
from basketppmx._simulation.studies.manifest import Cell
from basketppmx._simulation.trials.records import Records, RowType, stack
from basketppmx._simulation.trials.replicate import Simulator
from basketppmx._simulation.trials.truth import Truth
from ppmx_core import InputError

_LONGEST_ERROR = 1000


class Batch(NamedTuple):
    """A batch holds all that a worker needs to run some replicates of one cell."""

    cell: Cell
    design: Design
    scenario: Scenario
    truth: Truth
    seed: int
    arrivals: int
    row_type: RowType
    numbers: list[int]
    release: str  # The driver's, which the worker's must equal.
    stamp: str | None = None  # If given, the worker makes a file of the records with this stamp.
    claims_alone: bool = False


class BatchResult(NamedTuple):
    """A result holds a batch's records, its errors, and the time that it took."""

    cell: Cell
    records: Records
    errors: dict[int, str]  # By the number of each replicate that failed.
    seconds: float
    file: bytes | None = None  # The records as a file, if the batch had a stamp.


def run_batch(batch: Batch) -> BatchResult:
    """Run a batch's trials. One that raises an error is noted, and does not stop the others."""
    check_release(f"{platform.node()} (process {os.getpid()})", release(), batch.release)
    start = time.perf_counter()
    rows = []
    errors = {}
    simulator = Simulator(batch.design, batch.scenario, batch.truth, batch.seed, batch.arrivals)
    # Looking for libraries can deadlock with an import on another thread. So threads are left to
    # the driver's limit, or on Dask to that which it gives its workers.
    on_main_thread = threading.current_thread() is threading.main_thread()
    with _libraries(len(sys.modules)).limit(limits=1) if on_main_thread else nullcontext():
        for number in batch.numbers:
            try:
                if batch.claims_alone:
                    rows.append(simulator.claims_alone(number))
                else:
                    rows.append(simulator.record(number, simulator.run(number)))
            except Exception as error:
                errors[number] = f"{type(error).__name__}: {error}"[:_LONGEST_ERROR].rstrip(": ")
    return finish(batch, stack(rows, batch.row_type), errors, time.perf_counter() - start)


def finish(batch: Batch, records: Records, errors: dict[int, str], seconds: float) -> BatchResult:
    """Return a batch's result, with its records encoded as a file if the batch asks for that."""
    file = encode_trials(batch.stamp, batch.cell, records) if batch.stamp and len(records) else None
    return BatchResult(batch.cell, records, errors, seconds, file)


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Return a controller of the threads of the numerical libraries that are loaded.

    Looking for them is slow, so it is done again only when the count of `modules` has changed.
    """
    return ThreadpoolController()


def release() -> str:
    """Return the version, with a hash that tells apart installs from two commits of it."""
    return f"basketppmx {sys.modules['basketppmx'].__version__} (code {_code_hash()})"


def check_release(worker: str, found: str, wanted: str) -> None:
    """Refuse a worker whose release is not the driver's."""
    if found != wanted:
        raise InputError(
            f"Worker {worker} is refused: it has {found}, and this process has {wanted}. "
            "Install the same on every worker, and restart them."
        )


@cache
def _code_hash() -> str:
    digest = hashlib.sha256()
    for package in ("basketppmx", "ppmx_core"):
        folder = Path(str(sys.modules[package].__file__)).parent
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:8]
