"""Build studies of the small design from made-up records, so that the answers are known."""

import numpy as np

from basketppmx._simulation.studies.manifest import Manifest
from basketppmx._simulation.studies.results import StudyTrials
from basketppmx._simulation.studies.study import as_study
from basketppmx._simulation.trials.records import stack
from small_design import design

SIZES = {"patients": 80, "events": 70, "treated": 40, "closed": False, "pair_events": 3}
SIZES |= {"pair_patients": [30, 20, 26, 4], "pair_treated": [24, 10, 13, 1]}


def study_of(*scenarios):
    manifest = Manifest(design(), [], 1, "0", "", {})
    trials = StudyTrials.empty(manifest.with_scenarios([scenario for scenario, _ in scenarios], 0))
    for scenario, rows in scenarios:
        records = stack(
            [SIZES | {"replicate": k} | row for k, row in enumerate(rows)], manifest.row_type
        )
        trials.cells["", scenario.name].ledger.add(records)
    return as_study(manifest, trials)


def rates_of(table, scenario):
    return table[table["scenario"] == scenario].set_index("measure")["estimate"].to_dict()


def noisy(n, none, overall, gain, seed):
    rng = np.random.default_rng(seed)
    chances = rng.dirichlet([none, overall, 1], n)
    return [
        {
            "prob_none": p0,
            "prob_overall": p1,
            "contribution": [rest * rng.exponential(gain), 0, 0, 0],
        }
        for p0, p1, rest in chances
    ]
