"""What was stored in each format still opens. The samples are never to be rewritten."""

import shutil
from pathlib import Path

import pytest

import basketppmx as bp

FORMAT_1 = Path(__file__).parent / "format1"


def test_a_study_in_format_1_opens_whole():
    study = bp.read_study(FORMAT_1 / "study")
    assert study.design == bp.read_design(FORMAT_1 / "design.toml")
    trials, pairs = study.trials(), study.pairs()
    assert trials["selected"].tolist() == [[("A", "x"), ("A", "y")], [("A", "x")]]
    assert trials["duration"].tolist() == pytest.approx([20.155903, 23.510752])
    assert pairs["true_benefit"].tolist() == pytest.approx([2, 0, 0])
    assert pairs["bias"].tolist() == pytest.approx([0.267225, 0.308263, -0.115434], abs=1e-6)
    assert pairs["closed"].tolist() == [0, 0, 0.5]


@pytest.mark.filterwarnings("ignore:The study in .* was started by version")
def test_a_study_in_format_1_can_be_extended(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "study", tmp_path / "study")
    trials = bp.simulate(FORMAT_1 / "design.toml", replicates=3, out=folder).trials()
    assert trials["events"].tolist()[:2] == [75, 73]
    assert trials["replicate"].tolist() == [0, 1, 2]


def test_a_stored_trial_replays_on_its_patients_and_says_that_the_draws_are_new():
    with pytest.warns(bp.DataWarning, match="Use version 0.2.0") as caught:
        replay = bp.replay(FORMAT_1.with_name("format2"), "null", 0, design=1)
    assert len(replay.patients) == 60
    assert "logrank_p" not in str(caught[0].message)


def test_a_grid_in_format_2_opens_whole():
    study = bp.read_study(FORMAT_1.with_name("format2"))
    table = study.comparison().query("measure == 'patients' and scenario == 'null'")
    assert table[["max_size", "estimate", "difference"]].to_numpy().tolist() == [
        [60, 60, 0],
        [80, 80, 20],
    ]
    assert study.failures()[["scenario", "replicate", "error"]].to_numpy().tolist() == [
        ["added", 0, "ValueError: on purpose"]
    ]
    assert "it has 3 of the 4 trials asked for, and 1 failed" in repr(study)


@pytest.mark.filterwarnings("ignore:The study in .* was started by version")
def test_an_older_study_goes_on_in_its_own_format_without_the_claims(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "study", tmp_path / "study")
    null = bp.Scenario(name="added", median=5, sigma=1)
    returned = bp.simulate(bp.read_design(FORMAT_1 / "design.toml"), null, 4, out=folder)
    stored = (folder / "manifest.json").read_text()
    assert '"format": 1' in stored
    assert not any(key in stored for key in ("error_rate", "claim_cost", "signs"))
    for study in (returned, bp.read_study(folder)):
        assert not study.operating_characteristics()["measure"].str.contains("FWER").any()
        assert study.groups().empty
        assert "onfirm" not in repr(study)
    with pytest.raises(bp.InputError, match="has no family-wise error"):
        bp.calibrate(folder, 0.5, family_wise_error=0.5)


def test_a_study_in_format_3_opens_whole():
    study = bp.read_study(FORMAT_1.with_name("format3"))
    assert study.design.groups[1] == {"mutation": "A", "weight": 2}
    assert (study.design.error_rate, study.design.utility.claim_cost) == (0.1, 0.2)
    assert study.groups()[["mutation", "who_benefits", "confirmed"]].to_numpy().tolist() == [
        [None, "some", 1],
        ["A", "everybody", 1],
        ["B", "nobody", 0],
    ]


def test_a_study_in_format_3_goes_on_without_what_came_later(tmp_path):
    folder = shutil.copytree(FORMAT_1.with_name("format3"), tmp_path / "study")
    added = bp.Scenario(name="added", outcome="exponential", hazard_ratio=0.5)
    with pytest.warns(bp.DataWarning, match="was started by version"):
        bp.simulate(bp.read_study(folder).design, added, 2, None, out=folder)
    assert "efficacy" not in (folder / "manifest.json").read_text()
    study = bp.read_study(folder)
    assert (len(study.trials()), study.adaptation().empty) == (4, True)


def test_a_study_in_format_4_opens_whole():
    study = bp.read_study(FORMAT_1.with_name("format4"))
    assert (study.design.looks, study.design.priority, study.design.cap) == ((0.8,), ("B",), 40)
    assert study.trials()[["last_look", "overrun"]].to_numpy().tolist() == [[1, 35], [1, 27]]
    assert study.adaptation()["difference"][0] == 4.5
