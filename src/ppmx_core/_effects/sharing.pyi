import numpy as np
from numpy.typing import NDArray

from ppmx_core._arrays import Floats
from ppmx_core._effects.prior import SharingTable
from ppmx_core._problem.problem import Strata

class Sharing:
    def __init__(self, prior: SharingTable, strata: Strata) -> None: ...
    def sample(
        self, precision: Floats, score: Floats, draws: int, words: NDArray[np.uint64]
    ) -> Floats: ...
