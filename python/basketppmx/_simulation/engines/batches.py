"""Which replicates a job takes, and how many go in each batch."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from itertools import islice

from basketppmx._design.scenario import Scenario
from basketppmx._simulation.engines.worker import Batch, BatchResult, release
from basketppmx._simulation.studies.batch_files import stamp_of
from basketppmx._simulation.studies.manifest import Cell, Manifest
from basketppmx._simulation.studies.results import StudyTrials
from ppmx_core import InputError

Shard = str | tuple[int, int]

_FIRST_SIZE = 2  # Until a trial has been timed.
_LARGEST_SIZE = 20_000  # For the paper's design, 34 MB of records.
_OWN_FILE = 200  # From this size a worker encodes its batch, and spares the driver.
_SECONDS = 10.0  # Of work in a batch: about what a kill costs each worker.
_BATCHES_A_SECOND = 25  # On a large cluster batches grow, so that the driver keeps up.


def share_of(shard: Shard | None, replicates: int) -> range:
    """A run of consecutive replicates, so that a job opens none of the other jobs' files.

    Shard 0 is shard N, so that an array may count from 0 or from 1.
    """
    if shard is None:
        return range(replicates)
    text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
    found = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
    if not found or not max(int(found[1]), 1) <= int(found[2]):
        raise InputError(f"shard is {shard!r}. Give I/N for job I of N, such as 3/10.")
    count = int(found[2])
    place = (int(found[1]) - 1) % count
    return range(place * replicates // count, (place + 1) * replicates // count)


class Batches:
    """The replicates that a study still lacks, each design and scenario in turn.

    A study that is cut short then has some of each. Sizes follow the measured time of a trial, and
    shrink toward the end so that all workers finish together. No result depends on them.
    """

    def __init__(
        self,
        trials: StudyTrials,
        seed: int,
        scenarios: Mapping[str, Scenario],
        numbers: range,
        workers: Callable[[], int],
        stored: Manifest | None = None,
        *,
        claims_alone: bool = False,
    ) -> None:
        self._cells, self._seed = trials.cells, seed
        self._scenarios, self._numbers = scenarios, numbers
        self._workers, self._stored, self._claims_alone = workers, stored, claims_alone
        self._seconds: dict[Cell, float] = {}  # Of one trial.
        self.left = sum(len(numbers) - len(one.ledger) for one in trials.cells.values())

    def __iter__(self) -> Iterator[Batch]:
        lacking = {cell: one.ledger.lacking(self._numbers) for cell, one in self._cells.items()}
        while lacking:
            for cell in list(lacking):
                if numbers := list(islice(lacking[cell], self._size(cell))):
                    self.left -= len(numbers)
                    yield self._batch(cell, numbers)
                else:
                    del lacking[cell]

    def note(self, finished: BatchResult) -> None:
        trials = len(finished.records) + len(finished.errors)
        self._seconds[finished.cell] = max(finished.seconds / trials, 1e-6)

    def _batch(self, cell: Cell, numbers: list[int]) -> Batch:
        one, scenario = self._cells[cell], self._scenarios[cell.scenario]
        trial = one.design, scenario, one.truth, self._seed, one.arrivals
        large = len(numbers) >= _OWN_FILE
        stamp = stamp_of(self._stored, cell) if self._stored and large else None
        return Batch(
            cell, *trial, one.ledger.row_type, numbers, release(), stamp, self._claims_alone
        )

    def _size(self, cell: Cell) -> int:
        workers, least, most = self._workers(), 1.0, float(_FIRST_SIZE)
        if cell in self._seconds:
            keeping_up = workers / _BATCHES_A_SECOND
            # Below a quarter of that, the driver would take longer than the idle workers waste.
            least = max(keeping_up / 4 / self._seconds[cell], 1)
            most = max(_SECONDS, keeping_up) / self._seconds[cell]
        return int(min(max(min(most, self.left / (4 * workers)), least), _LARGEST_SIZE))
