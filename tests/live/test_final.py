"""A live trial's analysis takes each patient's chance and place from the log."""

import dataclasses
import json

import pandas as pd
import pytest

import basketppmx as bp
from basketppmx._cli import main
from basketppmx._design.file import as_toml
from basketppmx._output.strict_json import to_json_value
from live_trial import ALL, READING, SO_FAR, design, enroll, new

PREVALENCE = design().prevalence
PLAN = design(
    mutations=[*PREVALENCE, "MET"], error_rate=0.01, groups=[("BRAF", None), ("MET", None)]
)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Return the log and the patients of a finished live trial.

    It has 58 patients from before the log, two more of the run-in, and two cohorts of its own.
    """
    log, patients = tmp_path_factory.mktemp("live") / "trial.log", ALL[:72].copy()
    patients["chance"] = 0.5
    for rows in (slice(58, 70), slice(70, 72)):
        found = enroll(log, ALL[rows], patients[: rows.start], PLAN)
        patients.loc[found.index, "arm"] = found["arm"]
        patients.loc[found.index, "chance"] = found["probability"]
    return log, patients


def test_the_log_gives_the_probability_and_the_entry(finished):
    log, patients = finished
    trial = bp.read_live_trial(patients[::-1], log, **READING | {"treated": None, "control": None})
    assert trial.probability[::-1].tolist() == patients["chance"].tolist()
    assert patients["chance"].nunique() > 2
    assert trial.entry[::-1].tolist() == [0] * len(SO_FAR) + list(range(59, 73))
    assert "58 patient(s) were randomized outside the log" in repr(trial)
    assert bp.confirm(trial).to_dict()["randomization"] == "adaptive"


def test_an_interim_fit_keeps_them_too(finished):
    log, patients = finished
    [stored] = log.with_name("trial.log.files").glob("cohort-2-*")
    assert bp.read_posterior(stored).trial.probability.tolist() == patients["chance"].tolist()[:70]


def test_the_command_follows_the_logs_protocol(finished, tmp_path, capsys):
    log, patients = finished
    patients.to_csv(tmp_path / "final.csv", index=False)
    options = [word for name, value in READING.items() for word in (f"--{name}", value)]
    options += ["--log", str(log), "--warmup", "20", "--draws", "20", "--json"]
    assert main(["analyze", str(tmp_path / "final.csv"), *options]) == 0
    trial = bp.read_live_trial(patients, log, **READING)
    expected = bp.confirm(trial, 0.01, groups=PLAN.groups).to_dict()["groups"]
    out, err = capsys.readouterr()
    assert json.loads(out)["groups"] == expected
    assert [(one["mutation"], one["weight"]) for one in expected] == [("BRAF", 1), ("MET", 0)]
    assert "depart" not in err
    assert main(["analyze", str(tmp_path / "final.csv"), *options, "--groups", "all"]) == 0
    assert "The claims depart from the log's design in groups." in capsys.readouterr().err


def test_data_that_disagree_with_the_log(finished, tmp_path):
    log, patients = finished
    with pytest.warns(bp.DataWarning, match="The data lack 2 patient"):
        bp.read_live_trial(patients[:70], log, **READING)
    with pytest.warns(bp.DataWarning) as caught:
        bp.read_live_trial(patients.replace(patients["patient"][0], "stranger"), log, **READING)
    assert "lack 1 patient(s) of the log: P001" in str(caught[0].message)
    assert "never seen 1 patient(s) of the data: stranger" in str(caught[1].message)
    with pytest.raises(bp.InputError, match="is not the arm that the log gave"):
        bp.read_live_trial(patients.assign(arm="standard"), log, **READING)
    with pytest.raises(bp.InputError, match="There is no log"):
        bp.read_live_trial(patients, tmp_path / "none.log", **READING)
    (tmp_path / "edited.log").write_text(
        log.read_text().replace('"probability": 0.5', '"probability": 0.4')
    )
    with pytest.raises(bp.InputError, match="is not as it was written"):
        bp.read_live_trial(patients, tmp_path / "edited.log", **READING)


@pytest.mark.parametrize("named", [[], ["--model", "ppmx-structured"], ["--model", "ppmx"]])
def test_the_command_takes_the_logs_priors_with_its_model(tmp_path, named):
    plan = design(effect_prior={"by_tumor": 0})
    enroll(log := tmp_path / "trial.log", new("a"), SO_FAR, plan)
    SO_FAR.to_csv(tmp_path / "final.csv", index=False)
    options = [word for name, value in READING.items() for word in (f"--{name}", value)]
    options += ["--log", str(log), "--draws", "8", "--save-posterior", str(tmp_path / "fit")]
    assert main(["analyze", str(tmp_path / "final.csv"), *options, *named]) == 0
    expected = None if "ppmx" in named else plan.effect_prior
    assert bp.read_posterior(tmp_path / "fit").effect_prior == expected


def test_verify_passes_final_data_that_agree_with_the_log(finished):
    log, patients = finished
    later = patients.assign(pfs=patients["pfs"] + 3 * (1 - patients["progressed"]))[::-1]
    audit = bp.verify_log(log, PLAN, later)
    assert audit.faults == []
    assert "agrees with the log as final data" in audit.notes[-2]
    assert "no arm or pair to check for 58 patient(s)" in audit.notes[-1]
    renamed = later.rename(columns={"arm": "group"})
    assert bp.verify_log(log, PLAN, renamed, arm="group").faults == []
    other = {"targeted": "standard", "standard": "targeted", "Lung": "Breast", "Breast": "Lung"}
    changes = {
        "is not the arm that the log gave": {"arm": other[patients["arm"][71]]},
        "1 patient(s) of the log have no arm": {"arm": None},
        "1 patient(s) have another mutation or tumor type": {"site": other[patients["site"][71]]},
        "never seen 1 patient(s) of the data: stranger": {"patient": "stranger"},
    }
    tables = {
        fault: pd.concat([patients[:71], patients[71:].assign(**change)])
        for fault, change in changes.items()
    }
    tables["The data lack 1 patient"] = patients[:71]
    tables["1 outcome(s) that the last fit or look used"] = patients.assign(
        pfs=patients["pfs"] + (patients.index == patients["progressed"].idxmax())
    )
    faults = bp.verify_log(log, PLAN, tables.values()).faults
    assert [fault in text for fault, text in zip(tables, faults, strict=True)] == [True] * 6


def test_final_data_of_a_log_that_was_never_given_any(tmp_path):
    plan = design(adaptive=False)
    arms = enroll(log := tmp_path / "log", ALL[:20], None, plan)["arm"]
    assert bp.verify_log(log, plan, ALL[:20].assign(arm=arms))
    assert not bp.verify_log(log, plan, ALL[:20].assign(arm="standard"))


def analyze(capsys, folder, patients, plan, *options):
    patients.to_csv(folder / "final.csv", index=False)
    (folder / "design.toml").write_text(as_toml(to_json_value(plan), []))
    words = [word for name, value in READING.items() for word in (f"--{name}", value)]
    words += ["--design", str(folder / "design.toml"), "--warmup", "20", "--draws", "20", "--json"]
    status = main(["analyze", str(folder / "final.csv"), *words, *map(str, options)])
    out, err = capsys.readouterr()
    return json.loads(out) if status == 0 else None, err


def test_the_command_takes_all_from_a_design_and_says_so(tmp_path, capsys):
    utility = {"u0": 3, "u1": 4, "beta": 0.25, "alpha": 0.5, "min_size": 8, "claim_cost": 0.1}
    plan = dataclasses.replace(PLAN, utility=utility, calibrated=True, model="ppmx-effects")
    found, err = analyze(capsys, tmp_path, ALL[:72], plan)
    assert (found["utility"], found["horizon"], found["model"]) == (utility, 8, "ppmx-effects")
    assert (found["confirmation"]["error_rate"], len(found["groups"])) == (0.01, 2)
    assert "From the design: model = ppmx-effects, horizon = 8, error_rate = 0.01, u0 = 3," in err
    assert "The design is adaptive, and the claims hold their error only with" in err
    assert "calibrated" not in err
    found, err = analyze(capsys, tmp_path, ALL[:72], plan, "--horizon", 5)
    assert found["horizon"] == 5
    assert "departs from the design in horizon" in err
    assert "never calibrated" in err
    plan = dataclasses.replace(plan, efficacy="pocock")
    assert "Give that too (--log)" in analyze(capsys, tmp_path, ALL[:72], plan)[1]


def test_a_design_may_differ_from_the_logs_only_in_its_constants(finished, tmp_path, capsys):
    log, patients = finished
    found, err = analyze(
        capsys, tmp_path, patients, dataclasses.replace(PLAN, p0=0.3), "--log", log
    )
    assert found is None
    assert "p0 is 0.2 there and 0.3 here" in err
    tuned = dataclasses.replace(PLAN, utility={"u0": 9}, calibrated=True)
    found, err = analyze(capsys, tmp_path, patients, tuned, "--log", log)
    assert (found["utility"]["u0"], found["confirmation"]["randomization"]) == (9, "adaptive")
    assert "The constants are the design file's. The log has u0 = 1.3" in err
