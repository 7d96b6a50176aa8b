from basketppmx._arrays import Floats, Integers

def add_sums(
    state: Integers,
    sizes: Integers,
    picks: Integers,
    chances: Floats,
    columns: Integers,
    scores: Floats,
    links: Integers,
    groups: Integers,
    sums: Floats,
) -> None: ...
def count_beyond(
    drawn: Floats,
    observed: Floats,
    head_start: Floats,
    order: Integers,
    own: Floats,
    adjusted: Floats,
) -> None: ...
def find_moments(
    order: Integers, time: Floats, strata: Integers
) -> tuple[Integers, Integers, Integers]: ...
def accumulate(values: Floats, stratum: Integers, backward: bool = False) -> None: ...
