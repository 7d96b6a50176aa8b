"""What was stored for each endpoint still opens. The samples are never to be rewritten."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import basketppmx as bp
from basketppmx._live import interim

TESTS = Path(__file__).parents[2]
NEW = pd.DataFrame({"gene": ["BRAF", "KRAS"], "site": ["Lung", "Colon"]})


@pytest.mark.parametrize(
    ("endpoint", "patients", "predicted"),
    [
        ("response", 28, [0.3326806, 0.1892356]),
        ("measure", 60, [-2.0879419, -26.4241504, -3.8595103, -11.2711255]),
        ("survival", 28, [8.1044310, 5.9957916]),
    ],
)
def test_a_posterior_in_format_3_opens_whole(endpoint, patients, predicted):
    posterior = bp.read_posterior(TESTS / "analysis/posterior/format3" / f"{endpoint}.posterior")
    assert (posterior.trial.endpoint, len(posterior.trial)) == (endpoint, patients)
    assert posterior.predict(NEW).to_numpy().ravel() == pytest.approx(predicted, abs=1e-5)


def test_a_study_with_one_arm_opens_whole():
    study = bp.read_study(TESTS / "simulation/studies/format3_one_arm")
    assert (study.design.reference, study.design.outcome_delay) == ({"x": 0.1, "y": 0.3}, 2)
    assert study.trials()["decision"].tolist() == ["overall", "subgroups"]
    assert study.pairs()["bias"].tolist() == pytest.approx([-1.042941, 0.195437], abs=1e-6)
    assert study.pairs()["closed"].tolist() == [0, 0.5]


def test_a_log_with_one_arm_passes_and_goes_on(tmp_path, monkeypatch):
    """The stored log has a short fit, to keep it small, so that fit is not run again."""
    folder = shutil.copytree(TESTS / "live/format1_one_arm", tmp_path / "copy")
    stored = bp.read_posterior(next(folder.glob("*.files/cohort*")))
    monkeypatch.setattr(interim, "fit_interim", lambda *_: stored)
    design, log, data = (
        bp.read_design(folder / "design.toml"),
        folder / "trial.log",
        folder / "data.csv",
    )
    assert bp.verify_log(log, design, data).faults == []
    new = pd.DataFrame({"id": [21, 23, 24], "site": ["x", "x", "y"]})
    with pytest.warns(bp.DataWarning, match="No arm is given to '24'"):
        result = bp.enroll(design, data, new, log, response="best", tumor="site")
    assert result["status"].tolist() == ["repeated", "allocated", "closed"]
