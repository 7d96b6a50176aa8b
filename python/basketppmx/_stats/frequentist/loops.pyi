"""Declare the types of loops.pyx."""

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
) -> None:
    """For each draw, take a subset of each block, and add its scores to `sums[group, draw]`."""

def count_beyond(
    drawn: Floats,
    observed: Floats,
    head_start: Floats,
    order: Integers,
    own: Floats,
    adjusted: Floats,
) -> None:
    """Count the draws that reach each group's observed value, for a step-down test."""

def find_moments(
    order: Integers, time: Floats, strata: Integers
) -> tuple[Integers, Integers, Integers]:
    """Return each row's moment, one row of each moment, and each moment's stratum."""

def accumulate(values: Floats, stratum: Integers, backward: bool = False) -> None:
    """Replace values by their running sums within each stratum, from its start or its end."""
