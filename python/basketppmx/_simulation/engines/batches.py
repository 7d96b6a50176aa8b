"""Decide which replicates a job takes, and how many go in each batch."""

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

_FIRST_SIZE = 2  # A batch is this small until a trial has been timed.
_LARGEST_SIZE = 20_000  # For the paper's design, this is 34 MB of records.
_OWN_FILE = 200  # From this size a worker encodes its batch, and spares the driver.
_SECONDS = 10.0  # The work in one batch, which is about what a kill costs each worker.
_BATCHES_A_SECOND = 25  # On a large cluster batches grow, so that the driver keeps up.


def share_of(shard: Shard | None, replicates: int) -> range:
    """Return the numbers of a shard's replicates, or of all replicates if there is no shard.

    They are consecutive, so that a job opens none of the other jobs' files. Shard 0 is shard N, so
    that an array may count from 0 or from 1.
    """
    if shard is None:
        return range(replicates)
    text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
    if not match or max(int(match[1]), 1) > int(match[2]):
        raise InputError(f"shard is {shard!r}. Give I/N for job I of N, such as 3/10.")
    count = int(match[2])
    place = (int(match[1]) - 1) % count
    return range(place * replicates // count, (place + 1) * replicates // count)


class Batches:
    """Batches hand out the replicates that a study lacks, from each design and scenario in turn.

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
        self._cells = trials.cells
        self._seed = seed
        self._scenarios = scenarios
        self._numbers = numbers
        self._workers = workers
        self._stored = stored
        self._claims_alone = claims_alone
        self._seconds_a_trial: dict[Cell, float] = {}
        # This counts the trials that are not yet in any batch.
        self.left = sum(len(numbers) - len(results.ledger) for results in trials.cells.values())

    def __iter__(self) -> Iterator[Batch]:
        lacking = {
            cell: results.ledger.lacking(self._numbers) for cell, results in self._cells.items()
        }
        while lacking:
            for cell in list(lacking):
                if numbers := list(islice(lacking[cell], self._size(cell))):
                    self.left -= len(numbers)
                    yield self._batch(cell, numbers)
                else:
                    del lacking[cell]

    def note(self, finished: BatchResult) -> None:
        """Note how long a finished batch's trials took, to size the later batches of its cell."""
        trials = len(finished.records) + len(finished.errors)
        self._seconds_a_trial[finished.cell] = max(finished.seconds / trials, 1e-6)

    def _batch(self, cell: Cell, numbers: list[int]) -> Batch:
        results = self._cells[cell]
        has_own_file = len(numbers) >= _OWN_FILE
        return Batch(
            cell=cell,
            design=results.design,
            scenario=self._scenarios[cell.scenario],
            truth=results.truth,
            seed=self._seed,
            arrivals=results.arrivals,
            row_type=results.ledger.row_type,
            numbers=numbers,
            release=release(),
            stamp=stamp_of(self._stored, cell) if self._stored and has_own_file else None,
            claims_alone=self._claims_alone,
        )

    def _size(self, cell: Cell) -> int:
        """Return how many trials go in this cell's next batch."""
        workers = self._workers()
        least, most = 1.0, float(_FIRST_SIZE)
        if cell in self._seconds_a_trial:
            # The driver keeps up with batches that take this many seconds.
            keeping_up = workers / _BATCHES_A_SECOND
            # Below a quarter of that, the driver would take longer than the idle workers waste.
            least = max(keeping_up / 4 / self._seconds_a_trial[cell], 1)
            most = max(_SECONDS, keeping_up) / self._seconds_a_trial[cell]
        size = min(most, self.left / (4 * workers))
        return int(min(max(size, least), _LARGEST_SIZE))
