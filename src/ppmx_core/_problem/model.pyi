from ppmx_core._arrays import Floats, Integers

class Model:
    def __init__(
        self,
        *,
        table_of: Integers,
        step: Floats,
        total: Floats,
        level_start: Integers,
        dirichlet: float,
        term_row: Integers,
        shape: Floats,
        scale: Floats,
        kappa: Floats,
        column_start: Integers,
        columns: Integers,
    ) -> None: ...

class Patients:
    def __init__(
        self,
        categorical: Integers,
        continuous: Floats,
        counts: Floats,
        level_start: Integers,
        recorded_row: Integers,
    ) -> None: ...
