"""Test reading each patient's probability of the therapy, and their time of entry."""

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
from example import read, short_fit

DAYS = pd.date_range("2020-01-01", periods=400)


@pytest.mark.parametrize(
    "entry",
    [
        DAYS,
        *map(DAYS.strftime, ["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%Y", "%d%b%Y", "%b %d, %Y"]),
        np.arange(400) - 7,
        [f"{day}.5" for day in range(400)],
    ],
)
def test_entry_is_a_date_or_a_number(entry, patients):
    assert np.diff(read(patients.assign(on=entry), entry="on").entry).tolist() == [1] * 399


def test_entry_may_be_the_start_and_takes_its_order_of_dates(patients):
    dated = patients.assign(on=np.resize(["01/02/2020", "02/01/2020"], 400), end="31/12/2020")
    trial = read(dated, time=None, start="on", end="end", entry="on")
    assert trial.entry[0] - trial.entry[1] == 30
    with pytest.raises(bp.InputError, match="date_order"):
        read(dated, entry="on")
    assert np.diff(read(dated, entry="on", date_order="mdy").entry)[0] == 30


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("probability", 50, r"row 3 .*'50' is not a probability"),
        ("probability", None, "row 3 .* is not a probability"),
        ("probability", "half", "row 3 .* is not a number"),
        ("probability", 0, "row 3 .* rules out the arm"),
        ("entry", None, "row 3 .* gives no entry"),
        ("entry", "soon", "row 3 .* is not a number"),
    ],
)
def test_what_is_refused(column, value, message, patients):
    patients["x"] = pd.Series(np.resize([0.4, 0.5, 0.6], 400), dtype=object)
    patients.loc[2, ["x", "arm"]] = value, "targeted"
    with pytest.raises(bp.InputError, match=message):
        read(patients, **{column: "x"})


@pytest.mark.parametrize("slip", ["of control", "of the arm drawn"])
def test_chances_that_are_not_of_the_therapy_warn(slip, patients):
    rng = np.random.default_rng(1)
    chance = rng.uniform(0.1, 0.9, 400)
    treated = rng.random(400) < chance
    patients = patients.assign(arm=np.where(treated, "targeted", "standard"), p=chance)
    assert "Chance of the therapy: 'p', from 0.10" in repr(read(patients, probability="p"))
    wrong = np.where(treated & (slip == "of the arm drawn"), chance, 1 - chance)
    with pytest.warns(bp.DataWarning, match="very unlikely under the probabilities"):
        read(patients.assign(p=wrong), probability="p")


def test_they_follow_their_patients_and_are_saved(patients, tmp_path):
    patients = patients.assign(p=np.linspace(0.4, 0.6, 400), on=np.arange(400))
    trial = read(patients, probability="p", entry="on", where={"site": "Lung"})
    short_fit(trial).save(tmp_path / "fit")
    loaded, kept = bp.read_posterior(tmp_path / "fit").trial, patients.query("site == 'Lung'")
    assert (loaded.probability.tolist(), loaded.entry.tolist()) == (
        list(kept["p"]),
        list(kept["on"]),
    )
    assert bp.confirm(loaded).to_dict() == bp.confirm(trial).to_dict()
