"""Whole jobs, written for this version and for the baseline alike.

`python jobs.py NAME ARGUMENTS` runs one, with its arguments as a JSON list, and prints JSON.
"""

import dataclasses
import json
import resource
import sys
import time
import warnings

import numpy as np

import basketppmx as bp
import scenarios


def read(table, covariates=None):
    columns = {name: name for name in ("time", "event", "arm", "mutation", "tumor")}
    return bp.read_trial(table, treated=1, covariates=covariates, **columns)


def timed_fit(trial, clock=time.perf_counter, **settings):
    began = clock()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.ConvergenceWarning)
        posterior = bp.fit(trial, horizon=scenarios.HORIZON, progress=False, **settings)
    return clock() - began, posterior.converged, posterior.sweeps


def study(name, count, replicates, seed, changes):
    """Of a built-in design's first `count` scenarios: CPU seconds, rates and coverage."""
    design, some = dataclasses.replace(bp.read_design(name), **changes), bp.read_scenarios(name)
    bp.simulate(design, some[:1], 1, workers=1, progress=False)
    began = time.process_time()
    result = bp.simulate(design, some[:count], replicates, seed, workers=1, progress=False)
    seconds, rates = time.process_time() - began, result.operating_characteristics()
    rates = rates[rates["measure"].isin(["TIE", "TPR", "TSR", "FSR", "FNR", "FPR"])]
    coverage = result.pairs().groupby("scenario", sort=False)["coverage"].mean()
    return seconds, rates.to_dict("records"), coverage.tolist()


def paper_fits(trials, copies, max_sweeps):
    """Each (scenario, seed) under the paper's model: CPU seconds, convergence and sweeps."""
    timed_fit(read(scenarios.patients(1, 0)), draws=10)  # The first fit has imports to make.
    settings = {"model": "ppmx", "threads": 1, "max_sweeps": max_sweeps}
    return [
        timed_fit(read(scenarios.patients(one, k, copies)), time.process_time, seed=k, **settings)
        for one, k in trials
    ]


def large_fit():
    """The default model at 40,000 patients: seconds, convergence, sweeps and peak bytes."""
    table, rng = scenarios.patients(5, 1, copies=100), np.random.default_rng(0)
    n = len(table)
    covariates = {f"continuous{k}": rng.normal(size=n) for k in range(8)}
    covariates |= {f"categorical{k}": rng.integers(2 + k % 3, size=n) for k in range(8)}
    covariates |= {f"count{k}": rng.poisson(2, n) for k in range(4)}
    table["time"] *= np.exp(0.05 * covariates["continuous0"] - 0.08 * covariates["categorical0"])
    result = timed_fit(read(table.assign(**covariates), list(covariates)))
    unit = 1 if sys.platform == "darwin" else 1024
    return *result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
