"""Declare the types of mixture.pyx."""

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
    """A quantity is what a prediction evaluates at each point."""

    SURVIVAL = 0
    CUMULATIVE_HAZARD = 1
    MEAN = 2
    CAPPED_EXPONENTIAL = 3

class NewCluster:
    """A new cluster's outcome is a Student t, which is also a normal with a random variance."""

    def __init__(self, freedom: float, spread: float, variance: Floats, chance: Floats) -> None: ...

class Mixture:
    """A mixture predicts from a batch of draws."""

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
    ) -> None:
        """Add weighted values of a quantity to out[draw, group, point]."""

    def add_superiority(self, patients: Patients, members: Memberships | None, out: Floats) -> None:
        """Add over draws the probability that patient i outlasts patient len(out) + i."""

    def log_likelihood(
        self,
        y: Floats,
        censored: NDArray[np.uint8],
        upper: Floats,
        members: Memberships | None,
        out: Floats,
    ) -> None:
        """Predict each fitted patient from the others' clusters, into out[draw, patient]."""
