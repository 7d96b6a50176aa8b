import numpy as np
from numpy.typing import NDArray

from ppmx_core._arrays import Floats
from ppmx_core._effects.sharing import Sharing

class Memberships:
    def __init__(self, exposure: NDArray[np.uint8], mean_exposure: Floats) -> None: ...

class Regression:
    def __init__(
        self,
        members: Memberships,
        sharing: Sharing,
        level_variance: Floats,
        center_variance: float,
        slope_mean: float,
        slope_variance: float,
    ) -> None: ...
