"""By a priority list, a patient counts for the first of their mutations."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import basketppmx as bp
from basketppmx._data.trial import data_of

GENES = ["MET", "BRAF", "KRAS"]
READING = {"measure": "y", "arm": "arm", "treated": 1, "mutations": GENES}


def table_of(flags):
    count = len(flags)
    return pd.DataFrame(flags, columns=GENES).assign(
        y=np.arange(count) + 2, arm=np.arange(count) % 2
    )


@settings(max_examples=25)
@given(
    arrays(float, (8, 3), elements=st.sampled_from([0, 1, np.nan])),
    st.lists(st.sampled_from(GENES), min_size=1, unique=True),
)
def test_each_patient_is_in_the_pair_of_the_first_that_was_found(flags, priority):
    table = table_of(np.vstack([flags, np.ones(3)]))
    trial = bp.read_trial(table, priority=[one.lower() for one in priority], **READING)
    order = [*priority, *GENES]
    first = [next((one for one in order if row[one] == 1), None) for _, row in table.iterrows()]
    found = {
        name: np.flatnonzero(rows).tolist() for (name, _), rows in data_of(trial).pairs.items()
    }
    assert found == {one: [k for k, own in enumerate(first) if own == one] for one in first if one}


@pytest.mark.filterwarnings("ignore::basketppmx.ConvergenceWarning")
def test_new_patients_and_a_saved_fit_go_by_it_too(tmp_path):
    trial = bp.read_trial(
        table_of(np.tile(np.tri(3), (6, 1))), priority=["KRAS", "BRAF"], **READING
    )
    assert "12 patient(s) have several mutations" in repr(trial)
    bp.fit(trial, seed=1, warmup=10, draws=10).save(tmp_path / "fit")
    new = pd.DataFrame([[1, 1, np.nan], [0, 1, 0], [1, 0, 0]], columns=GENES)
    both, braf, met = bp.read_posterior(tmp_path / "fit").superiority(new)
    assert both == braf != met


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"priority": ["BRAV"]}, "priority: There is no mutation 'BRAV'. Did you mean 'BRAF'"),
        ({"priority": {"BRAF", "MET"}}, "has no order"),
        ({"priority": ["BRAF"], "mutations": None}, "priority ranks the columns of mutations"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(bp.InputError, match=message):
        bp.read_trial(table_of(np.tri(3)), **READING | changes)
