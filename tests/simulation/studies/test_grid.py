"""Test a grid of several designs that is run as one study."""

import json

import pandas as pd
import pytest
from scipy import stats

import basketppmx as bp
from small_design import AT_RANDOM, BOTH, NULL, ONE_PAIR, design, same

GRID = {"max_size": [80, 60], "p0/p1": [(0.1, 0.9), (0.5, 0.5)]}


@pytest.fixture(scope="module")
def study():
    return bp.simulate(design(), BOTH, replicates=4, grid=GRID, workers=1)


def test_each_design_is_what_it_would_be_alone(study):
    alone = bp.simulate(design(max_size=60, p0=0.5, p1=0.5), BOTH, replicates=4)
    assert same(study.select(4), alone)
    assert same(study.select("max_size=60,p0=0.5, p1=0.5"), alone)


def test_the_comparison_is_of_paired_trials(study):
    row = study.comparison().query("max_size == 80 and p0 == 0.5 and scenario == 'one pair'")
    row = row.set_index("measure").loc["treated"]
    shares = [study.select(k).trials().query("scenario == 'one pair'").treated / 80 for k in (1, 2)]
    assert row["estimate"] == pytest.approx(shares[1].mean())
    assert row["difference"] == pytest.approx((shares[1] - shares[0]).mean())
    assert row["difference_se"] == pytest.approx(stats.sem(shares[1] - shares[0]))
    assert (row["difference"] < 0, row["paired"]) == (True, 4)
    assert "max_size=60, p0=0.5, p1=0.5" in repr(study)


@pytest.mark.parametrize("enrollment", [{}, AT_RANDOM])
def test_a_smaller_trial_has_the_first_patients_of_a_larger_one(enrollment):
    sizes = bp.simulate(design(**enrollment), ONE_PAIR, 1, grid={"max_size": [60, 80]})
    small, large = (bp.replay(sizes, "one pair", 0, design=k).patients for k in (1, 2))
    assert (len(small), len(large)) == (60, 80)
    assert small.equals(large[:60])


def test_each_beta_has_its_own_truth():
    betas = bp.simulate(design(), ONE_PAIR, 2, grid={"utility.beta": [0.4, 9]})
    table = betas.comparison().set_index(["beta", "measure"])
    assert ((0.4, "TSR") in table.index, (9, "TSR") in table.index) == (True, False)
    assert pd.isna(table.loc[(9, "TIE"), "difference"])
    assert "TIE" in repr(betas)


def test_a_grid_is_stored_in_shards_and_no_other_grid_joins_it(study, tmp_path):
    for shard in ("1/2", "2/2"):
        bp.simulate(design(), BOTH, 4, grid=GRID, out=tmp_path, shard=shard, workers=1)
    assert same(bp.read_study(tmp_path), study)
    assert pd.read_parquet(tmp_path / "trials")["design"].value_counts().tolist() == [8] * 4
    assert json.loads((tmp_path / "manifest.json").read_text())["format"] == 4
    for other in (None, {"beta": [0.2]}):
        with pytest.raises(bp.InputError, match="grid is 'max_size=80, p0"):
            bp.simulate(design(), BOTH, 4, grid=other, out=tmp_path)


def test_one_design_is_picked_for_a_calibration(study, serial):
    assert bp.calibrate(study.select(3), 0.5).held_out.design.max_size == 60
    for misuse, message in [
        (lambda: bp.calibrate(study), r"has 4 designs.*2 \(max_size=80, p0=0.5"),
        (lambda: study.select(0), "The grid has no design 0"),
        (lambda: serial.select(1), "has no grid"),
        (serial.comparison, "has one design"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            misuse()


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "Give settings and values"),
        ({"betta": [1]}, "Did you mean 'beta'"),
        ({"beta": 0.2}, "Give a list of values"),
        ({"beta": []}, "Give a list of values"),
        ({"model": "ppmx"}, "Give a list of values"),
        ({"beta": [1, 1.0]}, "has beta=1 twice"),
        ({"p0": [0.1], "p0/p1": [(0.1, 0.9)]}, "has p0 twice"),
        ({"p0/p1": [0.1, 0.9]}, "with 2 in each"),
        ({"p0/p0": [(0.1,)]}, "names a setting twice"),
        ({"p0": [0.95]}, "with p0=0.95: p0 is 0.95 and p1 is 0.9"),
        ({"max_size": [99]}, "give prevalence instead"),
        ({"sizes": [{}]}, "vary max_size"),
        ({"beta": range(99), "u0": range(99)}, "makes 9,801 designs"),
    ],
)
def test_bad_grids(grid, message):
    with pytest.raises(bp.InputError, match=message):
        bp.simulate(design(), NULL, 1, grid=grid)
