"""Declare the types of summing.pyx."""

import numpy as np
from numpy.typing import NDArray

from ppmx_core._arrays import Floats, Integers
from ppmx_core._rates.table import GridPrior

def draw_rates(
    prior: GridPrior,
    successes: Integers,
    sizes: Integers,
    baseline: Floats,
    probits: Floats,
    draws: int,
    words: NDArray[np.uint64],
) -> Floats | None:
    """Return rates as (draws, strata), or None if no effects in the prior can explain the data."""
