"""Declare the types of sharing.pyx."""

import numpy as np
from numpy.typing import NDArray

from ppmx_core._arrays import Floats
from ppmx_core._effects.prior import SharingTable
from ppmx_core._problem.problem import EffectStrata

class Sharing:
    """Sharing draws the strata's effects, given a normal likelihood for each."""

    def __init__(self, prior: SharingTable, strata: EffectStrata) -> None: ...
    def sample(
        self, precision: Floats, score: Floats, draws: int, words: NDArray[np.uint64]
    ) -> Floats:
        """Return a chain of effects for a fixed likelihood, as (draws, strata)."""
