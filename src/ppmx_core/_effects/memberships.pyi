from ppmx_core._problem.problem import Covariates, Strata

class Memberships:
    def __init__(self, patients: Covariates, strata: Strata) -> None: ...
