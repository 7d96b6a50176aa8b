"""Measure the error and the power of looks for efficacy, over a population of designs.

Each design and its truth are drawn at random. The comparator is Maurer and Bretz's procedure on the
usual tests, with the same weights, looks and patients. It is the best plain analysis with looks.
Its figures are in parentheses, and for the power so is that of the same design with no look.
"""

import dataclasses

import loky
import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
from basketppmx._analysis.claims.evidence import unadjusted_p_values
from basketppmx._analysis.claims.groups import family_of
from basketppmx._analysis.claims.members import GroupRows
from basketppmx._analysis.claims.monitoring import Monitoring
from basketppmx._design.design import baskets_of, groups_of
from basketppmx._simulation.studies.rates import claim_errors
from basketppmx._simulation.trials.records import row_type, stack
from basketppmx._simulation.trials.replicate import Simulator
from basketppmx._simulation.trials.truth import find_truth

DESIGNS = {"null": 150, "mutation": 50, "all but one": 50, "all": 25}
TRIALS = 20  # Of each design.
KINDS = {
    "times": {},
    "times, Pocock": {"efficacy": "pocock"},
    "times by events, blocks, drift": {"looks_by": "events", "blocks": 4},
    "small pairs alone, Pocock": {"efficacy": "pocock"},
    "mutations alone, futility": {"futility": 0.1},
    "adaptive, drift": {"adaptive": True},
    "responses": {"endpoint": "response"},
    "skewed measures, Pocock": {"endpoint": "measure", "efficacy": "pocock"},
    "responses, one arm, Pocock": {"endpoint": "response", "reference": 0.2, "efficacy": "pocock"},
    "times, one arm, Pocock": {"reference": 6, "efficacy": "pocock"},
}


@dataclasses.dataclass
class Skewed:
    shifts: dict

    def __call__(self, patients, rng):
        shift = sum(one * patients[name].to_numpy() for name, one in self.shifts.items())
        return rng.exponential(size=len(patients)) + shift * patients.treated.to_numpy()


def drawn(kind, pattern, number):
    rng = np.random.default_rng(number)
    mutations = [f"m{k}" for k in range(rng.integers(2, 5))]
    tumors = [f"t{k}" for k in range(rng.integers(1, 4))]
    shares = rng.dirichlet([2] * len(mutations) * len(tumors)).reshape(len(mutations), -1) + 0.01
    size, count = int(rng.integers(250, 551)), int(rng.integers(1, 5))
    size //= 4 if "small" in kind or "one arm" in kind else 1
    settings = {
        "mutations": mutations,
        "tumors": tumors,
        "prevalence": pd.DataFrame(shares, mutations, tumors).T.to_dict(),
        "max_size": size,
        "accrual_rate": size / 30,
        "follow_up": 12,
        "adaptive": False,
        "run_in": size // 3,
        "cohort_size": size // 3 + 1,
        "efficacy": "obrien-fleming",
        "looks": np.arange(1, count + 1) / (count + 1),
        "utility": {"beta": 0.2},
        "draws": 100,
    } | KINDS[kind]
    settings["looks"] = settings["looks"].tolist()
    if not settings.keys() & {"endpoint", "reference"}:
        settings["horizon"] = 9
    if "events" in kind:
        settings["max_events"] = int(0.7 * size)
    if "alone" in kind:
        settings["groups"] = [
            (m, t) for m in mutations for t in (tumors if "pairs" in kind else [None])
        ]
    working = {"null": [], "mutation": mutations[:1], "all but one": mutations[1:]}
    effects = dict.fromkeys(working.get(pattern, mutations), rng.uniform(0.4, 0.9))
    truth = {"outcome": "exponential", "median": 6, "mutation_effects": effects}
    if "responses" in kind:
        truth = {
            "outcome": "binary",
            "rate": 0.2,
            "mutation_effects": {k: 1.5 * x for k, x in effects.items()},
        }
    if "one arm" not in kind:
        truth |= {"prognosis_sd": 0.5, "drift": 0.02 if "drift" in kind else 0.0}
    if "measures" in kind:
        truth = {"outcome": Skewed({name: 0.7 * one for name, one in effects.items()})}
    return bp.Design(**settings), bp.Scenario(name=pattern, **truth)


def plain_measure(self, data, seed):
    information, p_values = np.zeros(len(self.groups)), np.full(len(self.groups), np.nan)
    if data is not None:
        members = GroupRows(data, family_of(data, self.min_size, self.protocol))
        places, counted = self.places(members), data.endpoint.evidence(data.event)
        information[places] = (members.family.members & counted).sum(axis=1)
        p_values[places] = unadjusted_p_values(members)
    return information, p_values


def rates(kind, pattern, number):
    design, scenario = drawn(kind, pattern, number)
    truth, baskets = find_truth(design, scenario), baskets_of(design)
    groups, found = groups_of(design), {}
    fixed = dataclasses.replace(design, efficacy=None, looks=None, looks_by="patients")
    plans = [("ours", design)]
    if pattern != "null":
        plans.append(("fixed", fixed))
    for name, plan in plans:
        simulator = Simulator(plan, scenario, truth, number, baskets.size)
        rows = stack(
            list(map(simulator.claims_alone, range(TRIALS))),
            row_type(len(baskets.pairs), len(groups)),
        )
        found[name] = claim_errors(design, truth, rows["adjusted_p"] <= design.error_rate)
    simulator, confirmed = Simulator(design, scenario, truth, number, baskets.size), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Monitoring, "measure", plain_measure)
        for course, _ in (simulator.run(k, fitted=False) for k in range(TRIALS)):
            last = course.monitoring
            last = last.with_look(99, design.error_rate, *last.measure(course.data, 0))
            own = dict(zip(last.groups, last.confirmed_at > 0, strict=True))
            confirmed.append([own.get(group, False) for group in groups])
    found["plain"] = claim_errors(design, truth, np.array(confirmed))
    return {
        f"{'power' if 'power' in key else 'error'} {name}": one.mean()
        for name, own in found.items()
        for key, one in own.items()
    }


@pytest.mark.parametrize("kind", KINDS)
def test_error_and_power(kind, report):
    patterns = [pattern for pattern, count in DESIGNS.items() for _ in range(count)]
    pool = loky.get_reusable_executor()
    rows = pool.map(rates, [kind] * len(patterns), patterns, range(len(patterns)))
    table = pd.DataFrame(rows, patterns)
    errors = table.loc["null"].mean(), table.loc[["mutation", "all but one"]].mean()
    power = table.drop("null").mean()
    cells = ["{error ours:.3f} ({error plain:.3f})".format_map(one) for one in errors]
    cells += ["{power ours:.3f} ({power plain:.3f}; {power fixed:.3f})".format_map(power)]
    report(f"Looks, {kind}: error with no effect; with some; power", "; ".join(cells))
    for found, count in zip(errors, (DESIGNS["null"], 2 * DESIGNS["mutation"]), strict=True):
        assert found["error ours"] < 0.05 + 3 * np.sqrt(0.05 * 0.95 / count / TRIALS)
