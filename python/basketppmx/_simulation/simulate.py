"""Run a study: find what is asked for and what is stored already, and compute the rest."""

from __future__ import annotations

import os
import secrets
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING, NoReturn

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from basketppmx._checks import check_names, check_seed, check_whole, warn
from basketppmx._design.design import Design
from basketppmx._design.file import DesignSource, as_begun, open_design
from basketppmx._design.grid import Grid, points_of
from basketppmx._design.scenario import Scenario
from basketppmx._output.progress import progress_bar
from basketppmx._simulation.engines.batches import Batches, Shard, share_of
from basketppmx._simulation.engines.cluster import DaskEngine, is_client
from basketppmx._simulation.engines.executors import (
    MOST_PROCESSES,
    Engine,
    ExecutorEngine,
    LocalEngine,
)
from basketppmx._simulation.engines.worker import BatchResult
from basketppmx._simulation.studies.manifest import MOST_REPLICATES, Cell, Manifest
from basketppmx._simulation.studies.results import StudyTrials
from basketppmx._simulation.studies.store import Store
from basketppmx._simulation.studies.study import Study, as_study
from basketppmx._simulation.studies.summary import describe_failure
from basketppmx._simulation.trials.records import Records, as_bytes
from ppmx_core import InputError

if TYPE_CHECKING:
    from distributed import Client

Scenarios = Scenario | str | Iterable[Scenario | str] | None

_MOST_TASKS = 100_000  # The most that an executor may be said to run at once.


def simulate(
    design: Design | DesignSource,
    scenarios: Scenarios = None,
    replicates: int = 500,
    seed: int | None = 1,
    executor: Executor | Client | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    progress: bool | None = None,
    shard: Shard | None = None,
    grid: Grid | None = None,
) -> Study:
    """Simulate whole trials of a design under each scenario.

    A trial's random numbers depend only on the seed, the scenario's name and the trial's number.
    The result is therefore the same however the work is shared out. A trial that raises an error is
    left out with a warning, listed in `Study.failures`, and tried again by the next run.

    Parameters
    ----------
    design : Design or path
        A design, a design file, or the built-in "impact2" (the paper's), "realistic" or
        "single-arm".
    scenarios : list of Scenario, optional
        With a design file, names pick from its scenarios, and the default is all of them.
    replicates : int
        The trials of each scenario.
    seed : int or None
        None draws one, or takes that of the study in `out`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        By default, a pool of processes on this machine.
    out : path, optional
        A folder in which to store trials as they finish. Those already there are not run again.
    workers : int, optional
        The processes of that pool. By default, as many as there are cores that may be used. If an
        executor does not report how many tasks it can run at once, give that number here.
    progress : bool, optional
        Whether to show a bar. By default, a bar on a terminal, and a line every 30 s in a log.
    shard : str or tuple, optional
        "I/N" or (I, N): run and return only part I of N, while other jobs put theirs into `out`.
        I may count from 0 or from 1.
    grid : dict, optional
        Values for some of the design's settings, as
        ``{"max_size": [200, 400], "beta": [0.2, 0.4]}``. Every combination is run on the same
        patients. Settings that go together are given as ``"p0/p1": [(0.1, 0.9), (0.3, 0.7)]``. See
        `Study.comparison`. With `prevalence`, a smaller design enrolls the first patients of the
        largest, so its results differ slightly from those of the same design simulated alone.

    Returns
    -------
    Study

    Examples
    --------
    >>> study = simulate("impact2", "3", replicates=4)
    >>> study.pairs().query("meaningful")[["mutation", "tumor", "reported"]]
      mutation tumor  reported
    5     BRAF  Lung       1.0
    """
    design, chosen = resolve(design, scenarios)
    check_whole("replicates", replicates, 1, MOST_REPLICATES)
    numbers = share_of(shard, replicates)
    if shard is not None and out is None:
        raise InputError("A shard needs out (--out), the folder that all shards write into.")
    store = None if out is None else Store(out)
    if store and store.exists():
        design = as_begun(design, store.read_manifest().design)
    wanted = Manifest(
        design=design,
        grid=[] if grid is None else points_of(design, grid),
        seed=check_seed(seed),
        version=version("basketppmx"),
        identity=secrets.token_hex(8),
        scenarios={},
    ).with_scenarios(chosen, replicates)
    engine = engine_for(executor, workers, chosen)
    manifest = store.open_for(wanted, any_seed=seed is None) if store else wanted

    entries = {
        scenario.name: manifest.scenarios[scenario.name]._replace(replicates=replicates)
        for scenario in chosen
    }
    trials = StudyTrials.empty(replace(manifest, scenarios=entries), chosen)
    stored = save = None
    if store:
        store.fill(trials, manifest, numbers, mending=True)
        stored = manifest
        save = partial(store.write, manifest)
    batches = Batches(trials, manifest.seed, trials.originals, numbers, engine.workers, stored)
    total = len(numbers) * len(trials.cells)
    with progress_bar("Simulating", total, "trials", progress, total - batches.left) as bar:
        run_batches(engine, batches, trials, bar, save)
    study = as_study(manifest, trials)
    if failures := study.failures().to_dict("records"):
        warn(
            f"{len(failures):,} of {total:,} trials failed, and are in no rate. "
            f"The first was {describe_failure(failures[0])}"
        )
    return study


def run_batches(
    engine: Engine,
    batches: Batches,
    trials: StudyTrials,
    bar: tqdm[NoReturn],
    save: Callable[[Cell, Records, dict[int, str], bytes | None], object] | None = None,
) -> None:
    """Run the batches, and add their records and errors to `trials` as they finish.

    If `save` is given, each result is first passed to it.
    """
    # An executor's workers may be threads of this process, which do not set a limit of their own.
    thread_limit = threadpool_limits(1) if isinstance(engine, ExecutorEngine) else nullcontext()
    with thread_limit, closing(engine.run(iter(batches), batches.left)) as groups:
        for group in groups:
            for finished in group:
                batches.note(finished)
            for cell, records, errors, _, file in _by_file(group):
                if save:
                    save(cell, records, errors, file)
                trials.cells[cell].ledger.add(records)
                trials.cells[cell].errors.update(errors)
                bar.update(len(records) + len(errors))


def engine_for(executor: object, workers: int | None, scenarios: list[Scenario]) -> Engine:
    """Return the engine for the user's executor, or the local one if they gave none."""
    most = MOST_PROCESSES if executor is None else _MOST_TASKS
    workers = None if workers is None else check_whole("workers", workers, 1, most)
    if executor is None:
        return LocalEngine(workers, scenarios)
    if isinstance(executor, Executor):
        return ExecutorEngine(executor, workers)
    if is_client(executor):
        return DaskEngine(executor, workers)
    raise InputError(
        f"executor is a {type(executor).__name__}. Give a concurrent.futures.Executor, or a "
        "Dask Client."
    )


def _by_file(group: list[BatchResult]) -> Iterator[BatchResult]:
    """Yield one result for each file to write.

    Small batches that finish together share a file, so a driver that falls behind writes fewer.
    """
    cells = defaultdict(list)
    for finished in group:
        if finished.file:
            yield finished
        else:
            cells[finished.cell].append(finished)
    for cell, parts in cells.items():
        records = np.concatenate([as_bytes(part.records) for part in parts])
        errors = {number: error for part in parts for number, error in part.errors.items()}
        dtype = parts[0].records.dtype
        ordered = records[np.argsort(records.view(dtype)["replicate"])].view(dtype)
        yield BatchResult(cell, ordered, errors, sum(part.seconds for part in parts))


def resolve(design: Design | DesignSource, scenarios: Scenarios) -> tuple[Design, list[Scenario]]:
    """Return the design and the scenarios that these arguments of `simulate` stand for."""
    design, listed = open_design(design)
    if scenarios is None:
        scenarios = listed
    elif isinstance(scenarios, str) or not isinstance(scenarios, Iterable):
        scenarios = [scenarios]
    by_name = {scenario.name: scenario for scenario in listed}
    chosen = []
    for scenario in scenarios:
        if isinstance(scenario, str) and listed:
            check_names("scenario", [scenario], list(by_name))
            scenario = by_name[scenario]
        if not isinstance(scenario, Scenario):
            raise InputError(
                f"scenarios has {scenario!r}. Give Scenario objects, as read_scenarios does. "
                "Names, in quotes, pick from a design file that is given as the design."
            )
        chosen.append(scenario)
    if not chosen:
        raise InputError("There are no scenarios. Give some, or add a [[scenario]] to the file.")
    for group in (listed, chosen):
        for name, uses in Counter(scenario.name for scenario in group).items():
            if uses > 1:
                raise InputError(f"{uses} scenarios are named {name!r}. Give each its own name.")
    return design, chosen
