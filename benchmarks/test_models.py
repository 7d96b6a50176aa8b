"""Measure each model's error rates under its own calibration. This takes about 40 minutes."""

import dataclasses
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp

MODELS = {
    "ppmx-structured": 400,
    "ppmx-effects": 800,
    "ppmx": 200,
}  # With the trials of each scenario.
REALISTIC = bp.read_design("realistic")
SHOWN = ["TIE", "TPR", "TSR", "FSR", "FNR", "FPR", "FWER", "confirmed_FWER", "confirmed_power"]
SHOWN += ["overall_bias", "overall_coverage", "poorly_mixed"]


def spreads(patients, rng):
    """Draw times with no effect, whose logs have a standard deviation of 0.3 to 1.6, by pair."""
    sigma = 0.3 + 0.3 * patients.tumor.cat.codes + 0.7 * (patients.FGFR | patients.PTEN)
    return rng.lognormal(0, sigma)


def visits(patients, rng):
    """Draw the times of scenario 3, with progression seen only at scans."""
    effect = 0.8 * (patients.treated & patients.BRAF & (patients.tumor == "Lung"))
    return np.ceil(rng.lognormal(effect, 0.8) / 0.5) * 0.5


def cure(patients, rng):
    """Draw times for a therapy whose only effect is to raise the cured share from 15% to 35%."""
    cured = rng.random(len(patients)) < 0.15 + 0.2 * patients.treated
    return np.where(cured, np.inf, rng.lognormal(-0.3, 0.6, len(patients)))


def scenario(name, **keys):
    return bp.Scenario(name=name, **({} if "outcome" in keys else {"sigma": 0.8}) | keys)


SIX = {name: dict.fromkeys(REALISTIC.tumors, 40) for name in ("BRAF", "MET")}
ADAPTIVE = {"adaptive": True, "accrual_rate": 20, "follow_up": 6}
WEIBULL = {"outcome": "weibull", "shape": 1.5, "acts_on": "hazard"}
LUNG = {"BRAF": {"Lung": 0.8}}
UNTUNED = [
    ({}, scenario("null, spreads differ", outcome=spreads)),
    ({}, scenario("null, one pair does better", pair_prognosis=LUNG)),
    ({}, scenario("null, one pair does a little better", pair_prognosis={"BRAF": {"Ovary": 0.25}})),
    ({"sizes": SIX}, scenario("null, six pairs of 40")),
    (ADAPTIVE, scenario("null, adaptive")),
    (ADAPTIVE, scenario("null, adaptive with drift", drift=0.05)),
    ({}, scenario("hazard ratio 0.6", effect=0.5, **WEIBULL)),
    ({}, scenario("delayed effect", effect=0.9, delay=0.7, **WEIBULL)),
    ({"follow_up": 4}, scenario("cure", outcome=cure)),
    ({"sizes": SIX}, scenario("one of six pairs", pair_effects=LUNG)),
    ({}, scenario("benefit and harm", pair_effects=LUNG | {"PIK3CA": {"BRCA": -0.8}})),
    ({}, scenario("scan visits", outcome=visits)),
    ({}, scenario("one tumor type", tumor_effects={"Lung": 0.7}, prognosis_sd=0.5)),
]


def show(title, table):
    wide = table.pivot(index="scenario", columns="measure", values="estimate")
    wide = wide.reindex(index=table["scenario"].unique(), columns=SHOWN).dropna(axis=1, how="all")
    print(f"\n{title}\n{wide.round(3).to_string(na_rep='')}")


@cache
def calibrated(model):
    """Calibrate a model on the realistic scenarios in which prognosis varies by pair.

    Those are the worst of each kind. A power of 0.93 is asked for, so that fresh trials reach 0.9.
    """
    worst = [one for one in bp.read_scenarios("realistic") if one.prognosis_sd]
    trials = 250 if model == "ppmx" else 1000
    study = bp.simulate(dataclasses.replace(REALISTIC, model=model), worst, trials)
    return bp.calibrate(study, type_one_error=0.05, true_positive_rate=0.93)


@pytest.mark.parametrize("model", MODELS)
def test_realistic_scenarios(model):
    """The constants come from one study, and the rates from another."""
    result = calibrated(model)
    print(result.conclusion)
    design = result.held_out.design
    fresh = bp.simulate(design, bp.read_scenarios("realistic"), MODELS[model], seed=3)
    show(model, fresh.operating_characteristics())
    show("Log-rank with Holm", fresh.logrank())
    print(bp.calibrate(fresh, family_wise_error=0.05))
    assert fresh.operating_characteristics().query("measure == 'no_fit'")["estimate"].max() == 0


@pytest.mark.parametrize("model", MODELS)
def test_scenarios_that_were_not_tuned_on(model):
    design = calibrated(model).held_out.design
    studies = [bp.simulate(dataclasses.replace(design, **keys), one, 150) for keys, one in UNTUNED]
    show(model, pd.concat([study.operating_characteristics() for study in studies]))
    show("Log-rank with Holm", pd.concat([study.logrank() for study in studies]))
    print([round(study.to_dict()["scenarios"][0]["true_overall_benefit"], 2) for study in studies])
    assert all(len(study.trials()) == 150 for study in studies)


@pytest.mark.parametrize("model", ["ppmx-structured", "ppmx-effects"])
def test_the_papers_scenarios(model):
    design = dataclasses.replace(bp.read_design("impact2"), model=model, draws=250)
    table = bp.simulate(design, bp.read_scenarios("impact2")).operating_characteristics()
    show(f"{model}, with the paper's constants", table)
    print(table.query("measure in ['TSR', 'FSR']").round(4))
    assert table["replicates"].min() == 500


@pytest.mark.skipif("MSK_IMPACT" not in os.environ, reason="Set it to the cohort's CSV file.")
@pytest.mark.parametrize("model", ["ppmx-structured", "ppmx-effects"])
def test_a_real_cohort_with_a_random_arm(model):
    cohort = pd.read_csv(os.environ["MSK_IMPACT"]).dropna(subset="OS_MONTHS")
    columns = {"time": "OS_MONTHS", "event": "OS_STATUS", "event_value": "DECEASED"}
    columns |= {"mutations": list(cohort.filter(like="mut_")), "tumor": "CANCER_SITE"}
    utility = calibrated(model).utility

    def claims(seed):
        rng = np.random.default_rng(seed)
        patients = cohort.sample(600, random_state=rng).assign(arm=rng.integers(2, size=600))
        trial = bp.read_trial(patients, arm="arm", treated=1, **columns)
        posterior = bp.fit(trial, model, seed, chains=1, warmup=100, draws=400, threads=1)
        best = bp.decide(posterior.benefit_draws(), trial.pairs["n"], utility).best
        return best.decision != "none"

    with warnings.catch_warnings(), ThreadPoolExecutor(2) as pool:
        warnings.simplefilter("ignore", bp.ConvergenceWarning)
        claimed = list(pool.map(claims, range(200)))
    print(f"{model}: {np.mean(claimed):.3f} claim a benefit")
    assert len(claimed) == 200
