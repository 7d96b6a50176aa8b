import numpy as np
from numpy.typing import NDArray

from ppmx_core._arrays import Floats, Integers
from ppmx_core._effects.prior import EffectPrior

class Sharing:
    def __init__(self, prior: EffectPrior, order: Integers, family: Integers) -> None: ...
    def sample(
        self, precision: Floats, score: Floats, draws: int, words: NDArray[np.uint64]
    ) -> Floats: ...
