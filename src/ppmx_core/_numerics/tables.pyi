"""Declare the types of tables.pyx."""

import numpy as np
from numpy.typing import NDArray

from ppmx_core._arrays import Integers

def column_ranges(codes: NDArray[np.int32]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the columns' least codes and their greatest codes. With no rows, all are 0."""

def distinct_rows(rows: NDArray[np.uint64]) -> tuple[Integers, Integers]:
    """Return where each distinct row first occurs, in order, and each row's place among those."""

def close_gaps(labels: NDArray[np.int32]) -> None:
    """Renumber labels from 0 with no gap, in the same order. -1 stays."""

def count_runs(codes: Integers, order: Integers) -> int:
    """Return the number of runs of equal rows, taken in this order."""
