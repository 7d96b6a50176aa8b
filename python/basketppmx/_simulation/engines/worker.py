"""What a worker does with a batch of replicates. It needs nothing but the batch."""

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
    cell: Cell
    design: Design
    scenario: Scenario
    truth: Truth
    seed: int
    arrivals: int
    row_type: RowType
    numbers: list[int]
    release: str  # The driver's.
    stamp: str | None = None  # Of the file that the worker is to make of the records, if any.
    claims_alone: bool = False


class BatchResult(NamedTuple):
    cell: Cell
    records: Records
    errors: dict[int, str]
    seconds: float
    file: bytes | None = None


def run_batch(batch: Batch) -> BatchResult:
    check_release(f"{platform.node()} (process {os.getpid()})", release(), batch.release)
    start, rows, errors = time.perf_counter(), [], {}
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
                    rows.append(simulator.record(number, simulator.course(number)))
            except Exception as error:
                errors[number] = f"{type(error).__name__}: {error}"[:_LONGEST_ERROR].rstrip(": ")
    return finish(batch, stack(rows, batch.row_type), errors, time.perf_counter() - start)


def finish(batch: Batch, records: Records, errors: dict[int, str], seconds: float) -> BatchResult:
    file = encode_trials(batch.stamp, batch.cell, records) if batch.stamp and len(records) else None
    return BatchResult(batch.cell, records, errors, seconds, file)


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Looking for them is slow, so it is done again only after an import."""
    return ThreadpoolController()


def release() -> str:
    """The version, and a hash that tells apart installs from two commits of that version."""
    return f"basketppmx {sys.modules['basketppmx'].__version__} (code {_code_hash()})"


def check_release(worker: str, found: str, wanted: str) -> None:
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
