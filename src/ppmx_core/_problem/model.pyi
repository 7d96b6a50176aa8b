"""Declare the types of model.pyx."""

from ppmx_core._arrays import Floats, Integers

class Model:
    """A model holds the tables and hyperparameters from which a cluster's weight is found."""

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
    """Patients are held as the rows that count them, their patterns and their covariates."""

    def __init__(
        self,
        categorical: Integers,
        continuous: Floats,
        counts: Floats,
        level_start: Integers,
        recorded_row: Integers,
    ) -> None: ...
