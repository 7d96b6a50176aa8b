"""Check sample sizes against closed forms and across seeds, and measure what adapting gains."""

import dataclasses
import time

import numpy as np
import pytest
from scipy import stats

import basketppmx as bp

ONE = {"mutations": ["A"], "tumors": ["x"], "sizes": {"A": {"x": 400}}, "adaptive": False}
TIMES = ONE | {"horizon": 9, "accrual_rate": 20, "max_events": 280, "error_rate": 0.025}


def works(ratio):
    return bp.Scenario(name="works", outcome="exponential", median=6, hazard_ratio=ratio)


def schoenfeld(ratio, power):
    return 4 * (stats.norm.ppf(0.975) + stats.norm.ppf(power)) ** 2 / np.log(ratio) ** 2


@pytest.mark.parametrize(("ratio", "power"), [(0.5, 0.8), (0.65, 0.8), (0.75, 0.9)])
def test_against_schoenfeld(ratio, power, report):
    events = bp.find_sample_size(bp.Design(**TIMES), works(ratio), power).design.max_events
    formula = schoenfeld(ratio, power)
    report(
        f"Events for a hazard ratio of {ratio}, power {power}", f"{events}; formula {formula:.0f}"
    )
    assert events == pytest.approx(formula, rel=0.12)


def test_from_seed_to_seed(report):
    design = bp.Design(**ONE, endpoint="measure", blocks=2, utility={"beta": 0.2})
    scenario = bp.Scenario(name="works", outcome="normal", sigma=1, means=0.4)
    sizes = np.array([bp.find_sample_size(design, scenario, seed=k).size for k in range(10)])
    n = np.arange(50, 400)
    exact = n[stats.nct.sf(stats.t.ppf(0.95, n - 2), n - 2, 0.2 * np.sqrt(n)) >= 0.8][0]
    spread = sizes.std(ddof=1) / sizes.mean()
    report("Size for a measure, ten seeds", f"{sizes.mean():.1f}, sd {spread:.1%}; t test {exact}")
    assert sizes.mean() == pytest.approx(exact, rel=0.05)


def test_the_search_on_a_basket_trial(report):
    start, found = time.perf_counter(), bp.find_sample_size("realistic")
    cost = f"{found.to_dict()['trials']:,} trials in {time.perf_counter() - start:.0f} s"
    report("Size of realistic", f"{found.size}, power {found.power:.3f}; {cost}")
    assert found.met


def test_what_adapting_buys(report):
    design = dataclasses.replace(bp.read_design("realistic"), adaptive=True)
    scenarios = [one for one in bp.read_scenarios("realistic") if one.name.startswith(("one", "3"))]
    table = bp.simulate(design, scenarios, 1000).adaptation()
    for row in table.query("measure != 'better_share'").itertuples():
        both = f"{row.adaptive:.3g} against {row.equal:.3g}"
        report(f"Adapting, {row.scenario}: {row.measure}", f"{both} (se {row.difference_se:.2g})")
    assert (table.query("measure == 'better_arm'")["difference"] > 0).all()
