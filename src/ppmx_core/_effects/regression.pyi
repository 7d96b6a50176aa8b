from ppmx_core._effects.prior import CoefficientPrior
from ppmx_core._effects.sharing import Sharing
from ppmx_core._problem.problem import Covariates, Strata

class Memberships:
    def __init__(self, patients: Covariates, strata: Strata) -> None: ...

class Regression:
    def __init__(self, members: Memberships, sharing: Sharing, prior: CoefficientPrior) -> None: ...
