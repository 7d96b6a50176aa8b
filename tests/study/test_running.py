"""A study is the same however it is run, and what is stored of it is kept."""

import dataclasses
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
from basketppmx._simulation import running
from small_design import NULL, ONE_PAIR, design

BOTH = [NULL, ONE_PAIR]


def same(one, other):
    return one.to_dict() == other.to_dict() and one.trials().equals(other.trials())


@pytest.fixture(scope="module")
def serial():
    return bp.simulate(design(), BOTH, replicates=6, workers=1)


@pytest.fixture
def computed(monkeypatch):
    """The scenario and number of each replicate that is run."""
    seen, run = [], running.run_batch

    def spy(batch):
        seen.extend((batch.scenario.name, number) for number in batch.numbers)
        return run(batch)

    monkeypatch.setattr(running, "run_batch", spy)
    return seen


def test_processes_take_a_local_function_and_give_what_one_process_does():
    own = bp.Scenario(name="own", outcome=lambda patients, rng: rng.gamma(9 + patients.treated) / 9)
    one, two = (bp.simulate(design(), [own, NULL], 20, workers=workers) for workers in (1, 2))
    assert same(one, two)


def test_an_executor_gives_the_same(serial):
    with ThreadPoolExecutor(3) as pool:
        assert same(bp.simulate(design(), BOTH, replicates=6, executor=pool), serial)


def test_a_trial_depends_on_its_seed_scenario_and_number_alone(serial):
    def benefits(study, name):
        return study.trials().query("scenario == @name")["overall_benefit"].tolist()

    first = benefits(serial, "one pair")
    assert len(set(first)) == 6
    assert benefits(bp.simulate(design(), ONE_PAIR, 3), "one pair") == first[:3]
    assert not {*first} & {*benefits(bp.simulate(design(), ONE_PAIR, 3, seed=2), "one pair")}
    renamed = dataclasses.replace(ONE_PAIR, name="other")
    assert not {*first} & {*benefits(bp.simulate(design(), renamed, 3), "other")}


def test_a_stored_study_is_extended_and_opens_whole(serial, computed, tmp_path):
    bp.simulate(design(), NULL, replicates=4, out=tmp_path)
    assert same(bp.simulate(design(), BOTH, replicates=6, seed=None, out=tmp_path), serial)
    assert len(bp.simulate(design(), NULL, replicates=2, out=tmp_path).trials()) == 2
    assert len(computed) == len(set(computed)) == 12
    assert same(bp.read_study(tmp_path), serial)
    table = pd.read_parquet(tmp_path / "trials")
    assert len(table) == 12
    assert table["pair_patients"][0].tolist() == [30, 20, 26, 4]


@pytest.mark.parametrize("damage", ["truncated", "flipped", "foreign"])
def test_a_damaged_file_is_named_and_redone(damage, serial, tmp_path):
    bp.simulate(design(), BOTH, replicates=6, out=tmp_path / "study", workers=1)
    path = min((tmp_path / "study" / "trials").iterdir())
    data = path.read_bytes()
    if damage == "foreign":
        bp.simulate(design(), BOTH, replicates=6, seed=2, out=tmp_path / "other", workers=1)
        data = (tmp_path / "other" / "trials" / path.name).read_bytes()
    elif damage == "flipped":
        value = np.float64(pd.read_parquet(path)["rhat"][0]).tobytes()
        data = data.replace(value, bytes([value[0] ^ 1]) + value[1:])
    path.write_bytes(data[:-9] if damage == "truncated" else data)
    with pytest.warns(bp.DataWarning, match=f"{path.name} is not counted"):
        assert len(bp.read_study(tmp_path / "study").trials()) < 12
    with pytest.warns(bp.DataWarning, match=path.name):
        assert same(bp.simulate(design(), BOTH, replicates=6, out=tmp_path / "study"), serial)
    assert same(bp.read_study(tmp_path / "study"), serial)


def test_a_copied_file_is_counted_once(serial, tmp_path):
    bp.simulate(design(), BOTH, replicates=6, out=tmp_path)
    path = min((tmp_path / "trials").iterdir())
    shutil.copy(path, path.with_stem(path.stem + " copy"))
    assert same(bp.read_study(tmp_path), serial)


def test_a_failure_names_its_trial_and_loses_no_finished_batch(tmp_path):
    calls = []

    def outcome(patients, rng):
        calls.extend([1] * (len(patients) == 80))
        if len(calls) == 11:
            raise ZeroDivisionError
        return rng.exponential(size=len(patients))

    scenario = bp.Scenario(name="own", outcome=outcome)
    with pytest.raises(ZeroDivisionError, match="'own', replicate 5"):
        bp.simulate(design(), scenario, replicates=8, out=tmp_path, workers=1)
    assert bp.read_study(tmp_path).trials()["replicate"].tolist() == [0, 1, 2, 3, 4]


def test_a_changed_function_is_refused_though_its_overall_benefit_is_the_same(tmp_path):
    def working_in(tumor):
        def outcome(patients, rng):
            return rng.lognormal(patients.treated & (patients.tumor == tumor))

        return bp.Scenario(name="own", outcome=outcome)

    plan = design(sizes={"A": {"x": 40, "y": 40}})
    for _ in range(2):
        bp.simulate(plan, working_in("x"), replicates=1, out=tmp_path)
    with pytest.raises(bp.InputError, match=r"true benefit.A/x is .* there and 0.0 here"):
        bp.simulate(plan, working_in("y"), out=tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 2}, "seed is 1 there and 2 here"),
        ({"design": design(utility={"beta": 0.3})}, "design.utility.beta is 0.4 there and 0.3"),
        ({"scenarios": dataclasses.replace(NULL, sigma=1)}, "scenario 'null'.sigma is 0.3 there"),
    ],
)
def test_another_study_is_refused_with_the_difference(changes, message, tmp_path):
    arguments = {"design": design(), "scenarios": NULL, "replicates": 1, "out": tmp_path}
    bp.simulate(**arguments)
    with pytest.raises(bp.InputError, match=message):
        bp.simulate(**arguments | changes)


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        (None, "There is no study in"),
        ("{", "is damaged"),
        ("[]", "is damaged"),
        (json.dumps({"format": 1}), "is damaged"),
        (json.dumps({"format": 99}), "has format 99.*Upgrade"),
    ],
)
def test_a_folder_that_is_no_study(manifest, message, tmp_path):
    (tmp_path / ("manifest.json" if manifest else "notes.txt")).write_text(manifest or "")
    with pytest.raises(bp.InputError, match=message):
        bp.calibrate(tmp_path)
    with pytest.raises(bp.InputError, match=message if manifest else "has other files"):
        bp.simulate(design(), NULL, out=tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"design": "impact"}, "Did you mean 'impact2'"),
        ({"design": "impact2", "scenarios": ["7"]}, "There is no scenario '7'"),
        ({"scenarios": None}, "There are no scenarios"),
        ({"scenarios": [3]}, "Give Scenario objects"),
        ({"replicates": 0}, "replicates is 0"),
        ({"executor": 4}, "Give a concurrent.futures.Executor"),
        ({"workers": 0}, "workers is 0"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(bp.InputError, match=message):
        bp.simulate(**{"design": design(), "scenarios": NULL} | arguments)
