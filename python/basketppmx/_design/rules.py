"""A live trial and a simulated one follow these same rules for cohorts and for closing pairs."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from basketppmx._analysis.claims.monitoring import Monitoring
from basketppmx._analysis.posterior.fitted import ExactFit, Fit
from basketppmx._arrays import Flags, Integers
from basketppmx._design.design import Design, baskets_of


def stopped_pairs(design: Design, monitoring: Monitoring) -> Flags:
    """Return whether the looks so far close each of the design's pairs for efficacy."""
    baskets = baskets_of(design)
    stopped = monitoring.stops(map(baskets.as_tested, baskets.pairs))
    return np.asarray(stopped & baskets.allowed.ravel())


def cohort_after(design: Design, enrolled: ArrayLike) -> Integers:
    """Return the cohort of the next patient, once so many are enrolled. The run-in is 0."""
    return np.asarray(np.maximum(1 + np.subtract(enrolled, design.run_in) // design.cohort_size, 0))


def futile_pairs(design: Design, fit: Fit | ExactFit) -> Flags:
    """Return whether the futility rule closes each pair that has patients in this fit."""
    # The last group is all patients, and the others are the pairs.
    chance = (fit.benefits.draws[..., :-1] > design.utility.beta).mean(axis=(0, 1))
    events = (fit.data.groups()[:-1] & fit.data.endpoint.evidence(fit.data.event)).sum(axis=1)
    return np.asarray((chance < (design.futility or 0)) & (events >= design.futility_events))
