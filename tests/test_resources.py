"""A job takes the cores that it was given, and no count can ask for all of a machine."""

import os

import pytest

import basketppmx as bp
import ppmx_core
from basketppmx._cli import main
from basketppmx._simulation.engines.executors import LocalEngine
from example import COLUMNS
from ppmx_core import _cores
from ppmx_core._cores import usable_cores
from ppmx_core._threads import check_threads


@pytest.mark.parametrize(
    ("slurm", "cores"),
    [
        ({}, 16),
        ({"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8"}, 4),
        ({"CPUS_ON_NODE": "8"}, 8),
        ({"CPUS_ON_NODE": "8", "STEP_NUM_TASKS": "8", "STEP_NUM_NODES": "1"}, 1),
        ({"CPUS_ON_NODE": "8", "STEP_NUM_TASKS": "2", "STEP_NUM_NODES": "2"}, 8),
        ({"CPUS_PER_TASK": "64"}, 16),
        ({"CPUS_PER_TASK": ""}, 16),
    ],
)
def test_slurms_allocation(slurm, cores, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(_cores, "_quota", lambda _: 0)
    monkeypatch.setattr(os, "environ", {f"SLURM_{key}": value for key, value in slurm.items()})
    assert check_threads(None) == LocalEngine(None, []).workers() == cores


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="It needs CPU affinity.")
def test_cpu_affinity():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        assert usable_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_far_more_threads_than_cores_are_not_started(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    assert check_threads(1000) == LocalEngine(1000, []).workers() == 32


FIRST_VERSION = {"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {}, 0),
        ("0::/", {"cpu.max": "max 100000"}, 0),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/job", {"other/cpu.max": "100000 100000"}, 0),
        ("4:memory:/a\n2:cpu,cpuacct:/docker/abc", FIRST_VERSION, 4),
        ("2:cpu:/", FIRST_VERSION | {"cpu/cpu.cfs_quota_us": "-1"}, 0),
    ],
)
def test_a_containers_quota(tmp_path, groups, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert _cores._quota(tmp_path) == cores


@pytest.mark.parametrize(
    ("words", "limit"),
    [
        ("analyze --draws 1000000000", "2,500,000"),
        ("analyze --chains 1000 --draws 100000", "10,000"),
        ("analyze --chains 1000000000", "1,000"),
        ("analyze --warmup 1000000000", "10,000,000"),
        ("analyze --threads 1000000000", "10,000"),
        ("analyze --max-sweeps 10000000000000", "1,000,000,000,000"),
        ("analyze --min-size 10000000000000", "1,000,000,000,000"),
        ("analyze --type-one-error 0.05 --permutations 1000000000", "100,000"),
        ("analyze --type-one-error 1e-9", "100,000"),
        ("simulate impact2 --workers 1000000000", "1,024"),
        ("reproduce --replicates 1000000000", "100,000,000"),
    ],
)
def test_a_count_past_its_limit(words, limit, patients, tmp_path, capsys):
    words = words.split()
    if words[0] == "analyze":
        patients.to_csv(tmp_path / "trial.csv")
        words += [str(tmp_path / "trial.csv"), *(f"--{k}={one}" for k, one in COLUMNS.items())]
    assert main(words) == 2
    assert limit in capsys.readouterr().err.replace(". ", " ").rstrip(".\n").split()


def test_the_core_refuses_what_it_could_not_store():
    y = range(1000)
    for settings in (
        {"chains": 10**9},
        {"draws": 10**9, "keep_partitions": False},
        {"draws": 10**7},
    ):
        with pytest.raises(bp.InputError, match=r"100,000|10,000,000"):
            ppmx_core.sample(y, **settings)
    with pytest.raises(bp.InputError, match="too many to store"):
        ppmx_core.sample(y, warmup=0, draws=1).extend(10**7)


def test_memory_that_runs_out_gives_one_message(monkeypatch, capsys):
    monkeypatch.setattr(bp, "fit", lambda *_, **__: bytearray(2**62))
    assert main(["demo"]) == 1
    assert "error: The memory ran out" in capsys.readouterr().err
