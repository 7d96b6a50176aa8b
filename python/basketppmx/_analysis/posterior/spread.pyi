"""Declare the types of spread.pyx."""

from basketppmx._arrays import Floats, Integers

def score_ranks(values: Floats, order: Integers, scores: Floats) -> Floats:
    """Return the score of each value's rank in its row, which `order` sorts."""

def rhat(chains: Floats) -> Floats:
    """Return each quantity's R-hat, the potential scale reduction."""

def effective_sizes(chains: Floats, covariance: Floats) -> Floats:
    """Return each quantity's effective sample size, by Geyer's initial monotone sequence."""
