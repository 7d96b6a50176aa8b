"""Test replaying one trial of a study alone."""

import dataclasses
import json

import numpy as np
import pytest

import basketppmx as bp
from small_design import AT_RANDOM, NULL, ONE_PAIR, design

CALENDAR = {"accrual_rate": 5, "follow_up": 4, "futility": 0.2, "futility_events": 5}


@pytest.mark.parametrize("changes", [{}, CALENDAR, CALENDAR | AT_RANDOM, {"adaptive": False}])
@pytest.mark.parametrize("scenario", [NULL, dataclasses.replace(ONE_PAIR, overlap=0.2)])
def test_a_replay_is_the_studys_trial_and_follows_the_design(scenario, changes, tmp_path):
    plan = design(**changes)
    row = bp.simulate(plan, scenario, replicates=3, out=tmp_path).trials().iloc[2]
    replay = bp.replay(tmp_path, scenario.name, 2)
    assert replay.to_dict() == bp.replay(plan, scenario, 2, seed=1).to_dict()
    patients, treated = replay.patients, replay.patients["arm"] == "treated"
    assert (replay.decision, replay.selected) == (row["decision"], row["selected"])
    counts = [len(patients), patients["event"].sum(), treated.sum()]
    assert counts == row[["patients", "events", "treated"]].tolist()
    assert treated.equals(patients["random_number"] < patients["probability"])
    adaptive = patients["interim"] > 0
    assert np.flatnonzero(~adaptive).tolist() == list(range(40 if plan.adaptive else 80))
    assert (patients["probability"][~adaptive] == 0.5).all()
    assert patients["probability"][adaptive].equals(
        patients["superiority"][adaptive].clip(0.1, 0.9)
    )
    json.dumps(replay.to_dict(), allow_nan=False)
    assert f"enrolled {len(patients)} patients" in repr(replay)


def test_a_folder_comes_before_a_built_in_design_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bp.simulate(design(), NULL, 1, out="impact2")
    assert len(bp.replay("impact2", "null", 0).patients) == 80


def test_interims_show_what_was_known_and_why_a_pair_closed():
    replays = (bp.replay(design(**CALENDAR), NULL, number, seed=1) for number in range(20))
    replay = next(one for one in replays if one.interims.query("interim == 1")["closed"].any())
    first, patients = replay.interims.query("interim == 1"), replay.patients[:40]
    known = patients["event"] * (patients["entry"] + patients["time"] <= first["day"][0])
    assert (
        first["events"].tolist()
        == known.groupby([patients.mutation, patients.tumor]).sum().tolist()
    )
    assert first["closed"].equals((first["prob_meaningful"] < 0.2) & (first["events"] >= 5))
    closed = first.query("closed").iloc[0]
    assert f"Interim 1 closed ({closed['mutation']}, {closed['tumor']})" in repr(replay)


def test_a_function_is_given_again_and_a_change_in_it_is_noticed(tmp_path):
    def scaled(scale):
        return bp.Scenario(name="own", outcome=lambda rows, rng: rng.exponential(scale, len(rows)))

    study = bp.simulate(design(), scaled(1), replicates=1, out=tmp_path)
    assert bp.replay(tmp_path, scaled(1), 0).to_dict() == bp.replay(study, "own", 0).to_dict()
    with pytest.raises(bp.InputError, match="give replay the Scenario itself"):
        bp.replay(tmp_path, "own", 0)
    with pytest.warns(bp.DataWarning, match="differs from the trial in the study"):
        bp.replay(tmp_path, scaled(2), 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenario": "nul"}, "Did you mean 'null'"),
        ({"scenario": dataclasses.replace(NULL, sigma=1)}, "sigma is 0.3 there"),
        ({"replicate": -1}, "replicate is -1"),
        ({"replicate": 2**63}, "Give one below"),
        ({"seed": 2}, "the study's is 1"),
        ({"design": 1}, "has no grid"),
        ({"study": "impact2"}, "give the seed"),
        ({"study": "impact2", "seed": 1}, "There is no scenario 'null'"),
        ({"study": design(), "seed": 1}, "give a Scenario object"),
        ({"study": "nowhere"}, "There is no study in nowhere"),
    ],
)
def test_what_a_replay_refuses(changes, message, serial):
    with pytest.raises(bp.InputError, match=message):
        bp.replay(**{"study": serial, "scenario": "null", "replicate": 0} | changes)


def test_a_study_whose_seed_is_replaced_replays_with_that_seed(serial):
    with pytest.warns(bp.DataWarning, match="differs from the trial in the study"):
        assert bp.replay(dataclasses.replace(serial, seed=5), "null", 0).seed == 5
