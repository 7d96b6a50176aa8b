"""Compare the default model's estimates with EXNEX's and Cox's. This takes about 20 minutes."""

import dataclasses
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter

import basketppmx as bp
from plain_estimates import exnex, logrank_estimate
from population import OUTCOMES, PATTERNS, Kind, draw, with_covariates

MODELS = ("ppmx-structured", "ppmx-effects")
DRIFTS = {"no drift": {}, "longer times": {"median": np.exp(0.5)}, "drift": {"drift": 0.05}}
pytestmark = pytest.mark.filterwarnings("ignore")


def each(function, *axes):
    with ProcessPoolExecutor() as pool:
        return list(pool.map(function, *zip(*product(*axes), strict=True), chunksize=8))


def short_fit(trial, model, seed, draws=500):
    warnings.simplefilter("ignore")
    return bp.fit(trial, model, seed, chains=1, warmup=50, draws=draws, threads=1)


def pair_estimates(outcome, pattern, number):
    drawn, found = draw(pattern, number, Kind(outcome=outcome)), {}
    trial = drawn.trial()
    members = [drawn.members(*pair) for pair in trial.pairs[["mutation", "tumor"]].to_numpy()]
    own = [logrank_estimate(trial.time[m], trial.event[m], trial.treated[m]) for m in members]
    found["EXNEX"] = exnex(*np.transpose(own))
    for model in MODELS if number % 2 == 0 else MODELS[:1]:
        posterior = short_fit(trial, model, number)
        draws = posterior.benefit_draws()[0]
        found[model] = draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)
    true, n = drawn.benefits(np.array(members), posterior.horizon), trial.pairs["n"].to_numpy()
    counted = (np.abs(true) > 1e-3) & (n >= 20)
    return [
        {"pattern": pattern, "method": method, "square": np.average((mean - true) ** 2, weights=n)}
        | {"covered": (counted & (lower <= true) & (true <= upper)).sum(), "pairs": counted.sum()}
        for method, (mean, lower, upper) in found.items()
    ]


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_the_population(outcome, report):
    """These trials are apart from those that chose the prior, which are numbered from 100,000.

    The model ppmx-effects is fitted to every other trial.
    """
    numbers = range(200 if outcome == "weibull" else 40)
    rows = pd.DataFrame(np.concatenate(each(pair_estimates, [outcome], PATTERNS, numbers)).tolist())
    means = pd.concat([rows, rows.assign(pattern="together")]).groupby(["pattern", "method"]).mean()
    rmse, coverage = means["square"].unstack() ** 0.5, (means["covered"] / means["pairs"]).unstack()
    print(f"\n{outcome}\n{rmse.join(coverage, rsuffix=' covers').round(3).to_string()}")
    ratio = rmse.loc["together", MODELS[0]] / rmse.loc["together", "EXNEX"]
    report(f"RMSE against EXNEX's, {outcome}", f"{ratio:.3f}")
    assert ratio < 1


def overall_estimate(number, method):
    table, trial = with_covariates(number, switched=False)
    if method == "Cox":
        fitted = CoxPHFitter().fit(table, "time", "event", strata=["gene", "site"])
        return -fitted.params_["arm"], fitted.confidence_intervals_.loc["arm"].max() < 0
    overall = short_fit(trial, method, number).overall_benefit()
    return overall["benefit"], overall["lower"] > 0


def gap_in_superiority(number, model):
    table, trial = with_covariates(number, switched=True)
    superiority = short_fit(trial, model, number, draws=100).superiority(table[:60])
    return superiority.groupby(table["x0"] > 0).mean().diff().iloc[1]


def test_ten_covariates(report):
    for method, trials in {MODELS[0]: 300, "Cox": 300, MODELS[1]: 30}.items():
        benefit, above = np.mean(each(overall_estimate, range(trials), [method]), axis=0)
        report(f"Ten covariates, {method}", f"{benefit:.3f} for 0.45; above zero in {above:.1%}")
        assert 0 < benefit < 0.9


def test_an_effect_that_a_covariate_switches(report):
    true = 1 / (1 + np.exp(-0.9)) - 1 / (1 + np.exp(0.4))
    for model, trials in zip(MODELS, (100, 20), strict=True):
        shares = np.divide(each(gap_in_superiority, range(trials), [model]), true)
        error = shares.std() / trials**0.5
        report(f"Share of the gap in superiority, {model}", f"{shares.mean():.2f} +/- {error:.2f}")
        assert shares.mean() < 1.2


def test_drift(report):
    """The same patients are simulated with and without a drift of 1 in log time over the trial.

    A drift also lengthens the average time, and so moves the horizon along the curve. One scenario
    does that alone.
    """
    timing = {"adaptive": True, "accrual_rate": 20, "follow_up": 6, "draws": 120}
    for model, trials in zip(MODELS, (300, 100), strict=True):
        design = dataclasses.replace(bp.read_design("realistic"), model=model, **timing)
        for name, keys in DRIFTS.items():
            scenario = bp.Scenario(name="drift", sigma=0.8, effect=0.4, **keys)
            rates = bp.simulate(design, scenario, trials).operating_characteristics()
            bias = rates.set_index("measure").loc["overall_bias"]
            report(f"Bias, {name}, {model}", f"{bias['estimate']:.3f} +/- {bias['se']:.3f}")
            assert bias["replicates"] == trials
