from ppmx_core._arrays import Floats, Integers

class Model:
    def __init__(
        self,
        *,
        table_of: Integers,
        step: Floats,
        total: Floats,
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
        first_level: Integers,
        recorded_row: Integers,
    ) -> None: ...
