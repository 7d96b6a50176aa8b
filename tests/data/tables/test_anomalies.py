"""Cells that do not say what was meant are mended or pointed out, and sound ones are left alone."""

from datetime import date

import numpy as np
import pytest

import basketppmx as bp
from example import assert_same_trial, read, short_fit, with_cell

AGE = {"covariates": ["age"]}


@pytest.mark.parametrize("marker", ["[Not Available]", "[Discrepancy]", "'--", "not reported"])
@pytest.mark.parametrize("column", ["site", "gene", "age", "pfs", "progressed", "arm"])
@pytest.mark.filterwarnings("ignore:1 row.s. with no")
def test_a_portals_marker_is_missing_in_any_column(patients, marker, column):
    trial = read(with_cell(patients, column, marker), **AGE)
    assert_same_trial(trial, read(with_cell(patients, column, None), **AGE))
    assert f"In {column!r}, {marker!r} counts as missing." in trial.notes


@pytest.mark.parametrize(
    ("cell", "missing"),
    [
        (-999.0, -999),
        ("UNK ", ["x", "unk"]),
        ("-9,50", [-9.5]),
        ("\u22129.0", -9),
        (99, {"Age": 99, None: ["x"]}),
    ],
)
def test_ones_own_markers_serve_new_patients_too(patients, cell, missing):
    marked, empty = (with_cell(patients, "age", one) for one in (cell, None))
    trial = read(marked, missing=missing, **AGE)
    assert_same_trial(trial, read(empty, **AGE))
    posterior = short_fit(trial)
    assert posterior.superiority(marked[6:7]).equals(posterior.superiority(empty[6:7]))


def test_a_marker_for_one_column_is_a_value_in_another(patients):
    trial = read(with_cell(patients, "pfs", 99), missing={"age": 99}, **AGE)
    assert trial.time[6] == 99


def test_a_marker_is_no_ones_id(patients):
    with pytest.raises(bp.InputError, match="'99' repeats the patient"):
        read(patients.assign(patient=[99, *range(399)]), missing=99)


def test_an_arm_that_is_named_is_no_marker(patients):
    trial = read(patients.replace("standard", "Not applicable"), control="not applicable")
    assert_same_trial(trial, read(patients))


def test_a_formulas_error_in_text_is_missing(patients):
    with pytest.warns(bp.DataWarning, match="'#REF!' counts as missing"):
        assert read(with_cell(patients, "site", "#REF!")).pairs["n"].sum() == 399


@pytest.mark.parametrize(
    ("column", "code"),
    [
        *(("age", code) for code in (-999, -9, -1, 999, 9999, 888, -99.9)),
        *(("prior_lines", code) for code in (99, -99)),
        ("stage", 99),
        ("pfs", 9999),
    ],
)
def test_a_code_for_unknown_is_pointed_out(patients, column, code):
    table = with_cell(patients.assign(stage=patients.index % 3), column, code)
    with pytest.warns(bp.DataWarning, match=f"row 7 .*--missing {column}={code}"):
        read(table, covariates=["age", "prior_lines", "stage"])


@pytest.mark.parametrize("values", [range(30, 100), range(-1, 6), range(-99, 50), range(700, 1000)])
def test_a_number_among_its_like_is_no_code(patients, values):
    table = patients.assign(x=np.resize([values[-1], *values], 400))
    assert f"x from {values[0]} to {values[-1]}" in str(read(table, covariates={"x": "continuous"}))


@pytest.mark.parametrize(
    "cell",
    [
        *("9-Sep", "Sep-09", "01-Mar-24", "1. Mrz", "2024-09-09 00:00:00", "9/9/2024", "09SEP2024"),
        *("September 9, 2024", "9\uc6d4 9\uc77c", 45544),
        date(2024, 9, 9),
    ],
)
def test_a_gene_that_became_a_date(patients, cell):
    with pytest.warns(bp.DataWarning, match="dates among its labels.*row 7"):
        read(with_cell(patients, "gene", cell))


@pytest.mark.parametrize(
    "cell",
    [
        "BRAF; ALK",
        "KRAS,BRAF",
        "MET + ALK",
        "ALK|ROS1",
        "MET/KRAS",
        "MET KRAS",
        "MET and KRAS",
        "ALK, ROS1",
        "ALK\u3001ROS1",
        "['ALK', 'RET']",
    ],
)
def test_several_mutations_in_a_cell(patients, cell):
    with pytest.warns(bp.DataWarning, match="several mutations.*--mutations"):
        read(with_cell(patients, "gene", cell))


@pytest.mark.parametrize(
    "cell", ["SEPT9", "MARCH1", "PI3K/AKT/mTOR", "BRCA1/2", "HER2+", "BRAF V600E", "MET, other"]
)
def test_a_sound_mutation_is_no_date_and_no_list(patients, cell):
    assert cell in set(read(with_cell(patients, "gene", cell)).pairs["mutation"])


def test_full_width_letters_are_the_same_letters(patients):
    wide = {code: code + 0xFEE0 for code in range(33, 127)}
    table = patients.astype(str)
    table[::3] = table[::3].map(lambda cell: cell.translate(wide))
    trial = read(table.rename(columns=lambda name: name.translate(wide)), **AGE)
    assert_same_trial(trial, read(patients, **AGE))
    assert trial.arms == ("standard", "targeted")


def test_a_near_twin_is_not_left_out_silently(patients):
    table = patients.replace({"targeted": "Arm 1", "standard": "Arm 2"})
    with pytest.warns(
        bp.DataWarning, match="'Arm-1' .*different labels|'Arm-1' count as different"
    ):
        assert len(read(with_cell(table, "arm", "Arm-1"), treated="Arm 1", control="Arm 2")) == 399
    with pytest.warns(bp.DataWarning, match="'Site 1' and 'Site_1'"):
        read(with_cell(patients.assign(x="Site 1"), "x", "Site_1"), where={"x": "Site 1"})


@pytest.mark.parametrize(
    "name",
    [
        "pfs_cnsr",
        "PFSCNSR",
        "Censor",
        "isCensored",
        "os.cens",
        "alive",
        "event_free",
        "EventFreeYN",
        "not_dead",
        "nonevent",
        "Status (0=dead, 1=alive)",
    ],
)
def test_a_name_that_means_no_event(patients, name):
    table = patients.assign(**{name: 1 - patients["progressed"]})
    with pytest.warns(bp.DataWarning, match="by its name 1 means censored"):
        read(table, event=name)
    assert_same_trial(read(table, event=None, censored=name), read(patients))
    assert read(table, event=name, event_value=1).event.sum() == table[name].sum()


@pytest.mark.parametrize(
    "name",
    ["death", "uncensored", "progression_free_survival_event", "Status (1=event, 0=censored)"],
)
def test_a_name_that_means_an_event(patients, name):
    table = patients.rename(columns={"progressed": name})
    assert_same_trial(read(table, event=name), read(patients))
    with pytest.warns(bp.DataWarning, match="by its name 1 means an event"):
        read(table, event=None, censored=name)
