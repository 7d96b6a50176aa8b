"""Incomplete rows are left out only where that cannot be seen to bias the result."""

import warnings

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
from example import assert_same_trial, read


def without(table, column, rows):
    return table.assign(**{name: table[name].mask(table.eval(rows)) for name in column.split()})


@pytest.mark.parametrize(
    ("column", "rows", "cause"),
    [
        ("pfs", "progressed == 0", "of the .* where 'progressed' is '0', and 0 of the other"),
        ("pfs", "progressed == 0 and index < 100", "where 'progressed' is '0'"),
        ("pfs", "progressed == 1 and index < 200", "where 'progressed' is '1'"),
        ("pfs", "arm == 'standard'", "200 of the 200 where 'arm' is 'standard'"),
        ("progressed", "arm == 'targeted' and index < 80", "where 'arm' is 'targeted'"),
        ("progressed", "progressed == 0", "an empty cell may stand for the other outcome"),
        ("pfs progressed", "progressed == 0", "an empty cell may stand"),
        ("progressed", "progressed == 0 and index < 380", "an empty cell may stand"),
        ("progressed", "pfs > 15 and index < 200", "their times are longer"),
        ("arm", "progressed == 0", "where 'progressed' is '0'"),
    ],
)
def test_gaps_that_go_with_the_outcome_or_the_arm(patients, column, rows, cause):
    with pytest.raises(bp.InputError, match=f"would bias the result, because .*{cause}"):
        read(without(patients, column, rows))


def test_gaps_whose_margins_cancel(patients):
    table = patients.assign(arm=["targeted", "standard"] * 200, progressed=[0, 0, 1, 1] * 100)
    with pytest.raises(bp.InputError, match=r"where 'arm' is '\w+' and 'progressed' is"):
        read(without(table, "pfs", "index % 4 in (0, 3) and index < 200"))


def test_they_are_left_out_on_request(patients):
    with pytest.warns(bp.DataWarning, match="may bias the result"):
        trial = read(without(patients, "pfs", "progressed == 0"), drop_incomplete=True)
    assert_same_trial(trial, read(patients.query("progressed == 1")))


def test_gaps_by_chance_are_seldom_refused(patients):
    rng, refused = np.random.default_rng(1), 0
    for _ in range(100):
        table = patients.assign(pfs=patients["pfs"].mask(rng.random(400) < rng.uniform(0, 0.3)))
        with warnings.catch_warnings(action="ignore"):
            try:
                read(table)
            except bp.InputError:
                refused += 1
    assert refused <= 7  # At 2.5%, more has a chance of 0.004.


@pytest.mark.filterwarnings("ignore:.*are left out. row")
def test_gaps_among_those_who_are_left_out_anyway(patients):
    third = patients[:50].assign(patient=range(50), arm="other", pfs=None)
    table = pd.DataFrame([*patients.to_dict("records"), *third.to_dict("records")])
    assert_same_trial(read(table, control="standard"), read(patients))
    table = table.replace("other", "targeted").assign(
        day=["2020-01-31"] * 400 + ["2030-01-31"] * 50
    )
    trial = read(table, start="day", unit="months", cutoff="2029-12-31")
    assert_same_trial(trial, read(patients))


@pytest.mark.parametrize("names", [["died", "seen"], "died,seen"])
def test_follow_up_from_the_first_of_several_columns(patients, names):
    days, died = np.ceil(patients["pfs"] * 30), patients["progressed"] == 1
    expected = read(patients.assign(pfs=days))
    table = patients.assign(died=days.astype(object).where(died, "'--"), seen=days - 9 * died)
    assert_same_trial(read(table, time=names), expected)
    end = (start := pd.Timestamp("2020-01-31")) + pd.to_timedelta(days, "D")
    table = patients.assign(day=start, died=end.where(died), seen=end.where(~died, start))
    assert_same_trial(read(table, time=None, start="day", end=names), expected)
    with pytest.raises(bp.InputError, match=r"would bias.*--end A,B"):
        read(table, time=None, start="day", end="died")


def test_a_column_may_have_a_comma_in_its_name(patients):
    table = patients.rename(columns={"pfs": "pfs, months"}).assign(pfs=1, months=2)
    assert_same_trial(read(table, time="pfs, months"), read(patients))


@pytest.mark.parametrize("joined", [False, True])
def test_patients_outside_the_population_are_read_aloud(patients, joined):
    flagged = patients.assign(ITTFL=["N", None, *["Y"] * 398])
    source, options = (patients, {"adsl": flagged}) if joined else (flagged, {})
    with pytest.warns(bp.DataWarning, match=r"2 patient.* ITTFL is not Y .*--where ITTFL=Y"):
        assert len(read(source, **options)) == 400
    assert len(read(source, where={"ITTFL": "Y"}, **options)) == 398
