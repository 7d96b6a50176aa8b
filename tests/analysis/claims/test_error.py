"""Test the family-wise error, by enumeration and by simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import basketppmx as bp
from basketppmx._analysis.claims.evidence import weigh_evidence
from basketppmx._analysis.claims.groups import family_of
from basketppmx._analysis.claims.members import GroupRows
from basketppmx._analysis.claims.randomization import RandomizationScheme, Statistics
from basketppmx._analysis.claims.step_down import weighted_holm
from basketppmx._data.trial import data_of
from basketppmx._simulation.trials.comparators import holm
from basketppmx._stats.frequentist.log_rank import log_rank
from population import Kind, draw

COLUMNS = {"time": "time", "event": "event", "arm": "arm", "treated": 1, "tumor": "site"}
TWO_PAIRS = pd.DataFrame(
    {
        "time": [1, 2, 2, 3, 5, 8, 1, 1, 2, 4, 4, 6, 7, 9],
        "event": [1, 1, 1, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0],
        "arm": [0, 0, 1, 0, 1, 1, 0, 0, 0, 1, 0, 1, 1, 1],
        "site": ["a"] * 6 + ["b"] * 8,
    }
)


def weighed(data, draws, seed):
    return weigh_evidence(GroupRows(data, family_of(data, 5)), draws, seed)


def scores_of(table):
    def score(row):
        own = table[table["site"] == row.site]
        times = own.query("event == 1 and time <= @row.time")["time"]
        return sum(1 / (own["time"] >= one).sum() for one in times) - row.event

    return np.array([score(row) for row in table.itertuples()])


@pytest.mark.parametrize("adaptive", [False, True])
def test_p_values_against_every_way_that_the_arms_could_fall(adaptive):
    chance = np.resize([0.5, 0.2, 0.7], 14) if adaptive else np.full(14, 0.5)
    arms = np.array(list(itertools.product([0, 1], repeat=14)))
    mass = np.where(arms, chance, 1 - chance).prod(axis=1)
    if not adaptive:
        mass *= (arms[:, :6].sum(axis=1) == 3) & (arms[:, 6:].sum(axis=1) == 4)
    mass /= mass.sum()
    members = np.array([[True] * 14, TWO_PAIRS["site"] == "a", TWO_PAIRS["site"] == "b"])
    terms = members * scores_of(TWO_PAIRS) / np.sqrt(chance * (1 - chance))
    sums = (np.vstack([TWO_PAIRS["arm"], arms]) - chance) @ terms.T
    z = sums / np.sqrt(mass @ sums[1:] ** 2)

    data = data_of(bp.read_trial(TWO_PAIRS.assign(p=chance), **COLUMNS, probability="p"))
    family = family_of(data, 5, {(None, None): 1, (None, "a"): 1, (None, "b"): 1})
    rows = GroupRows(data, family)
    scores = rows.sets.scores(np.ones(len(rows.patient)))
    assert Statistics(data, RandomizationScheme.of(data), rows, scores).observed == pytest.approx(
        z[0]
    )
    found = weigh_evidence(GroupRows(data, family), 200_000, 1)
    order, adjusted = np.argsort(-z[0]), 0
    for place, group in enumerate(order):
        beyond = z[1:] >= z[0, group] - 1e-9
        adjusted = max(adjusted, mass @ beyond[:, order[place:]].any(axis=1))
        assert found.p_values[0, group] == pytest.approx(mass @ beyond[:, group], abs=0.003)
        assert found.adjusted[0, group] == pytest.approx(adjusted, abs=0.003)


def test_a_pair_of_five_is_never_confirmed_though_the_normal_law_would():
    table = pd.DataFrame({"time": range(1, 6), "event": 1, "arm": [0, 0, 1, 1, 1], "site": "a"})
    data = data_of(trial := bp.read_trial(table, **COLUMNS))
    assert log_rank(GroupRows(data, family_of(data, 5)), 1.0 * data.treated).p_values[0] < 0.02
    assert bp.confirm(trial).groups["p_value"].tolist() == pytest.approx([0.1], abs=0.013)


ADAPTIVE = {"adaptive": True, "drift": 2.0, "patients": (200, 200)}
HARD = {
    "small pairs": Kind(patients=(50, 70), chances=(0.2, 0.8), prognosis_sd=1, visits=3),
    "overlap": Kind(patients=(120, 120), overlap=0.2, censoring=(1, 6), told=("probability",)),
    "covariates": Kind(patients=(120, 120), covariates=True, chances=(0.7, 0.7)),
    "adaptive": Kind(**ADAPTIVE, told=("probability", "entry")),
}


@pytest.mark.parametrize("name", HARD)
def test_the_error_is_the_one_asked_for(name):
    """The rate is 0.2, so that a few trials are enough to tell it from a wrong one."""
    trials, wrong = 450, []
    for number in range(trials):
        data = data_of(draw("null", number, HARD[name]).trial())
        wrong.append(weighed(data, 199, number).adjusted.min(axis=1))
    rates = (np.array(wrong) <= 0.2).mean(axis=0)
    # With uneven arms, the allowance for unequal censoring lowers the rate in one direction.
    assert rates.max() == pytest.approx(0.2, abs=4 * np.sqrt(0.2 * 0.8 / trials))


def test_a_huge_benefit_elsewhere_does_not_spill_over():
    rng, trials, wrong = np.random.default_rng(1), 700, 0
    site, arm = np.arange(90) % 3, np.arange(90) % 2
    for number in range(trials):
        time = rng.exponential(np.exp(3 * arm * (site > 0)))
        table = pd.DataFrame({"time": time, "event": 1, "arm": arm, "site": site})
        data = data_of(bp.read_trial(table, **COLUMNS))
        wrong += weighed(data, 199, number).adjusted[0, 1] <= 0.2
    assert wrong / trials == pytest.approx(0.2, abs=4 * np.sqrt(0.2 * 0.8 / trials))


@pytest.mark.parametrize("told", [(), ("entry",), ("probability",)])
def test_drift_under_shifting_chances_needs_the_probability_or_the_entry(told):
    rng, late, claims = np.random.default_rng(1), np.arange(300) // 50, 0
    table = pd.DataFrame({"entry": late, "probability": 0.15 + 0.14 * late, "event": 1})
    for number in range(100):
        table["arm"], table["site"] = rng.random(300) < table["probability"], np.arange(300) % 3
        table["time"] = rng.exponential(np.exp(1.2 * (late > 2)))
        reading = COLUMNS | {"treated": True} | {name: name for name in told}
        data = data_of(bp.read_trial(table, **reading))
        claims += weighed(data, 199, number).adjusted[0].min() <= 0.05
    assert claims <= 11 if told else claims > 60


def test_unequal_censoring_is_noticed_and_makes_claims_harder():
    data = data_of(draw("all", 1, Kind(chances=(0.3, 0.3), dropout=0.15)).trial())
    found = weighed(data, 999, 1)
    plain = log_rank(GroupRows(data, family_of(data, 5)), 1.0 * data.treated).p_values
    assert found.censored_unalike
    assert (found.adjusted[0] >= weighted_holm(plain, found.weights[0]) - 1e-9).all()


@pytest.mark.parametrize(("treated", "chance"), [(100, 0.0124), (60, 0.165)])
def test_equal_censoring_is_doubted_as_often_as_the_normal_law_says(treated, chance):
    """Beyond 2.5 standard errors either way, and with uneven arms beyond 1 on the larger's side."""
    rng, trials, doubted = np.random.default_rng(1), 200, 0
    table = pd.DataFrame({"arm": 1 * (np.arange(200) < treated), "site": 0})
    for _ in range(trials):
        time, lost = rng.exponential([[1], [2]], (2, 200))
        seen = table.assign(time=np.minimum(time, lost), event=time <= lost)
        doubted += weighed(data_of(bp.read_trial(seen, **COLUMNS)), 19, 1).censored_unalike
    assert stats.binomtest(doubted, trials, chance).pvalue > 1e-4


def test_losses_from_the_larger_arm_count_sooner():
    rng, noticed = np.random.default_rng(1), 0
    for _ in range(40):
        arm, time, lost = np.arange(100) % 5 > 0, *rng.exponential([[1], [3]], (2, 100))
        ends = np.where(arm, lost, np.inf)
        table = pd.DataFrame({"time": np.minimum(time, ends), "event": time <= ends, "site": 0})
        for treated in (arm, ~arm):
            data = data_of(bp.read_trial(table.assign(arm=1 * treated), **COLUMNS))
            noticed += weighed(data, 19, 1).censored_unalike
    assert noticed > 70


@given(st.lists(st.floats(0, 1), min_size=1, max_size=8), st.floats(0.01, 0.9))
def test_equal_weights_are_holms_procedure(p_values, level):
    adjusted = weighted_holm(np.array(p_values), np.full(len(p_values), 1 / len(p_values)))
    clear = np.abs(adjusted - level) > 1e-9
    assert ((adjusted <= level) == holm(np.array([p_values]), level)[0])[clear].all()


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([(), ("entry",), ("probability", "entry")]))
def test_any_small_trial_gives_a_sound_table_and_swapping_the_arms_swaps_benefit_and_harm(
    seed, told
):
    rng = np.random.default_rng(seed)
    switches = dict(zip(("covariates", "adaptive"), rng.random(2) < 0.5, strict=True))
    kind = Kind(
        patients=(14, 60), visits=rng.choice([0, 5]), overlap=rng.choice([0, 0.3]), **switches
    )
    drawn = draw("spread", seed, kind)
    swapped = drawn.table.assign(
        arm=1 - drawn.table["arm"], probability=1 - drawn.table["probability"]
    )
    reading = drawn.reading | {name: name for name in told}
    one, other = (bp.confirm(bp.read_trial(t, **reading)).groups for t in (drawn.table, swapped))
    assert ((one["p_value"] > 0) & (one["p_value"] <= one["adjusted_p"])).all()
    assert (one["adjusted_p"] <= 1).all()
    assert (one["confirmed"] == (one["adjusted_p"] <= 0.05)).all()
    assert one["benefit"].to_numpy() == pytest.approx(-other["benefit"], abs=1e-3, nan_ok=True)
    assert one["p_value"].to_numpy() == pytest.approx(other["harm_p"], abs=0.05)
    assert not (one["lower"] >= one["upper"]).any()
