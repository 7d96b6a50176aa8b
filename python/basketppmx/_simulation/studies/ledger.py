"""A ledger holds a study's records, in memory that does not grow with the study.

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
    """A spool holds numbered blocks of records, and moves the stalest to a nameless file."""

    def __init__(self, dtype: RowType, replicates: int = 0) -> None:
        """Size the blocks, which are smaller if `replicates` are known to need less room."""
        self.dtype = dtype
        # A block's rows are even in number, so that a row has the parity of its replicate.
        self.rows = 2 * max(_BLOCK_BYTES // (2 * self.dtype.itemsize), 1)
        if replicates:
            self.rows = min(self.rows, replicates + replicates % 2)
        self._count = 0
        self._held: dict[int, Records] = {}
        self._file: IO[bytes] | None = None

    def __getstate__(self) -> dict[str, Any]:
        blocks = {block: self.read(block) for block in range(self._count)}
        return self.__dict__ | {"_held": blocks, "_file": None}

    def new_block(self) -> int:
        """Add a block of zeros, and return its number."""
        self._count += 1
        self._held[self._count - 1] = np.zeros(self.rows, self.dtype)
        return self._count - 1

    def read(self, block: int) -> Records:
        """Return a block, which the caller must not change."""
        if block in self._held:
            return self._held[block]
        assert self._file is not None
        # A mapping has no file position, which threads and forked processes would share.
        return np.array(np.memmap(self._file, self.dtype, "r", self._start(block), self.rows))

    def edit(self, block: int) -> Records:
        """Return a block to be changed in place, and make room for it in memory."""
        records = self.read(block)
        self._held.pop(block, None)
        with suppress(OSError):  # With no room on the disk, blocks stay in memory.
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
    """A ledger holds the records of one design under one scenario.

    They are in pages, each of which is a run of consecutive replicates.
    """

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self.row_type = spool.dtype
        # Each page has a block of the spool, and flags that say which of its rows are filled.
        self._pages: dict[int, tuple[int, Flags]] = {}

    def __len__(self) -> int:
        return sum(int(filled.sum()) for _, filled in self._pages.values())

    def __contains__(self, number: int) -> bool:
        page, row = divmod(number, self._spool.rows)
        return page in self._pages and bool(self._pages[page][1][row])

    def lacking(self, numbers: range) -> Iterator[int]:
        """Yield those of a run of consecutive replicates that have no record here."""
        rows = self._spool.rows
        for page in range(numbers.start // rows, -(-numbers.stop // rows)):
            run = range(max(page * rows, numbers.start), min((page + 1) * rows, numbers.stop))
            if page in self._pages:
                filled = self._pages[page][1][run.start - page * rows :].tolist()
                yield from (number for number, here in zip(run, filled, strict=False) if not here)
            else:
                yield from run

    def add(self, records: Records) -> None:
        """Add records. A replicate that is here already keeps its first record."""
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
        """Return all records a page at a time, in order. An empty ledger has one empty page."""
        return map(self._page, sorted(self._pages) or [0])

    def shared_pages(self, other: Ledger) -> Iterator[tuple[Records, Records]]:
        """Yield both ledgers' records of the replicates that both have, a page at a time."""
        for page in sorted(self._pages.keys() & other._pages.keys()) or [0]:
            here, there = self._page(page), other._page(page)
            _, rows_here, rows_there = np.intersect1d(
                here["replicate"], there["replicate"], assume_unique=True, return_indices=True
            )
            yield here[rows_here], there[rows_there]

    def find(self, number: int) -> Records:
        """Return an array with the record of this replicate, or an empty one."""
        page = self._page(number // self._spool.rows)
        return np.compress(page["replicate"] == number, page)

    def half(self, parity: int) -> Ledger:
        """Return a view of the even replicates if `parity` is 0, or of the odd ones if it is 1."""
        kept = np.arange(self._spool.rows) % 2 == parity
        result = Ledger(self._spool)
        result._pages = {
            page: (block, filled & kept) for page, (block, filled) in self._pages.items()
        }
        return result

    def _page(self, page: int) -> Records:
        if page not in self._pages:
            return np.zeros(0, self._spool.dtype)
        block, filled = self._pages[page]
        return self._spool.read(block)[filled]
