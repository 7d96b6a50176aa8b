import numpy as np
from numpy.typing import NDArray

from ppmx_core._arrays import Flags, Floats, Integers
from ppmx_core._chain.schedule import Schedule
from ppmx_core._effects.regression import Regression
from ppmx_core._kernels.kernel import Kernel
from ppmx_core._problem.model import Model, Patients
from ppmx_core._threads import StopFlag

class Chain:
    def __init__(
        self,
        kernel: Kernel,
        model: Model,
        patients: Patients,
        observed: Floats,
        censored: Flags,
        schedule: Schedule,
        upper: Floats | None = None,
        regression: Regression | None = None,
    ) -> None: ...
    def start(
        self,
        labels: Integers,
        y: Floats,
        words: NDArray[np.uint64],
        parameters: Floats | None = None,
        coefficients: Floats | None = None,
    ) -> None: ...
    def state(self) -> tuple[Integers, Floats, NDArray[np.uint64], Floats, Floats | None]: ...
    def advance(self, sweeps: int, stop: StopFlag) -> None: ...
    def record(
        self, draws: int, thin: int, position: Integers, stop: StopFlag
    ) -> tuple[Integers, Integers, Floats, Floats]: ...
