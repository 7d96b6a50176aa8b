"""Randomize new patients adaptively, by a fitted model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from basketppmx._analysis.decision.assignment import randomize
from basketppmx._analysis.posterior.posterior import Posterior
from basketppmx._checks import ConvergenceWarning, check_number, check_seed, expect, warn
from basketppmx._data.formats.files import Source
from basketppmx._data.trial import data_of
from ppmx_core import InputError


def allocate(
    posterior: Posterior,
    new_patients: Source,
    seed: int | None = None,
    *,
    p0: float = 0.1,
    p1: float = 0.9,
) -> pd.DataFrame:
    """Randomize new patients, each toward the arm on which they are likelier to fare better.

    Parameters
    ----------
    posterior : Posterior
    new_patients : path or DataFrame
        A row for each, with the trial's mutation, tumor and covariate columns.
    seed : int, optional
        Use a new one for each cohort. By default, fresh entropy.
    p0, p1 : float
        The least and the greatest probability of being given the therapy.

    Returns
    -------
    DataFrame
        With the index of `new_patients`: each one's `superiority`, the `probability` of the
        therapy, which is that clipped to [p0, p1], and the `arm` drawn, as the trial labels it.
    """
    expect("posterior", posterior, Posterior, "what fit returns")
    data_of(posterior.trial).comparison.require_control(
        "there is nothing to randomize. Use enroll."
    )
    if new_patients is None:
        raise InputError("new_patients is None. Give a DataFrame or the path of a file.")
    p0 = check_number("p0", p0, 0, 1)
    p1 = check_number("p1", p1, p0, 1)
    rng = np.random.default_rng(None if seed is None else check_seed(seed))
    if not posterior.converged:
        warn("These allocations rest on chains that have not converged.", ConvergenceWarning)
    result = posterior.superiority(new_patients).to_frame()
    uniforms = rng.random(len(result))
    probability, treated = randomize(result["superiority"].to_numpy(), uniforms, p0, p1)
    result["probability"] = probability
    result["arm"] = pd.Index(list(posterior.trial.arms))[treated.astype(int)]
    return result
