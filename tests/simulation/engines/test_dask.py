"""Test studies on a Dask scheduler and two worker processes, on loopback."""

import json
import logging
import os
import signal
import sys
import types
from concurrent.futures import BrokenExecutor
from pathlib import Path

import pytest

import basketppmx as bp
from basketppmx._cli import main
from basketppmx._simulation.studies.store import Store
from processes import needs_fork
from small_design import BOTH, NULL, design, same

# Dask leaves some of a killed worker's sockets to the garbage collector.
pytestmark = [needs_fork, pytest.mark.filterwarnings("ignore::ResourceWarning")]
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
LOOPBACK |= {"silence_logs": logging.CRITICAL, "scheduler_kwargs": {"dashboard": False}}


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=2, **LOOPBACK) as cluster, Client(cluster) as connected:
        yield connected


@pytest.fixture
def after_write(monkeypatch):
    """Return a function that schedules an action for just after the store's second write."""

    def arrange(action, write=Store.write):
        def hooked(*arguments):
            write(*arguments)
            writes.append(None)
            if len(writes) == 2:
                action()

        writes = []
        monkeypatch.setattr(Store, "write", hooked)

    return arrange


def test_the_command_line_joins_a_cluster(client, capsys, tmp_path):
    client.write_scheduler_file(address := str(tmp_path / "scheduler.json"))
    path = str(Path(__file__).parents[1] / "studies/format1/design.toml")
    command = ["simulate", path, "--replicates", "3", "--seed", "1", "--json"]
    assert main([*command, "--scheduler", address]) == 0
    assert json.loads(capsys.readouterr().out) == bp.simulate(path, None, 3, workers=1).to_dict()
    (tmp_path / "scheduler.json").write_text("")
    assert main([*command, "--scheduler", address]) == 2


def test_a_size_is_the_same_on_a_cluster(client):
    arguments = design(adaptive=False), BOTH, 0.8, 1
    here = bp.find_sample_size(*arguments, replicates=100, workers=1)
    assert bp.find_sample_size(*arguments, client, replicates=100).to_dict() == here.to_dict()


def test_a_worker_with_another_version_is_refused_by_name(client, after_write, tmp_path):
    def install(version):
        import basketppmx

        basketppmx.__version__ = version

    def change():
        client.run(install, "0.0.7", workers=[address])

    client.wait_for_workers(2)
    address = min(client.nthreads())
    refusal = f"Worker . at {address} is refused: it has basketppmx 0.0.7.* {bp.__version__}"
    try:
        after_write(change)  # As if it had joined late.
        with pytest.raises(bp.InputError, match=refusal):
            bp.simulate(design(), BOTH, 200, executor=client, out=tmp_path / "late")
        assert len(bp.read_study(tmp_path / "late").trials()) >= 4
        with pytest.raises(bp.InputError, match=refusal):
            bp.simulate(design(), NULL, 1, executor=client, out=tmp_path / "early")
        assert not (tmp_path / "early").exists()
    finally:
        client.run(install, bp.__version__)


def test_a_function_from_a_module_that_the_workers_lack(client, monkeypatch):
    module = types.ModuleType("only_here")
    exec("def outcome(patients, rng): return rng.exponential(size=len(patients))", vars(module))
    monkeypatch.setitem(sys.modules, "only_here", module)
    with pytest.raises(bp.InputError, match=r"cannot load the outcome function.*only_here"):
        bp.simulate(design(), bp.Scenario(name="own", outcome=module.outcome), 1, executor=client)


def test_a_worker_killed_in_mid_run(client, after_write, longer_serial, tmp_path):
    client.wait_for_workers(2)
    address, process = min(client.run(os.getpid).items())
    after_write(lambda: os.kill(process, signal.SIGKILL))
    assert same(bp.simulate(design(), BOTH, 20, executor=client, out=tmp_path), longer_serial)
    assert same(bp.read_study(tmp_path), longer_serial)
    assert address not in client.nthreads()


def test_a_client_that_is_closed_in_mid_run(client, after_write, tmp_path):
    with type(client)(client.scheduler.address, set_as_default=False) as second:
        after_write(second.close)
        with pytest.raises(BrokenExecutor, match="scheduler was lost"):
            bp.simulate(design(), BOTH, 200, executor=second, out=tmp_path)
        with pytest.raises(bp.InputError, match="client is closed"):
            bp.simulate(design(), BOTH, executor=second)
    assert len(bp.read_study(tmp_path).trials()) >= 4


def test_a_scheduler_without_dask_installed(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["reproduce", "--scheduler", "unused"]) == 2
    assert "[cluster]" in capsys.readouterr().err
