"""Test a study's tables and calibration on made-up records, whose answers are known."""

import dataclasses
import itertools
import json

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import basketppmx as bp
from basketppmx._analysis.decision.constants import find_constants
from basketppmx._design.file import built_in_text, write_file
from basketppmx._simulation.studies.rates import expected_utilities_of
from basketppmx._simulation.trials.records import row_type, stack
from basketppmx._simulation.tuning.calibration import TUNED_SETTINGS
from made_up_study import SIZES, noisy, rates_of, study_of
from small_design import NULL, ONE_PAIR, OVERALL, design

FOUR = [
    {"prob_none": 0.9, "contribution": [0.1, 0, 0, 0], "logrank_p": [0.02, 0.5, 0.5, np.nan]},
    {"prob_none": 0, "prob_overall": 0.5, "contribution": 1, "logrank_p": [0.01] * 3 + [np.nan]},
    {"prob_none": 0, "contribution": [2, -1, -1, 0], "logrank_p": [0.016, 0.5, 0.5, np.nan]},
    {"prob_none": 0, "contribution": [2, 1, -1, 0], "logrank_p": [0.5, 0.01, 0.5, np.nan]},
]


def test_each_rate_stands_only_where_it_has_a_meaning():
    study = study_of((NULL, FOUR), (OVERALL, FOUR), (ONE_PAIR, FOUR))
    table = study.operating_characteristics()
    errors = table[table["measure"].str.isupper()]
    assert rates_of(errors, "null") == {"TIE": 0.75, "FDR": 0.5, "FWER": 0.75}
    assert rates_of(errors, "overall") == {"TPR": 0.25, "FWER": 0}
    expected = {"TSR": 0.5, "FSR": 1 / 8, "FNR": 0.25, "FPR": 0.25, "FDR": 1 / 8, "FWER": 0.5}
    assert rates_of(errors, "one pair") == expected
    by_pair = study.logrank().query("~measure.str.startswith('confirmed')")
    assert rates_of(by_pair, "one pair") == expected | {"TSR": 0.25, "FDR": 0.25}
    assert table["se"][0] == pytest.approx((0.75 * 0.25 / 3) ** 0.5)
    assert study.trials()["selected"].tolist()[:4] == [
        [],
        [],
        [("A", "x")],
        [("A", "x"), ("A", "y")],
    ]


def test_pairs_and_expected_times():
    estimates = {"true_benefit": 1, "lower": 0.5, "control_error": -3, "treated_error": 1}
    rows = [
        row | estimates | {"benefit": k, "upper": k + 0.5, "naive_error": -2, "rhat": 1 + k / 8}
        for k, row in enumerate(FOUR)
    ]
    study = study_of((ONE_PAIR, rows))
    first = study.pairs().iloc[0]
    assert first[["reported", "treated", "bias", "coverage"]].tolist() == [0.5, 0.8, 0.5, 0.75]
    errors = study.mean_time_errors().pivot(index=["mutation", "tumor"], columns="method")["error"]
    assert errors["basket"].tolist() == [1.5, 2, 2.5, 2.5]
    assert errors["naive"].tolist() == [2] * 4
    assert rates_of(study.operating_characteristics(), "one pair")["poorly_mixed"] == 0.5
    json.dumps(study.to_dict(), allow_nan=False)


def test_only_u0_and_u1_can_change_without_refitting():
    study = study_of((NULL, FOUR))
    assert rates_of(study.operating_characteristics(bp.Utility(u0=0.1)), "null")["TIE"] == 1
    with pytest.raises(bp.InputError, match="Only u0 and u1"):
        study.pairs(bp.Utility(beta=0.2))


def test_the_worst_null_decides_and_the_rates_hold_in_the_other_half():
    worse = dataclasses.replace(NULL, name="worse")
    study = study_of(
        (NULL, noisy(10_000, 6, 0.1, 1, 1)),
        (worse, noisy(10_000, 3, 0.1, 3, 2)),
        (OVERALL, noisy(10_000, 0.1, 3, 3, 3)),
    )
    result = bp.calibrate(study, 0.05, 0.9)
    # A target counts as met within two standard errors, so chance alone may miss it.
    errors = np.sqrt(2 * np.array([0.05 * 0.95, 0.9 * 0.1]) / 5000)
    misses = (result.targets["estimate"][1:] - [0.05, 0.9]) * [1, -1]
    assert result.met == (misses <= 2 * errors).all()
    assert (misses.abs() < 4 * errors).all()
    assert result.targets["tuned"].tolist()[1:] == pytest.approx([0.05, 0.9], abs=0.002)
    assert result.targets["estimate"][0] < 0.01
    odd = study.trials(result.utility).query("scenario == 'worse' and replicate % 2 == 1")
    assert (odd["decision"] != "none").mean() == result.targets["estimate"][1]
    assert f"Use u0 = {result.utility.u0:g} and u1 = {result.utility.u1:g}." in repr(result)


def test_the_other_half_has_no_say_in_the_constants():
    rows = [row for row in noisy(200, 3, 0.1, 3, 1) for _ in range(2)]  # The halves are alike.
    spoiled = [FOUR[2] if k % 2 else row for k, row in enumerate(rows)]
    good, bad = (bp.calibrate(study_of((NULL, one))) for one in (rows, spoiled))
    assert good.utility == bad.utility
    assert good.utility.u1 == 20
    assert (good.met, bad.met) == (True, False)
    assert "not tuned on, the type I error misses" in bad.conclusion


def test_a_power_that_cannot_be_met_leaves_the_type_one_error_met():
    study = study_of((NULL, noisy(600, 2, 1, 1, 1)), (OVERALL, noisy(600, 1, 2, 1, 2)))
    result = bp.calibrate(study)
    assert not result.met
    assert result.targets["tuned"][0] <= 0.05
    assert 0.2 < result.targets["tuned"][1] < 0.9
    assert "the true positive rate reaches only" in result.conclusion


def test_null_trials_that_are_sure_of_a_benefit_cannot_be_calibrated_away():
    result = bp.calibrate(study_of((NULL, (FOUR[:1] * 8 + FOUR[2:]) * 10)))
    assert not result.met
    assert "No u0 brings the type I error below 0.200" in result.conclusion


def test_a_null_trial_with_nothing_to_report_needs_no_reward():
    result = bp.calibrate(study_of((NULL, [{"prob_none": 0, "contribution": -1}] * 40)))
    assert (result.met, result.utility.u0) == (True, 0.01)


@pytest.mark.parametrize(
    ("scenario", "targets", "message"),
    [
        (OVERALL, (), "no scenario without a meaningful benefit"),
        (NULL, (), "Simulate at least 40"),
        (NULL, (0,), "Give a rate in between"),
        (NULL, (0.05, 90), "true_positive_rate is 90"),
    ],
)
def test_what_calibration_refuses(scenario, targets, message):
    with pytest.raises(bp.InputError, match=message):
        bp.calibrate(study_of((scenario, FOUR)), *targets)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(0.2, 2))
@example(seed=0, confusion=0.01)
def test_no_pair_on_a_grid_meets_the_targets_with_a_smaller_constant(seed, confusion):
    null, overall = (
        expected_utilities_of(
            stack([SIZES | row | {"replicate": 0} for row in rows], row_type(4)), design(), 0
        )
        for rows in (noisy(59, 3, confusion, 2, seed), noisy(59, confusion, 3, 2, seed + 1))
    )

    def meets(u0, u1):
        return (null.kinds(u0, u1) != 0).sum() <= 5 and (overall.kinds(u0, u1) != 1).sum() <= 11

    found = find_constants([null], [overall], 0.1, 0.8, 20)
    assert meets(found.u0, found.u1) == found.overall_met
    grid = itertools.product(np.geomspace(0.01, 100, 25), repeat=2)
    meeting = [pair for pair in grid if meets(*pair)]
    if confusion == 0.01:  # Trials this clear leave the loop below something to check.
        assert meeting
    for u0, u1 in meeting:
        assert found.overall_met
        assert found.u0 <= 1.03 * u0
        assert found.u1 <= 1.03 * u1


@pytest.mark.parametrize("name", ["impact2", "realistic", "single-arm"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_constants_go_into_a_design_file_and_all_else_stays(name, encoding, tmp_path):
    before = built_in_text(name).replace("\n", "\r\n")
    (path := tmp_path / "design.toml").write_bytes(before.encode(encoding))
    utility = dataclasses.replace(bp.read_design(name).utility, u0=7.5, claim_cost=0.25)
    tuned = dataclasses.replace(bp.read_design(name), utility=utility, calibrated=True)
    write_file(path, tuned, [], TUNED_SETTINGS)
    assert (bp.read_design(path), bp.read_scenarios(path)) == (tuned, bp.read_scenarios(name))
    changed = set(path.read_text().splitlines()) ^ set(before.splitlines())
    assert {line.split()[0] for line in changed} == {"u0", "claim_cost", "calibrated"}
    with pytest.raises(bp.InputError, match="has another design: error_rate is"):
        write_file(path, dataclasses.replace(tuned, error_rate=0.1), [], TUNED_SETTINGS)
