"""Test reading a CDISC ADTTE table, with covariates from ADSL."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import basketppmx as bp
from basketppmx._data.trial import data_of
from example import assert_same_trial, read

OPTIONS = {"treated": "targeted", "mutation": "gene", "tumor": "site", "parameter": "pfs"}


@pytest.fixture
def adam(patients):
    adsl = patients.rename(columns={"patient": "USUBJID", "arm": "TRT01P"})
    reasons = (1 - patients["progressed"]) * np.resize([1, 2, 3], 400)
    pfs = pd.DataFrame({"USUBJID": adsl["USUBJID"], "AVAL": adsl["pfs"], "CNSR": reasons})
    pfs["TRTA"] = "not as planned"
    adtte = pd.concat([pfs.assign(PARAMCD="OS", CNSR=1), pfs.assign(PARAMCD="PFS")])
    return adtte, adsl[["USUBJID", "TRT01P", "gene", "site", "age"]][::-1]


def test_columns_are_recognized_and_joined(adam, patients, tmp_path):
    for name, table in zip(("adtte", "adsl"), adam, strict=True):
        pyreadstat.write_xport(table, str(tmp_path / name), file_format_version=5)
    by_pandas = [
        pd.read_sas(tmp_path / name, format="xport", encoding=None) for name in ("adtte", "adsl")
    ]
    for adtte, adsl in (adam, (tmp_path / "adtte", tmp_path / "adsl"), by_pandas):
        trial = bp.read_trial(adtte, adsl=adsl, covariates=["age"], **OPTIONS)
        assert_same_trial(trial, read(patients, covariates=["age"]))
        assert "Event: where 'CNSR' is '0'.\nArm: 'TRT01P'." in str(trial)


def test_both_as_sheets_of_one_workbook(adam, patients, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "adam.xlsx") as book:
        adam[0][400:440].to_excel(book, sheet_name="ADTTE")
        adam[1][-40:].to_excel(book, sheet_name="ADSL")
    assert_same_trial(bp.read_trial(path, sheet="ADTTE", adsl=path, **OPTIONS), read(patients[:40]))


def test_a_stated_decimal_mark_holds_in_the_sheet_named_adsl(adam, patients, tmp_path):
    """Each dose could be read as thousands too, and either sheet could be meant."""
    adsl = adam[1][-40:].assign(dose=lambda table: "1," + (table["age"] * 10).astype(str))
    with pd.ExcelWriter(path := tmp_path / "adam.xlsx") as book:
        adam[0][400:440].assign(gene=patients["gene"], site=patients["site"]).to_excel(
            book, sheet_name="ADTTE"
        )
        adsl.to_excel(book, sheet_name="ADSL")
    options = OPTIONS | {"covariates": ["dose"], "decimal": ","}
    trial = bp.read_trial(path, sheet="ADTTE", adsl=path, **options)
    assert data_of(trial).baseline.covariates[0].mean == pytest.approx(1 + adsl["age"].mean() / 100)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"parameter": None}, "2 endpoints: 'OS', 'PFS'.*--parameter"),
        (None, {"parameter": "DFS"}, "Did you mean 'PFS'"),
        (None, {"event": "CNSR"}, "by its name 1 means censored"),
        (None, {"start": "age", "unit": "days", "cutoff": "2020-01-01"}, "--end ADT"),
        (None, {"id": False}, "joined by the patients' IDs"),
        (lambda one, sl: (one, sl[1:]), {}, "'P400' is not in adsl"),
        (lambda one, sl: (one, pd.concat([sl, sl[:1]])), {}, "row 401 of adsl .* repeats"),
        (lambda one, sl: (one, sl.replace({61: "old"})), {"covariates": ["age"]}, "of adsl"),
        (lambda one, sl: (one.assign(AVALU=["DAYS", "WEEKS"] * 400), sl), {}, "several units"),
        (lambda one, sl: (one.assign(CNSR=[0, -1] * 400), sl), {}, "--event-value"),
    ],
)
def test_what_is_refused(adam, change, options, message):
    adtte, adsl = change(*adam) if change else adam
    with pytest.raises(bp.InputError, match=message):
        bp.read_trial(adtte, adsl=adsl, **OPTIONS | options)
