"""Read, alter, fit and compare the synthetic trial for the tests."""

import warnings

import numpy as np
import pandas as pd

import basketppmx as bp
from basketppmx._data.trial import data_of

COLUMNS = {
    "time": "pfs",
    "event": "progressed",
    "arm": "arm",
    "treated": "targeted",
    "mutation": "gene",
    "tumor": "site",
}


def read(source, **changes):
    return bp.read_trial(source, **COLUMNS | changes)


def short_fit(trial, **settings):
    """Fit very short chains, for tests that compare draws and need no convergence."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.ConvergenceWarning)
        return bp.fit(trial, **{"warmup": 40, "draws": 40} | settings)


def even_quantiles(noise, *cells):
    """Replace noise by evenly spaced numbers from 0 to 1 within each cell, in the noise's order.

    Outcomes made from these have almost no sampling error, so a test sees an estimate's bias.
    """
    grouped = pd.Series(np.asarray(noise)).groupby(list(map(np.asarray, cells)))
    return ((grouped.rank() - 0.5) / grouped.transform("size")).to_numpy()


def assert_same_trial(one, two):
    """Assert that two trials agree in all the data that a fit uses."""
    pd.testing.assert_frame_equal(one.pairs, two.pairs)
    assert one.covariates == two.covariates
    arrays = [
        (data.outcome, data.event, data.treated, *data.patients)
        for data in map(data_of, (one, two))
    ]
    for found, expected in zip(*arrays, strict=True):
        np.testing.assert_array_equal(found, expected)


def with_cell(patients, column, value, row=6):
    changed = patients.astype({column: object})
    changed.loc[row, column] = value
    return changed
