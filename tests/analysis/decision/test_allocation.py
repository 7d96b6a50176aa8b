"""Test the adaptive allocation of new patients to arms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import basketppmx as bp
from example import read, short_fit

NEW = pd.DataFrame({"gene": ["PIK3CA", "KRAS"] * 2000, "site": "Breast"}).rename(index=str)


def test_arms_are_drawn_with_the_clipped_superiority(posterior):
    result = bp.allocate(posterior, NEW, seed=2, p0=0.2, p1=0.75)
    assert list(result.columns) == ["superiority", "probability", "arm"]
    pd.testing.assert_series_equal(result["superiority"], posterior.superiority(NEW))
    assert result["superiority"].iloc[0] > 0.8
    assert result["probability"].iloc[:2].tolist() == [0.75, result["superiority"].iloc[1]]
    for probability, arms in result.groupby("probability")["arm"]:
        assert stats.binomtest((arms == "targeted").sum(), len(arms), probability).pvalue > 1e-3
    assert set(result["arm"]) == {"standard", "targeted"}


def test_only_a_seed_repeats_an_allocation(posterior):
    arms = [bp.allocate(posterior, NEW, seed)["arm"] for seed in (2, 2, 3, None, None)]
    assert [arms[k].equals(arms[k + 1]) for k in range(4)] == [True, False, False, False]


def test_an_empty_cohort(posterior):
    assert bp.allocate(posterior, NEW[:0]).shape == (0, 3)


def test_arms_keep_their_type_and_short_chains_warn(patients):
    coded = patients.assign(arm=np.where(patients["arm"] == "targeted", 2, 1))
    with pytest.warns(bp.ConvergenceWarning, match="not converged"):
        result = bp.allocate(short_fit(read(coded, treated=2)), NEW, seed=1)
    assert set(result["arm"]) == {1, 2}


def test_bounds_out_of_order(posterior):
    with pytest.raises(bp.InputError, match=r"p1 is 0\.3\. Give a number from 0\.6 to 1"):
        bp.allocate(posterior, NEW, p0=0.6, p1=0.3)


def test_a_new_patient_of_whom_nothing_is_known_keeps_their_place(posterior, tmp_path):
    (tmp_path / "new.csv").write_text("gene,site\nBRAF,Lung\n,\nPIK3CA,Breast\n\n")
    result = bp.allocate(posterior, tmp_path / "new.csv", seed=1)
    assert len(result) == 3
    pd.testing.assert_frame_equal(
        result, bp.allocate(posterior, pd.read_csv(tmp_path / "new.csv"), 1)
    )
    (tmp_path / "new.csv").write_text("gene,site\nBRAF,Lung\n,\n,\n")
    with pytest.warns(bp.DataWarning, match=r"2 blank row\(s\) at the end"):
        assert len(bp.allocate(posterior, tmp_path / "new.csv")) == 1
