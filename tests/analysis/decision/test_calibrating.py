"""Test a decision's cautions, and the calibration of u0 by permutation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import basketppmx as bp
from basketppmx._analysis.decision import permutation
from basketppmx._data.trial import data_of
from example import read, short_fit


def trial_of(columns):
    table = pd.DataFrame(columns).assign(e=1)
    return bp.read_trial(table, time="t", event="e", arm="z", treated=1, tumor="site")


def small_trial(seed, effect=0.0):
    """Return a trial of two groups that differ in prognosis and in their share treated."""
    rng = np.random.default_rng(seed)
    site = np.arange(40) % 2
    arm = (rng.random(40) < 0.3 + 0.4 * site) * 1
    return trial_of({"t": rng.lognormal(site + effect * arm, 0.5), "z": arm, "site": site})


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(permutation, "_WARMUP", 10)
    monkeypatch.setattr(permutation, "_DRAWS", 60)


def test_arms_are_permuted_evenly_and_only_within_cells():
    trial, rng = small_trial(1), np.random.default_rng(1)
    cells = np.arange(40) % 3
    arms = np.array([permutation.permuted(data_of(trial), cells, rng) for _ in range(3000)])
    for cell in range(3):
        own = trial.treated[cells == cell]
        assert (arms[:, cells == cell].sum(axis=1) == own.sum()).all()
        assert arms[:, cells == cell].mean(axis=0) == pytest.approx(own.mean(), abs=0.045)


def test_the_type_one_error_is_the_one_asked_for(quick):
    """With the paper's model and these constants, most of these trials would claim a benefit."""
    utility, before, after = bp.Utility(u0=0.01, u1=1, beta=0.2), 0, 0
    for seed in range(60):
        posterior = short_fit(small_trial(seed), model="ppmx", seed=seed, chains=1, draws=60)
        draws, sizes = posterior.benefit_draws(), posterior.trial.pairs["n"]
        found = permutation.calibrate_by_permutation(posterior, utility, 0.25, 7)[0]
        before += bp.decide(draws, sizes, utility, 0).best.decision != "none"
        after += bp.decide(draws, sizes, found, 0).best.decision != "none"
    assert before > 40
    assert abs(after - 15) <= 3 * (60 * 0.25 * 0.75) ** 0.5


def test_a_real_effect_survives_and_threads_change_nothing(quick):
    one, two = (
        bp.find_subpopulation(short_fit(small_trial(1, 1), threads=k), type_one_error=0.2)
        for k in (1, 2)
    )
    assert one.to_dict() == two.to_dict()
    assert (one.decision, one.cautions) == ("overall", ())
    assert one.calibration == {"type_one_error": 0.2, "permutations": 199, "met": True}
    assert one.utility.u0 != 1.3
    assert "assumes fixed randomization" in " ".join(repr(one).split())


def test_constants_that_were_never_calibrated_are_pointed_out(posterior):
    assert "Caution: u0 and u1 were never calibrated" in repr(bp.find_subpopulation(posterior))
    for utility, warned in ((None, True), (bp.Utility(beta=0.2), True), (bp.Utility(u0=2), False)):
        cautions = bp.find_subpopulation(posterior, utility, calibrated=True).cautions
        for text in ("still the paper's", "never calibrated"):
            assert any(text in one for one in cautions) == warned


def test_a_model_far_from_kaplan_meier_is_pointed_out(patients, posterior):
    def cautions(fitted):
        return bp.find_subpopulation(fitted, bp.Utility(u0=2), calibrated=True).cautions

    (averaging,) = cautions(posterior)
    assert "in all patients (" in averaging
    assert "The curves themselves agree" in averaging
    (shrunk,) = cautions(short_fit(read(patients), model="ppmx", prior=bp.Prior(mass=1e9)))
    assert "(BRAF, Lung)" in shrunk
    assert "(KRAS, Colon)" not in shrunk
    assert "Try the default" in shrunk


def test_a_slight_chance_is_no_benefit_for_all(quick):
    """Each arm of each group has the same quantiles, so the effect that is seen is a set one."""
    site, arm, rank = np.indices((2, 2, 10)).reshape(3, -1)
    logs = site + 0.2 * arm + 0.5 * stats.norm.ppf((rank + 0.5) / 10)
    trial = trial_of({"t": np.exp(logs), "z": arm, "site": site})
    posterior = short_fit(trial, seed=1, warmup=100, draws=200)
    utility = bp.Utility(u1=200, beta=0.5)
    before = bp.find_subpopulation(posterior, utility)
    assert (before.decision, before.prob_overall < 0.5) == ("overall", True)
    assert "picks all patients, though the probability" in before.conclusion
    after = bp.find_subpopulation(posterior, utility, type_one_error=0.2, permutations=39)
    worth = after.expected_utility
    assert after.decision != "overall"
    assert after.utility.u1 / 2 == pytest.approx(max(worth["none"], worth["subgroups"]), rel=0.01)


def test_permutations_are_not_trusted_after_adaptive_randomization(quick, patients):
    trial = read(patients[:80].assign(p=np.linspace(0.4, 0.6, 80)), probability="p", mutation=None)
    found = bp.find_subpopulation(short_fit(trial), type_one_error=0.2, permutations=4)
    assert any("varied within pairs" in one for one in found.cautions)
