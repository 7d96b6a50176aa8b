"""Declare the types of regression.pyx."""

from ppmx_core._effects.memberships import Memberships
from ppmx_core._effects.prior import CoefficientPrior
from ppmx_core._effects.sharing import Sharing

class ExposureRegression:
    """An exposure regression holds one chain's coefficients, and updates them."""

    def __init__(self, members: Memberships, sharing: Sharing, prior: CoefficientPrior) -> None: ...
