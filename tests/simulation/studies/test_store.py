"""What is stored of a study is kept, checked, and never mixed with another's."""

import dataclasses
import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
from basketppmx._simulation.studies import batch_files
from basketppmx._simulation.studies.manifest import Cell
from basketppmx._simulation.studies.store import Store
from basketppmx._simulation.studies.study import trials_of
from small_design import BOTH, NULL, design, same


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
        data = min((tmp_path / "other" / "trials").iterdir()).read_bytes()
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
        pytest.param("[" * 100_000, "is damaged", id="deep"),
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


def test_no_changed_byte_of_a_file_is_counted(tmp_path):
    study = bp.simulate(design(), NULL, replicates=2, out=tmp_path)
    manifest, cell = Store(tmp_path).read_manifest(), Cell("", "null")
    records = next(trials_of(study).cells[cell].ledger.pages())
    data = batch_files.encode_trials(batch_files.stamp_of(manifest, cell), cell, records)
    refused = 0
    for place in range(0, len(data), 23):
        changed = bytearray(data)
        changed[place] ^= 1 << place % 8
        try:
            found = batch_files.decode_trials(manifest, cell, bytes(changed))
        except batch_files.DamagedFileError:
            refused += 1
        else:
            assert all(found[key].tobytes() == records[key].tobytes() for key in found.dtype.names)
    assert refused > 50


def test_an_edited_manifest_is_refused(tmp_path):
    bp.simulate(design(), NULL, replicates=1, out=tmp_path)
    path = tmp_path / "manifest.json"
    path.write_text(path.read_text().replace('"beta": 0.4', '"beta": 0.3'))
    with pytest.raises(bp.InputError, match="changed since it was written"):
        bp.read_study(tmp_path)


def test_a_study_outlives_its_folder(serial, tmp_path):
    study = bp.simulate(design(), BOTH, replicates=6, out=tmp_path / "study")
    opened = bp.read_study(tmp_path / "study")
    shutil.rmtree(tmp_path / "study")
    assert same(study, serial)
    assert same(opened, serial)


@pytest.mark.parametrize("shards", [["1/2", "2/2"], [(0, 3), (1, 3), (2, 3)], ["7/7", "1/1"]])
def test_shards_make_the_whole_study(shards, serial, computed, tmp_path):
    for shard in shards:
        bp.simulate(design(), BOTH, replicates=6, out=tmp_path, shard=shard)
    assert len(computed) == len(set(computed)) == 12
    assert same(bp.read_study(tmp_path), serial)


def test_a_partial_study_says_what_it_has(tmp_path):
    part = bp.simulate(design(), BOTH, replicates=60, out=tmp_path, shard="2/20")
    assert part.trials()["replicate"].tolist() == [3, 4, 5] * 2
    assert "it has 6 of the 120 trials" in repr(part)
    assert repr(bp.read_study(tmp_path)) == repr(part)
    assert "it has 6 of the 120 trials" in bp.calibrate(tmp_path, 0.5).conclusion
    empty = bp.simulate(design(), BOTH, replicates=60, out=tmp_path, shard="1/100")
    assert "it has 0 of the 120 trials" in repr(empty)


def test_files_with_the_same_first_and_last_replicate_are_both_kept(serial, tmp_path):
    bp.simulate(design(), NULL, replicates=6, out=tmp_path, shard="1/9")
    store, cell = Store(tmp_path), Cell("", "null")
    records = next(trials_of(serial).cells[cell].ledger.pages())
    for numbers in ([0, 1, 2, 5], [0, 3, 4, 5]):
        store.write(store.read_manifest(), cell, records[numbers], {})
    assert bp.read_study(tmp_path).trials()["replicate"].tolist() == list(range(6))


def test_what_was_added_survives_another_jobs_rewriting_of_the_manifest(serial, tmp_path):
    bp.simulate(design(), NULL, replicates=2, out=tmp_path)
    before = (tmp_path / "manifest.json").read_bytes()
    bp.simulate(design(), BOTH, replicates=6, out=tmp_path, shard="1/2")
    (tmp_path / "manifest.json").write_bytes(before)
    assert "it has 6 of the 12 trials" in repr(bp.read_study(tmp_path))
    bp.simulate(design(), BOTH, replicates=6, out=tmp_path, shard="2/2")
    assert same(bp.read_study(tmp_path), serial)


def test_only_old_partial_files_are_swept(tmp_path):
    bp.simulate(design(), NULL, replicates=1, out=tmp_path)
    for name in (".old.tmp", ".new.tmp"):
        (tmp_path / "trials" / name).touch()
    os.utime(tmp_path / "trials" / ".old.tmp", (0, 0))
    bp.simulate(design(), NULL, replicates=1, out=tmp_path)
    assert [path.name for path in tmp_path.glob("trials/.*")] == [".new.tmp"]


def test_a_failure_is_recorded_shown_replayed_and_tried_again(tmp_path):
    broken = [True]

    def outcome(patients, rng):
        if len(patients) == 80 and patients.A[0] and broken:
            raise ZeroDivisionError("the first patient has A")
        return rng.exponential(size=len(patients))

    scenario = bp.Scenario(name="own", outcome=outcome)
    with pytest.warns(bp.DataWarning, match="of 8 trials failed.*ZeroDivisionError"):
        study = bp.simulate(design(), scenario, replicates=8, out=tmp_path, workers=1)
    failed = study.failures()["replicate"].tolist()
    assert sorted([*failed, *study.trials()["replicate"]]) == list(range(8))
    assert 0 < len(failed) < 8
    assert f"replicate {failed[0]} of scenario 'own': ZeroDivisionError: the first" in repr(study)
    assert same(bp.read_study(tmp_path), study)
    with pytest.raises(ZeroDivisionError):
        bp.replay(study, "own", failed[0])

    broken.clear()
    first = [bp.replay(study, "own", number).patients["mutation"][0] for number in range(8)]
    assert failed == [number for number in range(8) if first[number] == "A"]
    bp.simulate(design(), scenario, replicates=8, out=tmp_path, workers=1)
    assert bp.read_study(tmp_path).failures().empty
    assert len(bp.read_study(tmp_path).trials()) == 8
