"""Test sample sizes against closed forms."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import basketppmx as bp
from basketppmx._cli import main
from basketppmx._design.design import baskets_of, schedule_of
from basketppmx._design.file import built_in_text
from basketppmx._simulation.tuning.resizing import resized
from small_design import NULL, ONE_PAIR, OVERALL, design

ONE = {"mutations": ["A"], "tumors": ["x"], "sizes": {"A": {"x": 400}}, "adaptive": False}
EQUAL = design(adaptive=False)
QUICK = {"replicates": 100, "workers": 1}
Z = stats.norm.ppf(0.95) + stats.norm.ppf(0.8)


@pytest.fixture(scope="module")
def found():
    return bp.find_sample_size(EQUAL, [NULL, OVERALL, ONE_PAIR], **QUICK)


def test_schoenfelds_events():
    plan = bp.Design(**ONE, horizon=9, accrual_rate=20, max_events=280)
    works = bp.Scenario(name="works", outcome="exponential", median=6, hazard_ratio=0.65)
    result = bp.find_sample_size(plan, works, replicates=500, workers=1)
    # The formula is itself about 3% low, and these trials leave an error of 3.5%.
    assert result.design.max_events == pytest.approx(1.03 * 4 * Z**2 / np.log(0.65) ** 2, rel=0.1)
    assert result.design.max_events == np.ceil(0.7 * result.size)
    curve = result.curve
    assert curve["events"].tolist() == np.ceil(0.7 * curve["size"] - 1e-9).tolist()
    assert (curve["duration"] > curve["events"] / 20).all()
    near = curve[curve["size"].between(0.8 * result.size, 1.25 * result.size)]
    assert near["trials"].sum() > 0.8 * curve["trials"].sum()


def test_the_two_sample_t_test():
    plan = bp.Design(**ONE, endpoint="measure", better="lower", blocks=2, utility={"beta": 1})
    works = bp.Scenario(name="works", outcome="normal", sigma=10, mean=3, means=-3)
    result = bp.find_sample_size(plan, works, replicates=500, workers=1)
    power = stats.nct.sf(
        stats.t.ppf(0.95, result.size - 2), result.size - 2, 0.3 * result.size**0.5
    )
    assert power == pytest.approx(0.8, abs=0.035)


def binomial_power(size, null, rate, level=0.05):
    tails = stats.binom.sf(np.arange(-1, size + 1), size, null)
    return stats.binom.sf(np.argmax(tails <= level) - 1, size, rate)


@pytest.mark.parametrize(
    ("null", "rate", "power", "size"),
    [(0.15, 0.4, 0.8, 22), (0.2, 0.3, 0.8, 116), (0.1, 0.3, 0.9, 33), (0.9, 0.7, 0.8, 25)],
)
def test_the_exact_binomial_size(null, rate, power, size):
    better = "higher" if rate > null else "lower"
    plan = bp.Design(**ONE, endpoint="response", reference=null, better=better)
    works = bp.Scenario(name="works", outcome="binary", rates=rate)
    result = bp.find_sample_size(plan, works, power, **QUICK)
    good = (null, rate) if rate > null else (1 - null, 1 - rate)
    assert (
        result.size == size == next(n for n in range(1, 200) if binomial_power(n, *good) >= power)
    )
    assert result.power == pytest.approx(binomial_power(size, *good), abs=3.3 * 0.04)
    with pytest.raises(bp.InputError, match="No size up to the limit"):
        bp.find_sample_size(plan, works, power, limit=size - 1)


def test_trials_find_the_first_tooth_of_a_sawtooth(tmp_path):
    """An outcome function has no closed form, so the search must simulate.

    The power is 0.83 with 17 patients, and under 0.79 with fewer and with 18.
    """
    plan = bp.Design(**ONE, endpoint="response", reference=0.2)
    assert max(binomial_power(n, 0.2, 0.5) for n in (*range(5, 17), 18)) < 0.79

    def responses(patients, rng):
        return rng.random(len(patients)) < np.where(patients.treated, 0.5, 0.2)

    works = bp.Scenario(name="works", outcome=responses)
    result = bp.find_sample_size(plan, works, replicates=400, workers=1)
    assert result.size == 17
    with pytest.warns(bp.DataWarning, match="cannot hold an outcome function"):
        result.write(tmp_path / "design.toml")


def test_the_worst_scenario_settles_it_and_a_study_repeats_the_check(found):
    assert found.check["scenario"].tolist() == ["overall", "one pair"]
    assert (found.scenario, found.met) == ("one pair", True)
    assert baskets_of(found.design).size == found.size
    rates = bp.simulate(found.design, ONE_PAIR, 100, workers=1).operating_characteristics()
    row = rates.set_index("measure").loc["confirmed_power"]
    assert (row["estimate"], row["se"]) == (found.power, found.se)
    assert f"{found.size} patients give a power of 0.8" in found.conclusion
    assert "Scenario 'null' has no group to confirm" in " ".join(repr(found).split())


def test_any_engine_gives_the_same_answer_from_trials_that_are_all_different(found, computed):
    with ThreadPoolExecutor(3) as pool:
        again = bp.find_sample_size(EQUAL, [NULL, OVERALL, ONE_PAIR], 0.8, 1, pool, replicates=100)
    assert again.to_dict() == found.to_dict()
    checked = [one for one in computed if one[1] < 1000]
    assert len(checked) == len(set(checked)) >= 200
    assert len(computed) == found.to_dict()["trials"]


def test_a_named_group(found):
    small = bp.find_sample_size(EQUAL, [OVERALL, ONE_PAIR], group=("a", "y"), **QUICK)
    assert small.check["scenario"].tolist() == ["overall"]
    assert small.size > found.size
    groups = bp.simulate(small.design, OVERALL, 100, workers=1).groups()
    assert groups.query("mutation == 'A' and tumor == 'y'")["confirmed"].item() == small.power
    diluted = bp.find_sample_size(EQUAL, ONE_PAIR, group=(None, None), **QUICK)
    assert "a benefit in all patients" in diluted.conclusion


def test_a_design_that_cannot_be_smaller():
    plan = design(utility={"min_size": 30}, efficacy="pocock", draws=8)
    result = bp.find_sample_size(plan, OVERALL, 0.5, **QUICK)
    assert "allow no smaller trial" in result.conclusion
    assert max(result.design.sizes["A"].values()) == 30


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenarios": NULL}, "In no scenario does everybody in some group"),
        ({"design": design(groups=[(None, None)])}, "In no scenario does everybody"),
        ({"group": ("B", None)}, "In no scenario does anybody in"),
        ({"group": ("C", None)}, "There is no mutation 'C'"),
        ({"group": ("A", None), "design": design(groups=[("B", None)])}, "does not test"),
        ({"limit": 16}, "With 16 patients, which is the limit, the power in scenario 'one pair'"),
        ({"limit": 5}, "limit is 5"),
        ({"power": 80}, "power is 80"),
        ({"replicates": 10}, "replicates is 10"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(bp.InputError, match=message):
        bp.find_sample_size(**{"design": EQUAL, "scenarios": ONE_PAIR} | QUICK | changes)


@given(st.integers(40, 5000), st.sampled_from(["patients", "events", "time"]))
def test_everything_keeps_its_share(size, by):
    keys = {"accrual_rate": 8, "follow_up": 30, "max_events": 60, "cap": 30, "calibrated": True}
    plan = design(**keys, efficacy="pocock", looks=[20, 30], looks_by=by)
    other = resized(plan, size)
    assert baskets_of(other).size == size
    assert np.abs(baskets_of(other).weights - baskets_of(plan).weights * size / 80).max() < 1
    for key in ("run_in", "cohort_size", "max_events", "cap"):
        assert 0 <= getattr(other, key) - getattr(plan, key) * size / 80 < 1
    before, after = (np.divide(one.looks, one.end) for one in map(schedule_of, (plan, other)))
    assert after == pytest.approx(before, abs=0.034)
    assert other.calibrated == (size == 80)


@given(st.integers(20, 400))
def test_a_cap_that_equals_a_size_holds_at_any_size(size):
    plan = design(max_size=70, cap={"A": {"x": 30}}, adaptive=False)
    assert baskets_of(resized(plan, size)).size == size


def test_it_writes_a_new_file_or_only_the_size_into_its_own(found, tmp_path, capsys):
    found.write(path := tmp_path / "new.toml")
    assert bp.read_design(path) == found.design
    assert bp.read_scenarios(path) == [NULL, OVERALL, ONE_PAIR]

    own = tmp_path / "own.toml"
    own.write_text(before := built_in_text("realistic"))
    with pytest.raises(bp.InputError, match="has another design: mutations is"):
        found.write(own)
    options = ["--scenarios", "2", "--replicates", "100", "--workers", "1", "--seed", "1"]
    assert main(["size", str(own), *options, "--write", str(own), "--json"]) == 0
    size = json.loads(capsys.readouterr().out)["size"]
    assert bp.read_design(own) == resized(bp.read_design("realistic"), size)
    changed = set(own.read_text().splitlines()) ^ set(before.splitlines())
    assert {line.split()[0] for line in changed} == set(bp.read_design(own).mutations)
