"""Compare decisions with EXNEX's in single-arm baskets of responses, and time such a trial.

Every method's cut is set on some trials and judged on fresh ones. "Strong" holds the chance of
reporting an inactive basket at 5% in every scenario, and "weak" only where all are inactive.
"""

import bisect
import dataclasses
import itertools
import time
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import basketppmx as bp
import exnex
import ppmx_core

LOW, HIGH = 0.15, 0.4


def with_active(count, *sets):
    return [[HIGH if k in one else LOW for k in range(count)] for one in sets]


SUBSETS = [one for k in range(5) for one in itertools.combinations(range(4), k)]
GRADED = [[0.4, 0.4, 0.3, 0.5], [0.15, 0.25, 0.35, 0.45]]
# Nobody, one pair, a mutation, a tumor type, both, all but a mutation, scattered pairs, all but one
# pair, and everybody.
IN_A_TABLE = [
    (),
    (4,),
    (0, 1, 2),
    (0, 3, 6),
    (0, 1, 2, 3, 6),
    range(6),
    (0, 4, 8),
    range(8),
    range(9),
]
# By name: the sizes by mutation and tumor type, each scenario's rates, and the trials of each.
LAYOUTS = {
    "four of 20": ([[20] * 4], with_active(4, *map(range, range(5))) + GRADED, 10_000),
    "10, 15, 25 and 30": ([[10, 15, 25, 30]], with_active(4, *SUBSETS), 2000),
    "ten of 15": ([[15] * 10], with_active(10, *map(range, (0, 1, 2, 3, 5, 7, 8, 9, 10))), 2000),
    "three by three of 12": ([[12] * 3] * 3, with_active(9, *IN_A_TABLE), 1500),
}


def design_of(sizes, rates):
    def by_pair(values):
        rows = np.reshape(values, np.shape(sizes)).tolist()
        return {f"m{m}": {f"t{t}": one for t, one in enumerate(row)} for m, row in enumerate(rows)}

    # A table needs chains. They run on only near the design's own cut, so that is set roughly here.
    table, utility = by_pair(sizes), bp.Utility(u0=0, u1=0, claim_cost=0.45)
    design = bp.Design(
        mutations=list(table), tumors=list(table["m0"]), sizes=table, endpoint="response",
        reference=LOW, utility=utility, draws=500 if len(sizes) == 1 else 2000, warmup=15,
    )  # fmt: skip
    names = map(str, range(len(rates)))
    return design, [
        bp.Scenario(name=name, outcome="binary", rates=by_pair(one))
        for name, one in zip(names, rates, strict=True)
    ]


def summary(correct, errors):
    return f"{np.mean(correct):.3f} correct, with an error of up to {np.max(errors):.3f}"


def summary_of(table):
    return summary(*(table.loc[table["measure"] == k, "estimate"] for k in ("correct", "FWER")))


def of_exnex(sizes, rates, trials):
    rng, active = np.random.default_rng(1), np.array(rates) > LOW
    tuning, fresh = (
        np.array(
            [
                exnex.posterior(rng.binomial(sizes, one, (count, len(one))), sizes, LOW)[0]
                for one in rates
            ]
        )
        for count in (trials, trials)
    )
    cuts = np.quantile((tuning * ~active[:, None]).max(axis=2), 0.95, axis=1, method="higher")
    for control, cut in (("strong", cuts.max()), ("weak", cuts[0])):
        reported = fresh > cut + 1e-12
        errors = (reported & ~active[:, None]).any(axis=2).mean(axis=1)
        yield control, summary((reported == active[:, None]).sum(axis=2), errors)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_correct_decisions(layout, report):
    sizes, rates, trials = LAYOUTS[layout]
    design, scenarios = design_of(sizes, rates)
    # A calibration tunes on half of its study.
    tuning, fresh = (bp.simulate(design, scenarios, trials * k, seed=k) for k in (2, 1))
    studies = {"strong": tuning, "weak": bp.simulate(design, scenarios[:1], 2 * trials, seed=2)}
    for control, study in studies.items():
        if control == "strong":
            utility = bp.calibrate(study, true_positive_rate=0.001, family_wise_error=0.05).utility
        else:  # The least cost that holds it, with nothing else to go by.
            utility = least_cost(study)
        found = fresh.operating_characteristics(utility)
        report(f"{layout}: basketppmx, {control}", summary_of(found))
    for control, result in of_exnex(np.ravel(sizes).tolist(), rates, trials):
        report(f"{layout}: EXNEX, {control}", result)
    report(f"{layout}: exact tests with Holm's steps", summary_of(fresh.logrank()))
    assert not len(fresh.failures())


def least_cost(study):
    low, high = 0.0, 0.5
    for _ in range(12):
        utility = bp.Utility(u0=0, u1=0, claim_cost=(low + high) / 2)
        rates = study.operating_characteristics(utility).set_index("measure")["estimate"]
        low, high = (
            (low, utility.claim_cost) if rates["TIE"] <= 0.05 else (utility.claim_cost, high)
        )
    return dataclasses.replace(utility, claim_cost=high)


def test_four_baskets_over_all_outcomes(report):
    """Every outcome is enumerated, not simulated, so each method's cut holds the error exactly."""
    counts = np.array([*itertools.product(range(21), repeat=4)])
    ordered, kind = np.unique(np.sort(counts), axis=0, return_inverse=True)
    place, rates = counts.argsort().argsort(), np.array(LAYOUTS["four of 20"][1])
    chances = [stats.binom.pmf(counts, 20, one).prod(axis=1) for one in rates]
    meaningful = special.expit(special.logit(LOW) + bp.Utility().beta)
    ours = [
        (ppmx_core.sample_rates(one, [20] * 4, LOW, draws=8000, seed=k) > meaningful).mean(axis=0)
        for k, one in enumerate(ordered)
    ]
    methods = {"basketppmx": np.array(ours), "EXNEX": exnex.posterior(ordered, [20] * 4, LOW)[0]}

    def judged(reported):
        each = [
            (chance @ (reported == active).sum(axis=1), chance @ (reported & ~active).any(axis=1))
            for chance, active in zip(chances, rates > LOW, strict=True)
        ]
        return np.transpose(each)

    for name, found in methods.items():
        evidence, cuts = np.take_along_axis(found[kind], place, axis=1), np.unique(found)
        for control, held in (("strong", slice(None)), ("weak", slice(1))):
            least = bisect.bisect_left(
                cuts, True, key=lambda cut, e=evidence, h=held: judged(e > cut)[1, h].max() <= 0.05
            )
            correct, errors = judged(evidence > cuts[least])
            report(f"All outcomes: {name}, {control}", summary(correct, errors))
            assert correct.mean() > 3


def test_estimates_of_rates(report):
    """Each trial has 3 to 10 baskets of 5 to 30 patients, with rates in one of four patterns."""
    rng, errors, covered = np.random.default_rng(2), Counter(), []
    for number in range(400):
        count, usual = rng.integers(3, 11), rng.uniform(0.05, 0.5)
        rates = [
            np.full(count, usual),
            np.where(rng.random(count) < 0.5, LOW, rng.uniform(0.3, 0.5)),
            np.where(rng.random(count) < 0.5, 0.05, rng.uniform(0.3, 0.5)),
            rng.uniform(0.02, 0.6, count),
        ][number % 4]
        sizes = rng.integers(5, 31, count)
        table = {"n": sizes, "r": rng.binomial(sizes, rates), "basket": list("abcdefghij"[:count])}
        trial = bp.read_trial(
            pd.DataFrame(table), response="r", size="n", tumor="basket", reference=LOW
        )
        found = bp.fit(trial).benefit()
        estimates = {"basketppmx": found["rate"], "own rates": table["r"] / sizes}
        estimates["EXNEX"] = exnex.posterior(table["r"][None], sizes.tolist(), LOW)[1, 0]
        errors.update({k: np.mean((one - rates) ** 2) / 400 for k, one in estimates.items()})
        covered += list((found["rate_lower"] < rates + 1e-9) & (rates - 1e-9 < found["rate_upper"]))
    report("RMSE of rates", ", ".join(f"{k} {np.sqrt(one):.3f}" for k, one in errors.items()))
    report("Coverage of their 95% intervals", f"{np.mean(covered):.3f}")
    assert errors["basketppmx"] < errors["own rates"]


def test_cost_of_a_trial(report):
    """The designs are timed by turns, since the machine's speed drifts."""
    built_in, scenarios = bp.read_design("single-arm"), bp.read_scenarios("single-arm")
    jobs = {
        "realistic": (bp.read_design("realistic"), bp.read_scenarios("realistic"), 20),
        "single-arm": (built_in, scenarios, 140),
        "single-arm with no look": (dataclasses.replace(built_in, futility=None), scenarios, 140),
    }
    seconds = Counter()
    for turn in range(6):
        for name, (design, some, trials) in jobs.items():
            start = time.process_time()
            bp.simulate(design, some, trials, seed=turn, workers=1)
            if turn > 0:  # The first turn only warms up.
                seconds[name] += (time.process_time() - start) / (5 * trials * len(some))
    for name, spent in seconds.items():
        report(f"A trial of {name}", f"{1000 * spent:.2f} ms, {spent / seconds['realistic']:.2f}")
    assert seconds["single-arm"] < seconds["realistic"]
