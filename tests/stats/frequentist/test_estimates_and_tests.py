"""Test groups' own estimates and p-values for responses, measures and one arm, against scipy."""

import itertools

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from scipy import special, stats

import basketppmx as bp
from endpoint_trials import KINDS, verdicts


def groups_of(table, **reading):
    return bp.confirm(bp.read_trial(pd.DataFrame(table), id=False, **reading)).groups


def baskets(counts, sizes, reference, **reading):
    table = {"r": counts, "n": sizes, "site": list("abcd")[: len(sizes)]}
    return groups_of(table, response="r", size="n", tumor="site", reference=reference, **reading)


@pytest.mark.parametrize(("better", "sides"), [("higher", 1), ("lower", -1)])
def test_one_arm_of_responses_has_exact_tests_and_intervals(better, sides):
    for row in baskets([8, 0, 1, 5], [19, 10, 1, 5], 0.15, better=better).itertuples():
        tests = (stats.binomtest(row.events, row.n, 0.15, side) for side in ("greater", "less"))
        assert [row.p_value, row.harm_p][::sides] == pytest.approx([one.pvalue for one in tests])
        ends = stats.binomtest(row.events, row.n).proportion_ci()
        assert (row.rate_lower, row.rate_upper) == pytest.approx(ends)
        odds = sides * (special.logit(ends) - special.logit(0.15))
        assert (row.lower, row.upper) == pytest.approx(sorted(odds))
        assert row.lower < row.benefit < row.upper


def test_references_by_tumor_type_give_a_sum_of_binomials():
    found = baskets([3, 9], [12, 15], {"A": 0.05, "b": 0.4, "unused": 0.2}).iloc[0]
    law = stats.poisson_binom(np.repeat([0.05, 0.4], [12, 15]))
    assert (found["p_value"], found["harm_p"]) == pytest.approx((law.sf(11), law.cdf(12)))


def test_over_all_outcomes_exact_claims_hold_the_error_and_beat_holms():
    sizes, outcomes = (
        np.array([4, 6, 9]),
        np.array([*itertools.product(range(5), range(7), range(10))]),
    )
    tables = [baskets(one, sizes, 0.2) for one in outcomes]
    confirmed = np.array([one["confirmed"] for one in tables])
    p_values = np.array([one["p_value"] for one in tables])
    for active in itertools.product([False, True], repeat=3):
        chance = stats.binom.pmf(outcomes, sizes, np.where(active, 0.7, 0.2)).prod(axis=1)
        null = ~np.array([any(active), *active])
        assert chance @ confirmed[:, null].any(axis=1) <= 0.05
        if any(active):
            assert chance @ confirmed.any(axis=1) >= chance @ (p_values.min(axis=1) <= 0.05 / 4)


def test_odds_ratios_are_mantel_and_haenszels():
    """For these Berkeley admissions, R's mantelhaen.test gives 0.9047, from 0.7719 to 1.0603."""
    admitted = [512, 89, 353, 17, 120, 202, 138, 131, 53, 94, 22, 24]
    sizes = [825, 108, 560, 25, 325, 593, 417, 375, 191, 393, 373, 341]
    table = {"r": admitted, "n": sizes, "sex": ["m", "f"] * 6, "site": np.repeat(list("ABCDEF"), 2)}
    found = groups_of(table, response="r", size="n", arm="sex", treated="m", tumor="site")
    ends = np.exp(found.loc[0, ["benefit", "lower", "upper"]].astype(float))
    assert list(ends) == pytest.approx([0.9047, 0.7719, 1.0603], abs=1e-4)
    assert found.loc[1, "difference"] == pytest.approx(512 / 825 - 89 / 108)
    assert found["harm"].tolist() == [False, True, *[False] * 5]


def test_two_arms_of_responses_have_fishers_p_value_and_a_corrected_ratio():
    table = {"r": [5, 0], "n": [12, 9], "arm": [1, 0]}
    found = groups_of(table, response="r", size="n", arm="arm", treated=1).iloc[0]
    exact = stats.fisher_exact([[5, 7], [0, 9]], "greater").pvalue
    assert found["p_value"] == pytest.approx(exact, abs=3 * np.sqrt(exact / 5000))
    assert found["odds_ratio"] == pytest.approx(5.5 * 9.5 / (7.5 * 0.5))


def test_a_difference_of_means_has_welchs_interval_and_follows_least_squares():
    rng = np.random.default_rng(1)
    site, arm, x = rng.integers(3, size=300), rng.random(300) < 0.3, rng.normal(size=300)
    table = {"site": site, "arm": arm, "x": x, "y": site - arm + 2 * x + rng.normal(0, 1 + arm)}
    reading = {"measure": "y", "better": "lower", "arm": "arm", "treated": True, "tumor": "site"}
    found, y = groups_of(table, **reading), table["y"]
    welch = stats.ttest_ind(y[(site == 1) & ~arm], y[(site == 1) & arm], equal_var=False)
    assert tuple(found.loc[2, ["lower", "upper"]]) == pytest.approx(welch.confidence_interval())
    terms = np.column_stack([arm, np.eye(3)[site], x])
    assert found.loc[0, "difference"] == pytest.approx(np.linalg.lstsq(terms[:, :-1], y)[0][0])
    adjusted = groups_of(table, **reading, covariates=["x"]).iloc[0]
    assert adjusted["difference"] == pytest.approx(np.linalg.lstsq(terms, y)[0][0], abs=0.01)
    assert adjusted["upper"] - adjusted["lower"] < 0.8 * np.ptp(found.loc[0, ["lower", "upper"]])


def test_one_arm_of_a_measure_has_students_test_unless_its_tail_is_against_it():
    symmetric = stats.norm.ppf(np.arange(1, 20) / 20) + 0.5
    skewed = 1.5 - stats.expon.ppf(np.arange(1, 20) / 20)
    for y, least, most in ((symmetric, 1, 1), (1 - skewed, 1, 1), (skewed, 2, 20)):
        found, student = (
            groups_of({"y": y + 7}, measure="y", reference=7).iloc[0],
            stats.ttest_1samp,
        )
        assert (
            least - 1e-9
            < found["p_value"] / student(y, 0, alternative="greater").pvalue
            < most + 1e-9
        )
        ends = student(y + 7, 0).confidence_interval()
        assert (found["mean_lower"], found["mean_upper"]) == pytest.approx(ends)


def test_another_baskets_outlier_does_not_undo_a_claim():
    z = 20 * stats.norm.ppf((np.arange(20) + 0.5) / 20)
    table = {"y": np.r_[z - 20, z, z[:-1], 300], "site": np.repeat(list("abc"), 20)}
    found = groups_of(table, measure="y", better="lower", tumor="site", reference=0).iloc[1]
    assert found["p_value"] == pytest.approx(
        stats.ttest_1samp(z - 20, 0, alternative="less").pvalue
    )


def test_one_responder_confirms_nothing_however_unevenly_the_arms_fell():
    table = {
        "r": np.arange(60) == 0,
        "arm": np.arange(60) % 3 == 0,
        "p": np.repeat([0.5, 0.45], 30),
    }
    found = groups_of(table, response="r", arm="arm", treated=True, probability="p")
    assert found["p_value"].item() > 0.05


def test_one_arm_of_times_has_the_sign_test_and_kaplan_meiers_estimate():
    time, reading = np.arange(1.0, 21), {"time": "t", "event": "e", "reference": 5.5}
    found = groups_of({"t": time, "e": 1}, **reading).iloc[0]
    exact = [stats.binomtest(15, 20, 0.5, side).pvalue for side in ("greater", "less")]
    assert [found["p_value"], found["harm_p"]] == pytest.approx(exact)
    ends = np.log(np.log(2) / -np.log(stats.binomtest(15, 20).proportion_ci()))
    assert [found["lower"], found["upper"]] == pytest.approx(ends)
    event = time % 2 == 1
    found = groups_of({"t": time, "e": event}, **reading).iloc[0]
    survival = KaplanMeierFitter().fit(time, event).predict(5.5)
    assert found["hazard_ratio"] == pytest.approx(-np.log(survival) / np.log(2))


def test_a_reference_beyond_all_follow_up_confirms_nothing():
    with pytest.warns(bp.DataWarning, match="Every time is below the reference"):
        found = groups_of(
            {"t": range(1, 41), "e": [1, *[0] * 39]}, time="t", event="e", reference=50
        )
    assert found.loc[0, "p_value"] == pytest.approx(1)
    assert not found.loc[0, "harm"]


@pytest.mark.parametrize("kind", KINDS)
def test_claims_hold_their_error(kind):
    """At 0.05, more than 11 errors in 100 trials would have a chance of 0.004."""
    false, harm, true, *_ = np.sum([verdicts(kind, k, k % 2) for k in range(100)], axis=0)
    assert max(false, harm) <= 11
    assert true >= 5
