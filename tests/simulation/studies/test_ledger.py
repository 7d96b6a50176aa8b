"""Tables are summed page by page, from records that need not be in memory."""

import pickle
import tempfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import basketppmx as bp
from basketppmx._simulation.studies import ledger
from basketppmx._simulation.studies.measures import means_of
from basketppmx._simulation.studies.study import trials_of
from basketppmx._simulation.trials.records import row_type
from small_design import BOTH, design, same


@pytest.fixture(scope="module", autouse=True)
def _small_pages(serial):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ledger, "_BLOCK_BYTES", 4 * row_type(4).itemsize)
        patch.setattr(ledger, "_BLOCKS_IN_MEMORY", 2)
        yield


@given(st.lists(st.lists(st.integers(0, 60), unique=True), max_size=8))
def test_any_batches_in_any_order_give_each_replicate_once(batches):
    book = ledger.Ledger(spool := ledger.Spool(row_type(4)))
    for numbers in batches:
        records = np.zeros(len(numbers), row_type(4))
        records["replicate"], records["events"] = numbers, np.square(numbers)
        book.add(records)
    expected = sorted({number for numbers in batches for number in numbers})
    assert len(spool._held) <= 2
    assert [number for number in range(70) if number in book] == expected
    for run in (range(70), range(5, 42), range(9, 9)):
        assert list(book.lacking(run)) == [number for number in run if number not in expected]
    for one, numbers in [(book, expected), (book.half(1), [k for k in expected if k % 2])]:
        found = np.concatenate(list(one.pages()))
        assert found[["replicate", "events"]].tolist() == [(k, k * k) for k in numbers]


@given(arrays(float, (12, 2), elements=st.floats(-9, 9) | st.just(np.nan)), st.integers(1, 12))
def test_means_by_pages_are_scipys(values, pages):
    values = np.vstack([values, [[0, 1], [1, 0]]]) + 1e6
    mean = means_of({"x": page} for page in np.array_split(values, pages))["x"]
    assert mean.estimate == pytest.approx(np.nanmean(values, axis=0), rel=1e-12)
    assert mean.se == pytest.approx(stats.sem(values - 1e6, nan_policy="omit"), rel=1e-7)


@pytest.mark.parametrize("room", [True, False])
def test_a_study_of_many_pages(room, serial, monkeypatch, tmp_path):
    if not room:
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    study = bp.simulate(design(), BOTH, replicates=6)
    assert (trials_of(study).cells["", "null"].ledger._spool._file is not None) == room
    assert study.trials().equals(serial.trials())
    for table in (bp.Study.operating_characteristics, bp.Study.pairs):
        found, expected = (table(one).select_dtypes("number").to_numpy() for one in (study, serial))
        assert found == pytest.approx(expected)
    assert same(pickle.loads(pickle.dumps(study)), study)
