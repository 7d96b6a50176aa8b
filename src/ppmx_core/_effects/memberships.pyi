"""Declare the types of memberships.pyx."""

from ppmx_core._problem.problem import CovariateTables, EffectStrata

class Memberships:
    """Memberships sort patients into kinds, each of which has the same strata and exposure."""

    def __init__(self, patients: CovariateTables, strata: EffectStrata) -> None: ...
