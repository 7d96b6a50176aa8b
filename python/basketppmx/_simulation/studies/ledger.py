"""The records of a study, in memory that does not grow with it.

A record's place is fixed by its replicate's number. So the order in which trials arrive is
forgotten, none can be held twice, and sums taken block by block are the same to the last bit
however the study was run.
"""

from __future__ import annotations

import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import numpy as np

from basketppmx._arrays import Flags
from basketppmx._simulation.trials.records import Records, RowType, as_bytes

_BLOCK_BYTES = 2**20
_BLOCKS_IN_MEMORY = 8


class Spool:
    """Numbered blocks of records. Those that were changed longest ago go to a nameless file."""

    def __init__(self, kind: RowType, replicates: int = 0) -> None:
        """If it is known that `replicates` fit in less than a block, blocks are that small."""
        self.dtype = kind
        self.rows = 2 * max(_BLOCK_BYTES // (2 * self.dtype.itemsize), 1)
        self.rows = min(self.rows, replicates + replicates % 2 or self.rows)
        self._count = 0
        self._held: dict[int, Records] = {}
        self._file: IO[bytes] | None = None

    def __getstate__(self) -> dict[str, Any]:
        blocks = {block: self.read(block) for block in range(self._count)}
        return self.__dict__ | {"_held": blocks, "_file": None}

    def new_block(self) -> int:
        self._count += 1
        self._held[self._count - 1] = np.zeros(self.rows, self.dtype)
        return self._count - 1

    def read(self, block: int) -> Records:
        if block in self._held:
            return self._held[block]
        assert self._file is not None
        # A mapping has no file position, which threads and forked processes would share.
        return np.array(np.memmap(self._file, self.dtype, "r", self._start(block), self.rows))

    def edit(self, block: int) -> Records:
        records = self.read(block)
        self._held.pop(block, None)
        with suppress(OSError):  # With no room on the disk, they stay in memory.
            while len(self._held) >= _BLOCKS_IN_MEMORY:
                self._spill(next(iter(self._held)))
        self._held[block] = records
        return records

    def _spill(self, block: int) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        self._file.seek(self._start(block))
        if self._file.write(self._held[block].view(np.uint8).data) < self._held[block].nbytes:
            raise OSError("The disk is full.")
        del self._held[block]

    def _start(self, block: int) -> int:
        return block * self.rows * self.dtype.itemsize


class Ledger:
    """The trials of one design under one scenario. A page is a run of consecutive replicates."""

    def __init__(self, spool: Spool) -> None:
        self._spool, self.row_type = spool, spool.dtype
        self._pages: dict[int, tuple[int, Flags]] = {}  # Its block, and which rows are filled.

    def __len__(self) -> int:
        return sum(int(filled.sum()) for _, filled in self._pages.values())

    def __contains__(self, number: int) -> bool:
        page, row = divmod(number, self._spool.rows)
        return page in self._pages and bool(self._pages[page][1][row])

    def lacking(self, numbers: range) -> Iterator[int]:
        """Those of a run of consecutive replicates that are not here."""
        rows = self._spool.rows
        for page in range(numbers.start // rows, -(-numbers.stop // rows)):
            run = range(max(page * rows, numbers.start), min((page + 1) * rows, numbers.stop))
            if page in self._pages:
                filled = self._pages[page][1][run.start - page * rows :].tolist()
                yield from (number for number, here in zip(run, filled, strict=False) if not here)
            else:
                yield from run

    def add(self, records: Records) -> None:
        """A replicate that is here already keeps its first record."""
        records = records.astype(self.row_type, copy=False)
        pages, rows = np.divmod(records["replicate"], self._spool.rows)
        for page in np.unique(pages).tolist():
            if page not in self._pages:
                self._pages[page] = self._spool.new_block(), np.zeros(self._spool.rows, bool)
            block, filled = self._pages[page]
            new = (pages == page) & ~filled[rows]
            as_bytes(self._spool.edit(block))[rows[new]] = as_bytes(records)[new]
            filled[rows[new]] = True

    def pages(self) -> Iterator[Records]:
        """All records in the order of their replicates. There is at least one page, if empty."""
        return map(self._page, sorted(self._pages) or [0])

    def shared_pages(self, other: Ledger) -> Iterator[tuple[Records, Records]]:
        """The records here and there of the replicates that both have."""
        for page in sorted(self._pages.keys() & other._pages.keys()) or [0]:
            here, there = self._page(page), other._page(page)
            _, own, its = np.intersect1d(here["replicate"], there["replicate"], True, True)
            yield here[own], there[its]

    def find(self, number: int) -> Records:
        """The record of one replicate, or none."""
        page = self._page(number // self._spool.rows)
        return np.compress(page["replicate"] == number, page)

    def half(self, parity: int) -> Ledger:
        """A view of the even or the odd replicates."""
        result, kept = Ledger(self._spool), np.arange(self._spool.rows) % 2 == parity
        result._pages = {page: (one, filled & kept) for page, (one, filled) in self._pages.items()}
        return result

    def _page(self, page: int) -> Records:
        if page not in self._pages:
            return np.zeros(0, self._spool.dtype)
        block, filled = self._pages[page]
        return self._spool.read(block)[filled]
