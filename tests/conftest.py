"""Configure pytest and Hypothesis, and define the fixtures that all the tests share."""

import signal

import pytest
from hypothesis import settings

import basketppmx as bp
from basketppmx._simulation.engines import executors
from example import COLUMNS
from ppmx_core._kernels import kernel
from small_design import BOTH, design

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--bounds-checked", action="store_true", help="insist on the checked build")


def pytest_configure(config):
    # A shell starts background jobs with SIGINT ignored, and the tests of Ctrl-C would never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if config.getoption("--bounds-checked") and not kernel.checks_bounds():
        raise pytest.UsageError(f"{kernel.__file__} was built without -Dboundscheck=true.")


@pytest.fixture
def patients():
    return bp.example_patients()


@pytest.fixture(scope="session")
def posterior():
    return bp.fit(bp.read_trial(bp.example_patients(), **COLUMNS), seed=1)


@pytest.fixture(scope="session", params=["ppmx-structured", "ppmx-effects", "ppmx"])
def either_posterior(request, posterior):
    if request.param == posterior.model:
        return posterior
    return bp.fit(posterior.trial, request.param, seed=1)


@pytest.fixture(scope="session")
def serial():
    return bp.simulate(design(), BOTH, replicates=6, workers=1)


@pytest.fixture(scope="session")
def longer_serial():
    return bp.simulate(design(), BOTH, replicates=20, workers=1)


@pytest.fixture
def computed(monkeypatch):
    """Return a list that collects the scenario and number of each replicate that is run.

    The fixture allows one core, so that all replicates run in this process.
    """
    seen, run = [], executors.run_batch

    def spy(batch):
        seen.extend((batch.scenario.name, number) for number in batch.numbers)
        return run(batch)

    monkeypatch.setattr(executors, "run_batch", spy)
    monkeypatch.setattr(executors, "usable_cores", lambda: 1)
    return seen
