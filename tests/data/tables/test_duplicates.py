"""No patient counts twice unnoticed, and patients who are alike by chance raise no alarm."""

import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import basketppmx as bp
from example import COLUMNS, assert_same_trial, read


@pytest.mark.parametrize(
    "name", ["record_id", "Record ID", "PatientNo", "PTID", "case_submitter_id", "MRN", "study_id"]
)
def test_a_repeated_id_under_any_usual_name(patients, name):
    with pytest.raises(bp.InputError, match=f"{name}', row 401 .* repeats the patient of row 1"):
        read(pd.concat([patients, patients[:4]]).rename(columns={"patient": name}))


def test_a_row_number_does_not_hide_a_repeated_id(patients):
    table = pd.concat([patients, patients[:4]]).rename(columns={"patient": "record_id"})
    with pytest.warns(bp.DataWarning, match="'record_id' repeats.*row 401"):
        read(table.assign(id=range(404)))


def test_the_name_of_a_study_is_no_id(patients):
    assert len(read(patients.drop(columns="patient").assign(study_id="ABC-101"))) == 400


SAVERS = {
    "frame": lambda table, path: table,
    "csv": lambda table, path: table.to_csv(path, index=False) or path,
    "parquet": lambda table, path: table.to_parquet(path, index=False) or path,
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)) or path,
}


@pytest.mark.parametrize("kind", SAVERS)
@pytest.mark.parametrize("repeated", [1, 4, 400])
def test_identical_rows(patients, tmp_path, kind, repeated):
    table = patients.rename(columns={"patient": "who"})
    source = SAVERS[kind](pd.concat([table, table[:repeated]]), tmp_path / "trial")
    with pytest.warns(bp.DataWarning, match=f"^{repeated} row.s. are identical.*row 401"):
        read(source)
    assert len(read(source, id=False)) == 400 + repeated


def test_doubled_rows_that_were_numbered_afterward(patients):
    table = pd.concat([patients, patients]).assign(
        patient=range(800), pfs=lambda t: t["pfs"] // 1 + 1
    )
    with pytest.warns(bp.DataWarning, match="are identical"):
        read(table.rename(columns={"patient": "row"}))


def test_patients_who_are_alike_by_chance_are_seldom_pointed_out(patients):
    rng, alarms = np.random.default_rng(1), 0
    table = patients[[name for role, name in COLUMNS.items() if role != "treated"]]
    for _ in range(100):
        size, digits = rng.choice([30, 100, 400]), rng.integers(3)
        times = rng.exponential(8, size).round(digits) + 1
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            read(table.sample(size, random_state=rng).assign(pfs=times))
        alarms += len(caught)
    assert alarms <= 1  # At the test's level of 0.001, more has a chance of 0.005.


def test_redcaps_rows_for_other_forms(patients):
    forms = pd.DataFrame({"patient": ["P001", "P001", "P009"], "redcap_repeat_instrument": "ae"})
    table = pd.concat([forms, patients])
    for where in (None, {"redcap_repeat_instrument": None}, {"redcap_repeat_instrument": ""}):
        assert_same_trial(read(table, where=where), read(patients))
    with pytest.raises(bp.InputError, match="repeats the patient"):
        read(pd.concat([forms.assign(pfs=3), patients]))
