from ppmx_core._inputs import Floats, Integers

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
        *,
        row_start: Integers,
        rows: Integers,
        pattern: Integers,
        pattern_end: Integers,
        categorical: Integers,
        continuous: Floats,
        counts: Floats,
    ) -> None: ...
