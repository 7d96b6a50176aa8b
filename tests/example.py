"""How the tests read the synthetic trial."""

import warnings

import basketppmx as bp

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
    """For tests that compare draws, and need no convergence."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.ConvergenceWarning)
        return bp.fit(trial, **{"warmup": 40, "draws": 40} | settings)
