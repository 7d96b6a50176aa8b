"""A design whose settings cannot all hold is refused, with both named."""

import pytest

import basketppmx as bp
from small_design import AT_RANDOM, design

LOOKS = {"efficacy": "pocock"}
TIMED = LOOKS | {"accrual_rate": 10}
ONE_ARM = {"reference": 2, "horizon": None}


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ({"blocks": 4} | ONE_ARM, "blocks reference"),
        ({"blocks": 3}, "blocks multiple"),
        ({"blocks": 102}, "blocks 100"),
        ({"cap": 25}, "cap sizes"),
        ({"cap": 19} | AT_RANDOM, "cap max_size"),
        ({"cap": {"A": {"z": 40}}}, "cap 'z'"),
        ({"cap": 0}, "cap 1"),
        ({"priority": ["C"]}, "priority 'C'"),
        ({"priority": ["A", "a"]}, "priority twice"),
        ({"priority": {"A", "B"}}, "priority list"),
        ({"looks": [0.5]}, "looks efficacy"),
        ({"looks_by": "time"}, "looks_by efficacy"),
        ({"efficacy": "haybittle"}, "efficacy pocock"),
        (LOOKS | {"adaptive": False, "run_in": 80}, "efficacy run_in"),
        (LOOKS | {"run_in": 2, "cohort_size": 1}, "efficacy cohort_size 50"),
        (LOOKS | {"looks": list(range(1, 52))}, "looks 50"),
        (LOOKS | {"looks": [40, 80]}, "looks sizes"),
        (LOOKS | {"looks": [0.5, 1.0]}, "looks final"),
        (LOOKS | {"looks": [0.5, 30]}, "looks increase"),
        (LOOKS | {"looks": [30.5]}, "looks looks_by"),
        (LOOKS | {"looks": [9], "looks_by": "time"}, "looks_by accrual_rate"),
        (TIMED | {"looks_by": "events", "max_events": 50}, "looks_by looks"),
        (TIMED | {"looks": [9], "looks_by": "events"}, "looks_by max_events"),
        (TIMED | {"looks": [60], "looks_by": "events", "max_events": 50}, "looks max_events"),
        (TIMED | {"looks": [2], "looks_by": "time"}, "looks_by follow_up"),
        (TIMED | {"looks": [12], "looks_by": "time", "follow_up": 3}, "looks follow_up"),
        ({"max_events": 50}, "max_events accrual_rate"),
        ({"max_events": 81, "accrual_rate": 1}, "max_events max_size"),
        ({"max_events": 9, "endpoint": "response", "horizon": None}, "max_events endpoint"),
    ],
)
def test_both_are_named(changes, names):
    with pytest.raises(bp.InputError) as error:
        design(**changes)
    assert [name for name in names.split() if name not in str(error.value)] == []
