"""Test the subpopulation that is found from a posterior, and its table of pairs."""

import numpy as np
import pytest

import basketppmx as bp
from example import read, short_fit


def test_the_table_follows_the_definitions(posterior):
    utility = bp.Utility(beta=0.1, alpha=0.5)
    finding = bp.find_subpopulation(posterior, utility)
    draws, pairs = posterior.benefit_draws().reshape(-1, 12), finding.pairs
    np.testing.assert_allclose(pairs["hazard_ratio"], np.exp(-draws.mean(axis=0)))
    np.testing.assert_allclose(
        pairs[["lower", "upper"]].T, np.percentile(draws, [2.5, 97.5], axis=0)
    )
    np.testing.assert_allclose(pairs["prob_meaningful"], (draws > 0.1).mean(axis=0))
    assert finding.prob_none == finding.prob_overall == 0
    expected = np.where(pairs["n"] >= 5, np.sqrt(pairs["n"]) * (pairs["benefit"] - 0.1), 0)
    np.testing.assert_allclose(pairs["contribution"], expected)
    assert len(finding.runners_up) == 4
    assert finding.runners_up["expected_utility"].is_monotonic_decreasing


def test_an_overall_report_gives_its_probability(patients):
    longer = patients.assign(pfs=patients["pfs"] * np.where(patients["arm"] == "targeted", 9, 1))
    finding = bp.find_subpopulation(short_fit(read(longer), warmup=300))
    assert (finding.decision, finding.selected) == ("overall", [])
    assert finding.prob_overall > 0.995
    assert "every eligible pair gains meaningfully is above 0.99" in finding.conclusion


def test_a_pair_on_one_arm_warns(patients):
    lopsided = patients.query("not (gene == 'MET' and site == 'Lung' and arm == 'standard')")
    with pytest.warns(bp.DataWarning, match=r"\(MET, Lung\) are on one arm"):
        bp.find_subpopulation(short_fit(read(lopsided)))


def test_kaplan_meier_keeps_its_last_value_past_follow_up(patients):
    patients.loc[patients["pfs"] > 6, ["pfs", "progressed"]] = 6, 0
    posterior = short_fit(read(patients))
    hazard = -np.log(1 - patients.groupby("arm")["progressed"].mean())
    with pytest.warns(bp.DataWarning, match="extrapolation"):
        found = posterior.overall_benefit(7)["km_benefit"]
    assert found == pytest.approx(np.log(hazard["standard"] / hazard["targeted"]))


def test_a_pair_with_no_events_is_never_reported(patients):
    patients.loc[patients.eval("gene == 'BRAF' and site == 'Lung'"), "progressed"] = 0
    with pytest.warns(bp.DataWarning, match=r"\(BRAF, Lung\) are censored, with no events"):
        finding = bp.find_subpopulation(short_fit(read(patients), seed=1, warmup=200))
    assert finding.not_eligible == [("BRAF", "Lung"), ("KRAS", "Breast")]
    assert finding.selected == [("PIK3CA", "Breast")]
    assert finding.pairs["contribution"][2] == 0
    one_arm_each = patients.assign(site=patients["arm"])
    with pytest.raises(bp.InputError, match="no events, or nobody on one of the arms"):
        bp.find_subpopulation(short_fit(read(one_arm_each)))


def test_the_claims_come_first_and_the_decision_follows_with_its_probability(posterior):
    finding = bp.find_subpopulation(posterior, error_rate=0.01)
    assert finding.confirmation.to_dict() == bp.confirm(posterior.trial, 0.01).to_dict()
    assert finding.conclusion.startswith(f"{finding.confirmation.conclusion} For further study")
    draws = posterior.benefit_draws()
    assert finding.prob_selected == (draws[..., [2, 9]] > 0.4).all(axis=-1).mean()
    doubtful = bp.find_subpopulation(posterior, bp.Utility(u0=1e-9, beta=1.9))
    assert doubtful.prob_selected < 0.5
    assert f"gain meaningfully is only {doubtful.prob_selected:.2f}" in doubtful.conclusion
