"""Test that pseudo-patients inform a fit, and count in nothing else."""

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
from basketppmx._analysis.models.pseudo import with_pseudo_patients
from basketppmx._analysis.models.registry import MODELS
from basketppmx._data.trial import data_of
from example import read, short_fit

GENES = ["BRAF", "KRAS", "MET", "PIK3CA"]
FORMS = {"label": {}, "columns": {"mutation": None, "mutations": GENES}}
FORMS["overlap"] = {"mutation": None, "mutations": [*GENES, "old"]}


@pytest.mark.filterwarnings("ignore:All patients of")
@pytest.mark.parametrize("model", MODELS)
def test_they_inform_the_benefit_and_count_in_no_size_curve_or_claim(patients, model):
    trial = read(patients[:60], subgroups={"age": [60]})
    both = short_fit(
        trial, model=model, pseudo_patients=read(patients[60:], covariates=["age"]), warmup=200
    )
    alone = short_fit(trial, model=model, warmup=200)
    one, other = (bp.find_subpopulation(x, bp.Utility(min_size=5)) for x in (both, alone))
    own = ["mutation", "tumor", "n", "events", "km_benefit"]
    pd.testing.assert_frame_equal(one.pairs[own], other.pairs[own])
    assert one.confirmation.to_dict() == other.confirmation.to_dict()
    assert (one.not_eligible, both.horizon) == (other.not_eligible, alone.horizon)
    assert (
        one.subgroups["n"].sum() == len(both.superiority()) == both.log_likelihood().shape[2] == 60
    )
    assert "340pseudo-patient(s)inform" in "".join(repr(one).split())
    lung, without = (x.pairs.set_index(own[:2]).loc["BRAF", "Lung"] for x in (one, other))
    assert lung["lower"] > max(0.5, without["lower"])


@pytest.mark.parametrize("theirs", FORMS)
@pytest.mark.parametrize("own", FORMS)
def test_they_are_encoded_as_new_patients_would_be(patients, own, theirs):
    table = patients.join(pd.get_dummies(patients["gene"])).assign(old=patients["age"] > 70)
    table["stage"] = np.where(table.index < 200, table["site"].str[0], "L")
    table.loc[200:, "old"], table.loc[300:, "age"] = False, np.nan
    kinds = {"age": "continuous", "stage": "categorical", "prior_lines": "continuous"}
    data = data_of(read(table[:200], covariates=kinds, **FORMS[own]))
    renamed = table[200:].rename(columns={"age": "AGE"}).assign(site=table["site"].str.upper())
    earlier = read(renamed, covariates=["prior_lines", "AGE"], **FORMS[theirs])
    joint, whole = with_pseudo_patients(data, data_of(earlier)), read(table, **FORMS[own])
    assert list(joint.pairs) == list(data_of(whole).pairs)
    np.testing.assert_array_equal(joint.groups(), data_of(whole).groups())
    age, stage, lines = joint.baseline.covariate_values(joint.patients)
    for found, name in ((age, "age"), (lines, "prior_lines")):
        np.testing.assert_allclose(
            found, (table[name] - table[name][:200].mean()) / table[name][:200].std()
        )
    assert np.isnan(stage).tolist() == [False] * 200 + [True] * 200


def test_those_without_a_mutation_are_coded_as_the_trials_own(patients):
    data = data_of(
        read(patients.assign(BRAF=patients["gene"] == "BRAF"), mutation=None, mutations="BRAF")
    )
    own, theirs = np.split(with_pseudo_patients(data, data).patients.categorical, 2)
    np.testing.assert_array_equal(own, theirs)


def test_an_earlier_trial_with_a_worse_prognosis_and_few_treated_lends_no_false_effect(patients):
    table = patients.query("gene in ['KRAS', 'MET']")
    earlier = pd.concat([table.query("arm == 'standard'"), table.query("arm != 'standard'")[:15]])
    earlier = read(earlier.assign(pfs=earlier["pfs"] / 2))
    overall = short_fit(read(table), pseudo_patients=earlier, warmup=200).overall_benefit()
    assert abs(overall["benefit"] - overall["km_benefit"]) < 0.25


def test_doubts_and_errors(patients):
    table = patients.join(pd.get_dummies(patients["gene"])).assign(sex=["F", "M"] * 200)
    kinds = {"covariates": ["prior_lines", "sex"]}
    trial = read(table, **kinds)
    for changed, options, message in [
        (table.assign(pfs=30 * table["pfs"]), {}, "one unit"),
        (table, {"tumor": None}, "400 pseudo-patient.* in no pair"),
        (table.assign(MET=True), FORMS["columns"], "336 pseudo-patient.* several mutations"),
        (table.replace({"site": {"Lung": "NSCLC"}}), {}, "BRAF x NSCLC"),
        (table.replace({"sex": {"F": "female"}}), {}, "only the pseudo-patients have 'female'"),
        (table, {"covariates": ["prior_lines"]}, "lack 'sex'"),
    ]:
        with pytest.warns(bp.DataWarning, match=message):
            short_fit(trial, pseudo_patients=read(changed, **kinds | options), warmup=1, draws=1)
    with pytest.raises(bp.InputError, match="'standard' is the therapy in one"):
        bp.fit(trial, pseudo_patients=read(table, treated="standard"))
    with pytest.raises(bp.InputError, match="count in the trial and categorical in"):
        bp.fit(trial, pseudo_patients=read(patients, covariates={"prior_lines": "categorical"}))
    with pytest.raises(bp.InputError, match="pseudo_patients is a DataFrame"):
        bp.fit(trial, pseudo_patients=patients)
