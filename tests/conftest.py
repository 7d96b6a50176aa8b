import signal

import pytest
from hypothesis import settings

import basketppmx as bp
from example import COLUMNS
from ppmx_core._moves import kernel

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


@pytest.fixture(scope="session", params=["ppmx-effects", "ppmx"])
def either_posterior(request, posterior):
    if request.param == posterior.model:
        return posterior
    return bp.fit(posterior.trial, request.param, seed=1)
