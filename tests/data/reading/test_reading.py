"""Test how a table of patients is read as a trial, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
from example import assert_same_trial, read, with_cell


def as_flags(patients):
    flags = pd.get_dummies(patients["gene"]).astype(float)
    return patients.join(flags), {"mutation": None, "mutations": ["MET", "BRAF", "PIK3CA", "KRAS"]}


def test_what_is_read(patients):
    trial = read(patients, covariates=["age", "prior_lines"])
    np.testing.assert_array_equal(trial.time, patients["pfs"])
    np.testing.assert_array_equal(trial.event, patients["progressed"] == 1)
    np.testing.assert_array_equal(trial.treated, patients["arm"] == "targeted")
    counted = patients.groupby(["gene", "site"])["progressed"].agg(["size", "sum"]).reset_index()
    assert trial.pairs.to_numpy().tolist() == counted.to_numpy().tolist()
    assert "Treated arm, targeted: 200 patients, 176 events." in str(trial)
    assert "age (continuous), prior_lines (count)" in str(trial)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.convert_dtypes(),
        lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
        lambda table: table.astype({"pfs": "float32"}),
        lambda table: table.astype({"pfs": "Float32"}),
        lambda table: table.astype({"pfs": "float32[pyarrow]"}),
        lambda table: table.set_index(["gene", "site"]),
        lambda table: table.assign(site=table["site"].str.encode("ascii")),
        lambda table: table.assign(progressed=table["progressed"].replace(0, 16.0**-65)),
        lambda table: table.astype("category"),
        lambda table: table.astype(str),
        lambda table: table.rename(columns=str.upper),
        lambda table: table.set_index(pd.Index([3] * len(table))),
        lambda table: with_cell(table, "site", f" {table['site'][6].upper()} "),
    ],
)
def test_column_types_and_spelling_do_not_matter(patients, change):
    before = change(patients)
    kept = before.copy()
    assert_same_trial(read(before, covariates=["age"]), read(patients, covariates=["age"]))
    pd.testing.assert_frame_equal(before, kept)


@pytest.mark.parametrize(
    ("censoring", "event", "options"),
    [
        (False, True, {}),
        (0.0, 1.0, {}),
        ("No", "yes", {}),
        ("0:LIVING", "1:DECEASED", {}),
        ("0:DiseaseFree", "1:Recurred/Progressed", {}),
        ("1:LIVING", "0:DECEASED", {}),
        ("1:Censored", "0:Event", {"event": None, "censored": "progressed"}),
        ("1:Withdrew", "0:Failure", {"event": None, "censored": "progressed"}),
        ("0,0", "1,0", {}),
        (1, 2, {"event_value": 2}),
        (2, 1, {"event_value": "1"}),
        ("Unchecked", "Checked", {}),
        ("\uff10", "\uff11", {}),
        (1, 0, {"event": None, "censored": "progressed", "event_value": 0}),
        ("alive", "dead", {"event": None, "censored": "progressed"}),
    ],
)
def test_event_codings(patients, censoring, event, options):
    recoded = patients.assign(progressed=patients["progressed"].map({0: censoring, 1: event}))
    np.testing.assert_array_equal(read(recoded, **options).event, patients["progressed"] == 1)


def test_exclusive_mutation_columns_are_the_label_form(patients):
    table, options = as_flags(patients)
    assert_same_trial(read(table, **options), read(patients))


def test_patients_with_no_mutation_inform_the_model_but_form_no_pair(patients):
    table, _ = as_flags(patients)
    trial = read(table, mutation=None, mutations=["BRAF", "KRAS"])
    assert len(trial) == 400
    assert set(trial.pairs["mutation"]) == {"BRAF", "KRAS"}
    assert "192 patient(s) lack a mutation" in str(trial)


def test_overlapping_and_untested_mutations(patients):
    table, options = as_flags(patients)
    table.loc[table["age"] > 70, "MET"] = 1
    table.loc[::7, "BRAF"] = np.nan
    pairs = read(table, **options).pairs.set_index(["mutation", "tumor"])["n"]
    assert pairs.to_dict() == table.groupby("site")[options["mutations"]].sum().unstack().to_dict()


@pytest.mark.parametrize(
    ("left_out", "first"),
    [
        (["tumor"], ["BRAF", "all"]),
        (["mutation"], ["all", "Breast"]),
        (["mutation", "tumor"], ["all"] * 2),
    ],
)
def test_groups_go_by_what_is_given(patients, left_out, first):
    pairs = read(patients, **dict.fromkeys(left_out)).pairs
    assert pairs.iloc[0, :2].tolist() == first
    assert pairs["n"].sum() == 400


def test_both_encodings_of_an_accent_are_one_label(patients):
    composed = patients.replace({"Colon": "C\u00f4lon"})
    mixed = with_cell(
        composed, "site", "Co\u0302lon", row=composed["site"].eq("C\u00f4lon").idxmax()
    )
    assert_same_trial(read(mixed), read(composed))


def test_a_mutation_called_none_is_not_missing(patients, tmp_path):
    patients.replace({"MET": "None"}).to_csv(tmp_path / "trial.csv", index=False)
    assert "None" in set(read(tmp_path / "trial.csv").pairs["mutation"])


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (["a", "b", "c"], "categorical"),
        ([0, 10], "categorical"),
        ([1, 2, 3, None], "categorical"),
        (["1", "2a", "2b", "III"], "categorical"),
        ([0, 1, 2, 3, 7, None], "count"),
        ([45, 52, 61, 66, 70], "continuous"),
        ([0.5, 1, 2], "continuous"),
    ],
)
def test_kinds_are_inferred_or_stated(patients, values, kind):
    patients["x"] = (values * 400)[:400]
    assert read(patients, covariates=["x"]).covariates == {"x": kind}
    assert read(patients, covariates={"x": "categorical"}).covariates == {"x": "categorical"}


def test_rows_with_gaps_are_left_out_aloud(patients):
    with pytest.warns(bp.DataWarning, match=r"1 row\(s\) with no 'pfs' .* row 7 \(index 6\)"):
        trial = read(with_cell(patients, "pfs", None))
    assert_same_trial(trial, read(patients.drop(6)))


def test_a_zero_time_is_kept(patients):
    trial = read(with_cell(patients, "pfs", 0))
    assert trial.time[6] == patients["pfs"].min() / 2
    assert "half the smallest positive time: row 7" in str(trial)


def test_a_third_arm_is_left_out_once_control_is_named(patients):
    trial = read(with_cell(patients, "arm", "other"), control="standard")
    assert "1 patient(s) on other arms are left out" in str(trial)
    assert_same_trial(trial, read(patients.drop(6)))


def test_a_constant_covariate_is_left_out_aloud(patients):
    with pytest.warns(bp.DataWarning, match="'study' is left out"):
        assert read(patients.assign(study=1), covariates=["study"]).covariates == {}


@pytest.mark.parametrize(
    ("column", "value", "options", "message"),
    [
        ("pfs", -1.5, {}, r"'pfs', row 7 \(index 6\): '-1.5' is negative\. Give"),
        ("pfs", "soon", {}, r"'pfs', row 7 .*'soon' is not a number\. Give"),
        ("pfs", "1,5", {}, "decimal point"),
        ("pfs", np.inf, {}, "'inf' is not a number"),
        ("pfs", [1], {}, "one value in each cell"),
        ("progressed", 2, {}, r"'progressed', row 7 .* unclear.* 0, 1, 2\..*--event-value"),
        ("arm", "other", {}, "3 arms: 'other', 'standard', 'targeted'.*--control"),
        ("age", "old", {"covariates": ["age"]}, "'age', row 7 .*'old' is not a number"),
        ("age", 2.5, {"covariates": {"age": "count"}}, "'age', row 7 .*is not a count"),
        ("age", 1e200, {"covariates": ["age"]}, "'age', row 7 .*far out of range"),
    ],
)
def test_a_bad_cell_is_located(patients, column, value, options, message):
    table = patients.astype({column: object})
    table.at[6, column] = value
    with pytest.raises(bp.InputError, match=message):
        read(table, **options)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"time": "pfs_"}, "no column 'pfs_' for the time. Did you mean 'pfs'"),
        ({}, {"covariates": ["Ages"]}, "Did you mean 'age'"),
        ({}, {"treated": "targetted"}, "Did you mean 'targeted'"),
        ({}, {"control": "targeted"}, "both 'targeted'"),
        ({}, {"event": None}, "either event"),
        ({}, {"censored": "age"}, "either event"),
        ({}, {"mutations": ["age"]}, "Not both"),
        ({}, {"mutation": None, "mutations": ["gene"]}, "whether the mutation is present"),
        ({}, {"covariates": ["pfs"]}, "one role"),
        ({}, {"covariates": ["patient"]}, "like an identifier"),
        ({}, {"covariates": ["patient"], "id": False}, "400 different labels"),
        ({"x": range(1000, 1400)}, {"covariates": ["x"]}, "numbers the patients"),
        ({}, {"covariates": [f"x{k}" for k in range(1001)]}, "the limit is 1,000"),
        ({"patient": [7, 8, "007", *range(9, 406)]}, {}, r"row 3 .*repeats the patient of row 1"),
        ({"x": [1, 2] * 200}, {"id": "x"}, "397 more like it"),
        ({}, {"treated": None}, "has the arms 'standard', 'targeted'.*--treated"),
        ({"progressed": ["0:Relapse", "1:Relapse-free"] * 200}, {}, "--event-value"),
        ({}, {"arm": ["arm"]}, "Give the name of one column"),
        ({}, {"time": []}, "from 1 to 100"),
        ({}, {"missing": [["x"]]}, "Give words or numbers"),
        ({}, {"missing": {"aeg": 99}}, "no column 'aeg'"),
        ({}, {"where": {"progressed": 1}}, "their outcome, and that biases"),
        ({}, {"arm": None}, "Give arm"),
        ({}, {"time": None}, "Give time"),
        ({}, {"where": {"site": "Lnug"}}, "Did you mean 'Lung'"),
        ({}, {"sheet": "Data"}, "in no workbook"),
        ({}, {"decimal": ";"}, "Give one of"),
        ({}, {"covariates": {"age": "continous"}}, "Did you mean 'continuous'"),
        ({}, {"event_value": "x"}, "no events"),
        ({"arm": "targeted"}, {}, "only one arm"),
        ({"progressed": 0}, {}, "no events"),
        ({"progressed": [1, 2] * 200}, {}, "--event-value"),
        ({"x": ["?"] * 390 + list(range(10))}, {"covariates": ["x"]}, "'x', row 1 .*not a number"),
        ({"pfs": 3}, {}, "same time in every row"),
        ({"pfs": None}, {}, "Every row lacks 'pfs'"),
        ({"site": None}, {}, "'site' is empty"),
    ],
)
def test_a_bad_column_or_option(patients, columns, options, message):
    with pytest.raises(bp.InputError, match=message):
        read(patients.assign(**columns), **options)


def test_several_values_counted_as_censored_are_named(patients):
    with pytest.warns(bp.DataWarning, match="all of '0', 'died' count as censored"):
        read(with_cell(patients, "progressed", "died"), event_value=1)


def test_a_column_of_events_alone(patients):
    assert read(patients.assign(progressed=1)).event.all()


@pytest.mark.parametrize("spelling", ["lung", "Lung ", " LUNG", "Lung\xa0", "Lung\u200b"])
def test_another_spelling_is_one_level_with_a_note(patients, spelling):
    trial = read(with_cell(patients, "site", spelling, row=patients["site"].eq("Lung").idxmax()))
    assert_same_trial(trial, read(patients))
    assert f"read {spelling!r} as 'Lung'" in trial.notes[0]


@pytest.mark.parametrize("missing", ["", "NA", "N/A", ".", "NaN", "not tested", "Not done"])
@pytest.mark.parametrize(
    "words", [("negative", "Positive"), ("wild-type", "mutant"), ("WT", "MUT")]
)
def test_words_for_a_mutation(patients, words, missing):
    table, options = as_flags(patients)
    worded = table.assign(MET=table["MET"].map(dict(enumerate(words))))
    expected = read(with_cell(table, "MET", None), **options)
    assert_same_trial(read(with_cell(worded, "MET", missing), **options), expected)


def test_rows_are_picked_and_ids_may_be_ignored(patients):
    twice = pd.concat([patients.assign(kind=1), patients.assign(kind=2, pfs=99)])
    assert_same_trial(read(twice, where={"kind": "1"}), read(patients))
    assert len(read(twice, id=False)) == 800


def test_each_column_is_described(patients):
    text = str(read(with_cell(patients, "age", None), covariates=["prior_lines", "age"]))
    assert text.splitlines()[3:] == [
        "ID: 'patient'.",
        f"Time: 'pfs', from {patients['pfs'].min():g} to {patients['pfs'].max():g}.",
        "Event: where 'progressed' is '1'.",
        "Arm: 'arm'.",
        "Mutation: 'gene', with BRAF, KRAS, MET, PIK3CA.",
        "Tumor: 'site', with Breast, Colon, Lung.",
        "Covariates: prior_lines (count), age (continuous, 1 missing).",
        "Ranges: prior_lines from 0 to 7, age from 29 to 85.",
    ]


def test_a_label_that_a_spreadsheet_has_made_a_date(patients):
    with pytest.warns(bp.DataWarning, match="dates among its labels.*row 7"):
        read(with_cell(patients, "gene", pd.Timestamp("2024-09-09")))


@pytest.mark.parametrize("slip", ["Lung.", "Lu ng", "Lu-ng"])
def test_a_label_that_is_nearly_another_is_pointed_out(patients, slip):
    with pytest.warns(bp.DataWarning, match="count as different labels"):
        assert slip in set(read(with_cell(patients, "site", slip)).pairs["tumor"])
