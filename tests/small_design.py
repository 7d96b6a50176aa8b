"""Define a design that simulates in milliseconds, and scenarios for it."""

import basketppmx as bp
from basketppmx._design.design import baskets_of
from basketppmx._simulation.trials.replicate import Simulator
from basketppmx._simulation.trials.truth import find_truth

SMALL = {
    "mutations": ["A", "B"],
    "tumors": ["x", "y"],
    "sizes": {"A": {"x": 30, "y": 20}, "B": {"x": 26, "y": 4}},
    "run_in": 40,
    "cohort_size": 20,
    "horizon": 1.2,
    "warmup": 10,
    "draws": 40,
    "interim_warmup": 10,
    "interim_draws": 10,
}
AT_RANDOM = {"sizes": None, "prevalence": SMALL["sizes"], "max_size": 80}

NULL = bp.Scenario(name="null", sigma=0.3)
OVERALL = bp.Scenario(name="overall", sigma=0.3, effect=0.8)
ONE_PAIR = bp.Scenario(name="one pair", sigma=0.3, pair_effects={"A": {"x": 0.8}})
BOTH = [NULL, ONE_PAIR]


def design(**changes):
    return bp.Design(**SMALL | changes)


def simulator(design, scenario, seed=1):
    return Simulator(design, scenario, find_truth(design, scenario), seed, baskets_of(design).size)


def same(one, other):
    return one.to_dict() == other.to_dict() and one.trials().equals(other.trials())
