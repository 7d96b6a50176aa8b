"""Compare confirmed claims with Holm's procedure on a population of trials, in 35 minutes."""

import dataclasses
import time

import loky
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import basketppmx as bp
from basketppmx._analysis.claims.groups import family_of
from basketppmx._analysis.claims.members import GroupRows
from basketppmx._data.trial import data_of
from basketppmx._simulation.trials.comparators import holm
from basketppmx._simulation.trials.replicate import Simulator
from basketppmx._stats.frequentist.log_rank import log_rank
from population import PATTERNS, Kind, draw

RATE, TRIALS = 0.05, 2000
ADAPTIVE = {"adaptive": True, "drift": 1.0}
HARDER = {
    "pairs of five": Kind(patients=(50, 90), chances=(0.67, 0.67)),
    "ties": Kind(visits=6),
    "heavy censoring": Kind(censoring=(0.3, 3)),
    "unequal chances and prognosis": Kind(chances=(0.15, 0.85), prognosis_sd=1.0),
    "1:3, and controls drop out": Kind(chances=(0.25, 0.25), dropout=0.15),
    "1:4 in 100, and fewer do": Kind(patients=(100, 100), chances=(0.2, 0.2), dropout=0.04),
    "harm in the others": Kind(harm=0.4),
    "those who benefit are frailer": Kind(frailty=0.7),
    "overlap": Kind(overlap=0.15),
    "overlap, with probability": Kind(overlap=0.15, told=("probability",)),
    "covariates, wrongly modeled": Kind(covariates=True),
    "adaptive with drift": Kind(**ADAPTIVE, told=("probability", "entry")),
    "adaptive with drift, entry alone": Kind(**ADAPTIVE, told=("entry",)),
}


def plain_p_values(trial, groups, cohorts):
    """Return each group's p-value from a log-rank test, stratified by pair and cohort.

    With covariates, the p-value is that of Wald's test in Cox's regression.
    """
    if trial.covariates:
        errors = (groups["upper"] - groups["benefit"]) / stats.norm.isf(0.025)
        return np.nan_to_num(stats.norm.sf(groups["benefit"] / errors), nan=1)
    data = dataclasses.replace(data_of(trial))
    vars(data)["strata"] = data.strata._replace(pair=data.strata.pair + 100 * cohorts)
    return log_rank(GroupRows(data, family_of(data, 5)), 1.0 * data.treated).p_values


def judged(pattern, number, kind):
    drawn = draw(pattern, number, kind)
    trial = drawn.trial()
    groups = bp.confirm(trial, RATE, seed=number).groups
    effects = [drawn.effect[drawn.members(*one)] for one in groups[["mutation", "tumor"]].values]
    least, most = np.array([(one.min(), one.max()) for one in effects]).T
    row = {"pattern": pattern, "false harm": (groups["harm"] & (least >= 0)).any()}
    plain = holm(plain_p_values(trial, groups, drawn.table["cohort"].to_numpy())[None], RATE)[0]
    for name, claimed in (("", groups["confirmed"].to_numpy()), (", Holm", plain)):
        row[f"error{name}"] = (claimed & (most <= 0)).any()
        row[f"power{name}"] = (claimed & (least > 0)).any() if (least > 0).any() else np.nan
    return row | {"gain": 1.0 * row["power"] - row["power, Holm"]}


def run(kind, counts):
    """Return each pattern's rates, and as text the mean gain in power with its standard error."""
    tasks = [(pattern, number, kind) for pattern in counts for number in range(counts[pattern])]
    pool = loky.get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    table = pd.DataFrame(pool.map(judged, *zip(*tasks, strict=True), chunksize=50))
    by_pattern = table.set_index("pattern").astype(float).groupby("pattern", sort=False)
    rates, errors = by_pattern.mean(), by_pattern["gain"].sem().dropna()
    print(f"\n{rates.round(3).to_string()}")
    return rates, f"{rates['gain'].mean():+.3f} (se {np.sqrt((errors**2).sum()) / len(errors):.3f})"


def within_monte_carlo_error(rates, trials):
    return bool((rates <= RATE + 3 * np.sqrt(RATE * (1 - RATE) / trials)).all(axis=None))


def test_the_population(report):
    rates, gain = run(Kind(), dict.fromkeys(PATTERNS, TRIALS))
    report("Claims: greatest family-wise error", f"{rates['error'].max():.3f}")
    report("- mean power, less Holm's", gain)
    assert within_monte_carlo_error(rates[["error", "false harm"]], TRIALS)


@pytest.mark.parametrize("name", HARDER)
def test_harder_trials(name, report):
    each = TRIALS // 10
    rates, gain = run(HARDER[name], dict.fromkeys(PATTERNS, each) | {"null": TRIALS})
    null, others = rates.iloc[0], rates.iloc[1:].mean()
    errors = "{error:.3f} (Holm {error, Holm:.3f}), harm {false harm:.3f}"
    report(f"Claims, {name}: error with no effect", errors.format_map(null))
    report("- in the other patterns", errors.format_map(others))
    report("- mean power", f"{others['power']:.3f}, which is Holm's {gain}")
    assert within_monte_carlo_error(null[["error", "false harm"]], TRIALS)
    assert within_monte_carlo_error(others[["error", "false harm"]], each * (len(PATTERNS) - 1))


def test_a_designs_own_adaptation_with_drift_and_futility(report):
    keys = {"adaptive": True, "accrual_rate": 20, "follow_up": 6, "futility": 0.05}
    design = dataclasses.replace(bp.read_design("realistic"), **keys, draws=100)
    scenario = bp.Scenario(name="null", sigma=0.8, prognosis_sd=0.5, drift=0.05)
    rates = bp.simulate(design, scenario, TRIALS // 2).operating_characteristics()
    benefit, harm = rates.set_index("measure")["estimate"][["confirmed_FWER", "harm_FWER"]]
    report("Claims, a design that adapts and closes pairs", f"{benefit:.3f}, harm {harm:.3f}")
    assert within_monte_carlo_error(np.array(benefit), TRIALS // 2)


def test_time_against_a_fit(report):
    """The confirmation and the fit are timed by turns, in CPU time."""
    seconds = []
    for number in range(40):
        trial = draw("mutation", number, Kind(patients=(400, 400))).trial()
        clock = [time.process_time()]
        bp.confirm(trial)
        clock.append(time.process_time())
        posterior = bp.fit(trial, seed=1, threads=1)
        seconds.append(np.diff([*clock, time.process_time()]))
    own, fit = np.median(seconds, axis=0)
    report("Time of confirm, 400 patients", f"{1000 * own:.0f} ms, 1/{fit / own:.0f} of a fit")
    assert len(posterior.trial) == 400


@pytest.mark.parametrize("design", ["impact2", "realistic"])
def test_share_of_a_simulated_trial(design, monkeypatch, report):
    spent = []

    def timed(method):
        def call(*arguments):
            start, result = time.thread_time(), method(*arguments)
            spent.append(time.thread_time() - start)
            return result

        return call

    bp.simulate(design, "3", 2, workers=1)
    for name in ("_claims", "_standard_tests"):
        monkeypatch.setattr(Simulator, name, timed(getattr(Simulator, name)))
    start = time.thread_time()
    bp.simulate(design, "3", 60, workers=1)
    share = sum(spent) / (time.thread_time() - start)
    report(f"Claims and their comparator, of a trial of {design}", f"{share:.1%}")
    assert len(spent) == 60 * (2 + bp.read_design(design).adaptive)
