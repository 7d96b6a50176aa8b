from ppmx_core._effects.memberships import Memberships
from ppmx_core._effects.prior import CoefficientPrior
from ppmx_core._effects.sharing import Sharing

class Regression:
    def __init__(self, members: Memberships, sharing: Sharing, prior: CoefficientPrior) -> None: ...
