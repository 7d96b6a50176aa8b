import numpy as np
from numpy.typing import NDArray

from ppmx_core._arrays import Floats, Integers
from ppmx_core._rates.table import Table

def draw_rates(
    prior: Table,
    successes: Integers,
    sizes: Integers,
    baseline: Floats,
    probits: Floats,
    draws: int,
    words: NDArray[np.uint64],
) -> Floats | None: ...
