"""Test reading responses, counts, measures and references."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp

SITES = ["Lung", "Colon"] * 3
COUNTS = {"basket": ["a", "b", "c"], "n": [3, 1, 2], "r": [1, 1, 0]}
BY_COUNTS = {"response": "r", "size": "n", "tumor": "basket", "reference": 0.2}


def responses(cells, **reading):
    table = pd.DataFrame({"r": cells, "site": SITES[: len(cells)]})
    return bp.read_trial(table, **{"response": "r", "tumor": "site", "reference": 0.2} | reading)


@pytest.mark.parametrize(
    ("cells", "value"),
    [
        ([1, 0, 0, 1], None),
        ([True, False, False, True], None),
        (["Yes", "no", "N", "y"], None),
        (["CR", "SD", "Non-CR/Non-PD", "pr"], None),
        (["Complete Response (CR)", "stable disease", "PD", "PARTIAL RESPONSE"], None),
        (["Responder", "non-responder", "No response", "responded"], None),
        ([2, 1, 1, 2], 2),
        (["SD", "PD", "PD", "uPR"], ["uPR", "SD"]),
    ],
)
def test_codings(cells, value):
    trial = responses(cells, response_value=value)
    assert trial.response.tolist() == [True, False, False, True]
    assert (trial.endpoint, trial.time, trial.arms) == ("response", None, (None, "treated"))
    assert trial.pairs[["tumor", "n", "events"]].to_numpy().tolist() == [
        ["Colon", 2, 1],
        ["Lung", 2, 1],
    ]


def test_the_unassessed_count_as_no_response_and_the_missing_are_left_out_aloud():
    with pytest.warns(bp.DataWarning, match=r"2 patient.*'NE', 'NONE' count as having no response"):
        assert responses(["PR", "NE", "NONE", "SD"]).response.tolist() == [1, 0, 0, 0]
    with pytest.warns(bp.DataWarning, match=r"left out: row 2.*overstates the benefit.*write NE"):
        assert len(responses(["PR", None, "PD", "SD"])) == 3
    with pytest.raises(bp.InputError, match="an empty cell may stand for the other outcome"):
        responses(["Y", None, None, "Y", None])


def test_a_named_response_that_nobody_has_is_pointed_out_or_refused():
    with pytest.warns(bp.DataWarning, match="has no 'PR'"):
        assert not responses(["SD", "PD"], response_value="PR").response.any()
    with pytest.raises(bp.InputError, match=r"no 'god'\. Did you mean 'good'"):
        responses(["good", "poor"], response_value="god")


def test_counts_are_the_same_trial_as_their_patients():
    counts = pd.DataFrame(COUNTS)
    rows = pd.DataFrame({"basket": list("aaabcc"), "r": [1, 0, 0, 1, 0, 0]})
    one, other = (
        bp.read_trial(counts, **BY_COUNTS),
        bp.read_trial(rows, **BY_COUNTS | {"size": None}),
    )
    assert one.pairs.equals(other.pairs)
    assert (bp.fit(one).benefit_draws() == bp.fit(other).benefit_draws()).all()
    empty = bp.read_trial(counts.assign(n=[3, 1, 0]), **BY_COUNTS)
    assert (len(empty), empty.notes) == (
        4,
        ("Rows with no patients are left out: row 3 (index 2).",),
    )


@pytest.mark.parametrize(
    ("cells", "reading", "message"),
    [
        ({"r": [4, 1, 0]}, {}, "row 1.*'4' is more than 'n'"),
        ({"r": [0.33, 1, 0]}, {}, "not a count.*no percentages"),
        ({"r": [1, None, 0]}, {}, "row 2.*with 0 for none"),
        ({"r": ["1%", "2", "3"]}, {"response": None, "size": None, "measure": "r"}, "not a number"),
        ({"n": [3, -1, 2]}, {}, "not a count"),
        ({"n": [0, 0, 0], "r": [0, 0, 0]}, {}, "0 in every row"),
        ({"n": [1e6, 1, 2]}, {}, "limit is 1,000,000"),
        ({"basket": ["a", "b", "Total"], "n": [3, 1, 4]}, {}, "adds up the others"),
        ({"basket": ["a", "b", None], "n": [3, 1, 4]}, {}, "adds up the others"),
        ({"basket": ["a", "b", "Total (N=9)"]}, {}, "adds up the others"),
        ({"r": ["yes", "no", "NE"]}, {"size": None, "better": "lower"}, "row 3.*bad outcome"),
        ({"r": ["PR", "SD", "PD"]}, {"size": None, "better": "lower"}, "row 1.*bad outcome"),
        ({"r": [2, 1, 0]}, {"size": None}, "name the column of patients as size"),
        ({"r": ["uPR", "PR", "PD"]}, {"size": None}, "response_value"),
        ({}, {"response_value": 1}, "Leave out response_value"),
        ({}, {"size": None, "response_value": []}, "list of up to 100"),
        ({}, {"reference": 15}, "such as 0.15"),
        ({}, {"reference": 0}, "between 0 and 1"),
        ({}, {"reference": "0.2"}, "between 0 and 1"),
        ({}, {"reference": None}, "Give arm.*give reference"),
        ({}, {"reference": {"a": 0.1, "b": 0.2}}, "no value for 'c'"),
        ({}, {"reference": {"a": 0.1, "A": 0.2}}, "each tumor type once"),
        ({}, {"reference": {"a": 0.1}, "tumor": None}, "Give tumor"),
        ({"basket": ["a", None, "a"]}, {"reference": {"a": 0.1}}, "gives no tumor type"),
        ({}, {"arm": "x"}, "reference is for a trial with one arm, and arm"),
        ({}, {"time": "x"}, "one of time, response and measure"),
        ({}, {"measure": "x"}, "one of time, response and measure"),
        ({}, {"better": "less"}, "'higher', 'lower'"),
        ({}, {"where": {"r": 1}}, "their outcome"),
        ({}, {"response": None, "measure": "r"}, "size.*read by response"),
        ({"r": [2, 2, 2]}, {"response": None, "size": None, "measure": "r"}, "the same value"),
        ({}, {"response": None, "size": None, "time": "n", "better": "lower"}, "always better"),
    ],
)
def test_bad_input(cells, reading, message):
    with pytest.raises(bp.InputError, match=message):
        bp.read_trial(pd.DataFrame(COUNTS | cells), **BY_COUNTS | reading)


def test_a_row_that_adds_up_an_arm_is_refused_and_a_leukemia_is_not():
    table = pd.DataFrame({"basket": np.repeat(["a", "b", "All"], 2), "arm": [0, 1] * 3, "r": 1})
    reading = BY_COUNTS | {"reference": None, "arm": "arm", "treated": 1}
    with pytest.raises(bp.InputError, match=r"row 5.*adds up the others \(1 more"):
        bp.read_trial(table.assign(n=[10, 20, 11, 19, 21, 39]), **reading)
    assert len(bp.read_trial(table.assign(n=[10, 20, 11, 19, 20, 20]), **reading)) == 100


def test_a_measure_and_what_is_doubted_of_it():
    table = pd.DataFrame({"change": [-30.0, 12, -100, 5], "flag": [0, 1, 1, 0]})
    trial = bp.read_trial(table, measure="change", better="lower", reference=0)
    assert (list(trial.pairs), trial.reference.tolist()) == (["mutation", "tumor", "n"], [0] * 4)
    assert "4 patients, with a mean of -28.2" in str(trial)
    percent = table.assign(change=["-30%", "+12 %", "\u2212100%", "5.0%"])
    assert bp.read_trial(
        percent, measure="change", better="lower", reference=0
    ).measure.tolist() == [-30, 12, -100, 5]
    doubled = dataclasses.replace(trial, measure=2 * trial.measure)
    assert bp.confirm(doubled).groups["benefit"].item() == 56.5
    with pytest.warns(bp.DataWarning, match="A higher 'change' is taken to be better"):
        bp.read_trial(table, measure="change", reference=0)
    with pytest.warns(bp.DataWarning, match="give it as response"):
        bp.read_trial(table, measure="flag", reference=0.5)


@pytest.mark.parametrize("outcome", ["response", "measure"])
def test_outcomes_that_are_missing_on_one_arm_are_refused(outcome):
    arm, y = np.arange(80) % 2, np.arange(80) // 2 % 2 + np.arange(80) * (outcome == "measure")
    table = pd.DataFrame({"arm": arm, "y": np.where(arm & (np.arange(80) < 30), np.nan, y)})
    with pytest.raises(bp.InputError, match="15 of the 40 where 'arm' is '1'"):
        bp.read_trial(table, **{outcome: "y"}, arm="arm", treated=1)
