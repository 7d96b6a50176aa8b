"""Test subgroups by other covariates: how they are read, their benefits, and their claims."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import CoxPHFitter

import basketppmx as bp
from basketppmx._analysis.claims.evidence import weigh_evidence
from basketppmx._analysis.claims.groups import Subgroup, family_of
from basketppmx._analysis.claims.members import GroupRows
from basketppmx._data.trial import data_of
from example import even_quantiles, read, short_fit

ROLES = {"time": "time", "event": "event", "arm": "arm", "treated": 1, "tumor": "site"}


def only_women_benefit(n, seed=1, effect=0.9, evenly=False):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"sex": rng.choice(["F", "M"], n), "age": rng.integers(40, 85, n)})
    table = table.assign(arm=rng.integers(2, size=n), site=rng.integers(3, size=n), event=1)
    shift = effect * table["arm"] * (table["sex"] == "F") + 0.4 * table["site"]
    wait = rng.exponential(size=n)
    if evenly:
        cells = table["sex"], table["age"] < 65, table["arm"], table["site"]
        wait = -np.log1p(-even_quantiles(wait, *cells))
    return table.assign(time=wait * np.exp(shift))


@pytest.mark.filterwarnings("ignore:Nobody has")
@settings(max_examples=25)
@given(st.lists(st.integers(30, 90), min_size=1, max_size=3), st.sampled_from(["count", None]))
def test_a_patient_at_a_cut_point_is_above_it(cuts, kind):
    table = bp.example_patients()
    table["age"] = table["age"].where(table.index >= 7)
    trial = read(table, covariates={"age": kind}, subgroups={"age": cuts})
    expected = pd.cut(table["age"], [0, *sorted(set(cuts)), 999], right=False).value_counts(
        sort=False
    )
    assert [one.sum() for one in data_of(trial).subgroups.values()] == expected[
        expected > 0
    ].tolist()
    assert "7 patient(s) lack 'age', and are in none of its subgroups." in trial.notes


def test_levels_are_named_and_each_variable_is_a_covariate(patients):
    table = patients.assign(ecog=patients.index % 3, lines=patients["prior_lines"].clip(upper=4))
    trial = read(table, subgroups={"age": [65, 49.5], "ecog": 2, "lines": None})
    assert trial.covariates == {"age": "continuous", "ecog": "continuous", "lines": "count"}
    levels = ["<49.5", "49.5 to <65", ">=65", "<2", ">=2", *"01234"]
    assert [level for _, level in data_of(trial).subgroups] == levels
    assert list(data_of(read(table, subgroups="ecog")).subgroups) == [("ecog", k) for k in "012"]


@pytest.mark.parametrize(
    ("subgroups", "message"),
    [
        ({"age": None}, r"need cut points.*--subgroups age=6"),
        ({"age": ["old"]}, "A cut point of 'age' is 'old'"),
        ({"age": [np.nan]}, "A cut point of 'age' is nan"),
        ({"age": range(60)}, "60 cut points"),
        ({"sex": [1]}, "'sex' is categorical"),
        ({"sx": None}, "Did you mean 'sex'"),
        (["site"], "one role"),
        (["pfs"], "one role"),
        (["sex", "SEX"], "one role"),
        (7, "Give a dict"),
    ],
)
def test_bad_subgroups(patients, subgroups, message):
    with pytest.raises(bp.InputError, match=message):
        read(patients.assign(sex=["F", "M"] * 200), subgroups=subgroups)


def test_in_each_subgroup_the_model_finds_the_truth_and_the_claims_coxs_estimate():
    table = only_women_benefit(700, evenly=True)
    trial = bp.read_trial(table, subgroups={"sex": None, "age": [65]}, **ROLES)
    finding = bp.find_subpopulation(bp.fit(trial))
    parts = [table.query(one) for one in ("sex == 'F'", "sex == 'M'", "age < 65", "age >= 65")]
    terms = ["arm"] * 2 + ["arm + sex"] * 2
    fits = [
        CoxPHFitter().fit(one, "time", strata="site", formula=formula)
        for one, formula in zip(parts, terms, strict=True)
    ]
    benefits, errors = np.array([(-x.params_["arm"], x.standard_errors_["arm"]) for x in fits]).T
    model, tests = finding.subgroups, finding.confirmation.subgroups
    assert model["n"].tolist() == tests["n"].tolist() == list(map(len, parts))
    np.testing.assert_allclose(tests["benefit"], benefits, atol=0.05)
    mixed = -np.log((1 + np.exp(-0.9)) / 2)  # Either age has both sexes.
    assert (np.abs(model["benefit"] - [0.9, 0, mixed, mixed]) < 2 * errors).all()
    assert model["prob_meaningful"][0] > 0.99 > 0.05 > model["prob_meaningful"][1]
    assert tests["confirmed"][:2].tolist() == [True, False]
    assert "sex = F" in finding.conclusion
    assert "none is shown in sex = M" in finding.conclusion
    assert finding.confirmation.confirmed.count((None, None)) == 1
    assert tests["weight"].sum() + finding.confirmation.groups["weight"].sum() == pytest.approx(1)
    assert finding.to_dict()["subgroups"] == model.to_dict("records")


def test_a_huge_benefit_in_women_is_not_claimed_for_men():
    men, trials = Subgroup("sex", "M"), 500
    found = []
    for seed in range(trials):
        data = data_of(bp.read_trial(only_women_benefit(90, seed, 2), subgroups="sex", **ROLES))
        family = family_of(data, 5, {(None, None): 1, Subgroup("sex", "F"): 1, men: 1})
        found.append(weigh_evidence(GroupRows(data, family), 99, seed).adjusted[0, 2] <= 0.2)
    assert np.mean(found) == pytest.approx(0.2, abs=4 * np.sqrt(0.16 / trials))


def test_a_protocol_may_name_a_subgroup():
    trial = bp.read_trial(only_women_benefit(200, evenly=True), subgroups="sex", **ROLES)
    found = bp.confirm(trial, groups=[{"variable": "sex", "level": "f"}])
    assert found.groups.empty
    assert found.subgroups[["level", "confirmed", "weight"]].to_numpy().tolist() == [["F", True, 1]]
    assert "confirmed on average in sex = F" in repr(found)
    assert bp.confirm(trial, groups=[(None, None)]).subgroups.empty
    for group, message in [
        ({"variable": "sex", "level": "X"}, "no level 'X'"),
        ({"variable": "sex"}, "variable and level alone"),
        ({"variable": "sex", "level": "F", "tumor": 1}, "variable and level alone"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            bp.confirm(trial, groups=[group])


def test_a_label_stays_text_on_the_page(tmp_path):
    table = only_women_benefit(120).replace({"sex": {"F": "<b>F</b>"}})
    posterior = short_fit(bp.read_trial(table, subgroups="sex", **ROLES))
    finding = bp.find_subpopulation(posterior)
    bp.write_report(finding, tmp_path / "page.html", posterior)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert page.count("&lt;b&gt;F&lt;/b&gt;") >= 3
    assert "<b>F" not in page
