"""Declare the types of chain.pyx."""

import numpy as np
from numpy.typing import NDArray

from ppmx_core._arrays import Flags, Floats, Integers
from ppmx_core._chain.schedule import Schedule
from ppmx_core._effects.regression import ExposureRegression
from ppmx_core._kernels.kernel import Kernel
from ppmx_core._problem.model import Model, Patients
from ppmx_core._threads import StopFlag

class Chain:
    """A chain runs over patients in their encoded order. Outcomes are less the prior mean."""

    def __init__(
        self,
        kernel: Kernel,
        model: Model,
        patients: Patients,
        observed: Floats,
        censored: Flags,
        schedule: Schedule,
        upper: Floats | None = None,
        regression: ExposureRegression | None = None,
    ) -> None: ...
    def start(
        self,
        labels: Integers,
        y: Floats,
        words: NDArray[np.uint64],
        parameters: Floats | None = None,
        coefficients: Floats | None = None,
    ) -> None:
        """Set the state. Patients labeled -1, and missing parameters, are drawn."""

    def state(self) -> tuple[Integers, Floats, NDArray[np.uint64], Floats, Floats | None]:
        """Return the arguments with which `start` restores this state."""

    def advance(self, sweeps: int, stop: StopFlag) -> None:
        """Run sweeps and keep nothing. Setting stop[0] abandons the chain."""

    def record(
        self, draws: int, thin: int, position: Integers, stop: StopFlag
    ) -> tuple[Integers, Integers, Floats, Floats]:
        """Run `thin` sweeps for each draw, and return the draws as the fields of a `Trace`."""
