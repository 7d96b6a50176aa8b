import pytest

import basketppmx as bp
from basketppmx._running import engines
from small_design import BOTH, design


@pytest.fixture(scope="session")
def serial():
    return bp.simulate(design(), BOTH, replicates=6, workers=1)


@pytest.fixture(scope="session")
def longer_serial():
    return bp.simulate(design(), BOTH, replicates=20, workers=1)


@pytest.fixture
def computed(monkeypatch):
    """The scenario and number of each replicate that is run. All are run in this process."""
    seen, run = [], engines.run_batch

    def spy(batch):
        seen.extend((batch.scenario.name, number) for number in batch.numbers)
        return run(batch)

    monkeypatch.setattr(engines, "run_batch", spy)
    monkeypatch.setattr(engines, "usable_cores", lambda: 1)
    return seen
