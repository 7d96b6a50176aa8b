from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ppmx_core._arrays import Floats, Integers
from ppmx_core._chain.run import Trace
from ppmx_core._effects.memberships import Memberships
from ppmx_core._kernels.kernel import Kernel
from ppmx_core._problem.model import Model, Patients
from ppmx_core._threads import StopFlag

class Quantity(IntEnum):
    SURVIVAL = 0
    CUMULATIVE_HAZARD = 1
    MEAN = 2
    CAPPED_EXPONENTIAL = 3

class NewCluster:
    def __init__(self, freedom: float, spread: float, variance: Floats, chance: Floats) -> None: ...

class Mixture:
    def __init__(
        self,
        kernel: Kernel,
        model: Model,
        fitted: Patients,
        prior: NewCluster,
        trace: Trace,
        stop: StopFlag,
    ) -> None: ...
    def evaluate(
        self,
        quantity: Quantity,
        points: Floats,
        rate: float,
        patients: Patients,
        members: Memberships | None,
        link_start: Integers,
        link_group: Integers,
        link_weight: Floats,
        out: Floats,
    ) -> None: ...
    def add_superiority(
        self, patients: Patients, members: Memberships | None, out: Floats
    ) -> None: ...
    def log_likelihood(
        self,
        y: Floats,
        censored: NDArray[np.uint8],
        upper: Floats,
        members: Memberships | None,
        out: Floats,
    ) -> None: ...
