"""Test which groups are tested for a claim, and what is said of them."""

import json

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
from example import read


def trial_with(ratios, n=200):
    """Return a trial with a gene for each hazard ratio.

    The times are exponential quantiles, so the estimates are near those ratios.
    """
    quantiles = -np.log((np.arange(n // 2) + 0.5) / (n // 2))
    parts = [
        pd.DataFrame({"gene": gene, "arm": arm, "time": quantiles / ratio**arm, "event": 1})
        for gene, ratio in ratios.items()
        for arm in (0, 1)
    ]
    columns = {"time": "time", "event": "event", "arm": "arm", "treated": 1, "mutation": "gene"}
    return bp.read_trial(pd.concat(parts), **columns)


def names(confirmation):
    return list(zip(confirmation.groups["mutation"], confirmation.groups["tumor"], strict=True))


def test_the_groups_follow_the_columns_that_were_read(patients):
    genes, sites = sorted(set(patients["gene"])), sorted(set(patients["site"]))
    by_gene, by_site = [(one, None) for one in genes], [(None, one) for one in sites]
    pairs = [(gene, site) for gene in genes for site in sites if (gene, site) != ("KRAS", "Breast")]
    assert names(bp.confirm(read(patients))) == [(None, None), *by_gene, *by_site, *pairs]
    assert names(bp.confirm(read(patients, tumor=None))) == [(None, None), *by_gene]
    assert names(bp.confirm(read(patients.assign(gene="BRAF")))) == [(None, None), *by_site]
    assert names(bp.confirm(read(patients, tumor=None, mutation=None))) == [(None, None)]


def test_a_patient_with_one_label_missing_counts_under_the_other(patients):
    patients.loc[patients.query("gene == 'MET'").index[:7], "site"] = None
    groups = bp.confirm(read(patients)).groups
    assert groups.query("mutation == 'MET'")["n"].tolist()[0] == 64
    assert groups.query("mutation == 'MET'")["n"][1:].sum() == 57
    assert groups["n"][0] == 400


def test_a_mixed_group_is_claimed_on_average_and_its_part_without_benefit_is_named():
    trial = trial_with({"wild": 0.5, "mutant": 1.0})
    assert bp.confirm(trial).conclusion == (
        "A benefit is confirmed in gene = wild (HR 0.50), and on average in all patients "
        "(HR 0.72). But none is shown in gene = mutant (HR 1.00)."
    )
    assert bp.confirm(trial, groups=[(None, None)]).conclusion == (
        "A benefit is confirmed on average in all patients (HR 0.72). But none is shown in "
        "gene = mutant (HR 1.00)."
    )
    assert "But" not in bp.confirm(trial_with({"A": 0.5, "B": 0.5})).conclusion


def test_those_who_carry_no_mutation_can_be_the_part_without_benefit(patients):
    patients["BRAF"] = patients.eval("gene == 'BRAF' and site == 'Lung'")
    patients["PIK3CA"] = patients.eval("gene == 'PIK3CA' and site == 'Breast'")
    found = bp.confirm(read(patients, mutation=None, tumor=None, mutations=["BRAF", "PIK3CA"]))
    others = bp.confirm(read(patients.query("not (BRAF or PIK3CA)"), mutation=None, tumor=None))
    ratio = others.groups["hazard_ratio"][0]
    assert names(found) == found.confirmed == [(None, None), ("BRAF", None), ("PIK3CA", None)]
    assert f"none is shown in patients with no known mutation (HR {ratio:.2f})." in found.conclusion


def test_no_effect_and_harm():
    assert (
        bp.confirm(trial_with({"A": 1, "B": 1})).conclusion
        == "No benefit is confirmed in any group."
    )
    found = bp.confirm(trial_with({"A": 4, "B": 1}, 60))
    assert (found.confirmed, found.groups["harm"].tolist()) == ([], [True, True, False])
    assert found.conclusion.startswith("Harm is confirmed in gene = A (HR 4.")
    both = bp.confirm(trial_with({"A": 3, "B": 1 / 3})).conclusion
    assert both.startswith(
        "A benefit is confirmed in gene = B (HR 0.33). Harm is confirmed in gene = A"
    )


def test_a_protocols_weights_share_the_error():
    trial = trial_with({"A": 0.76, "B": 1.0})
    for weight in (1, 4, 1 / 4):
        found = bp.confirm(trial, groups={("a", None): weight, ("B", None): 1}).groups
        share, p_value = weight / (1 + weight), found["p_value"][0]
        assert found["mutation"].tolist() == ["A", "B"]
        assert found["weight"].tolist() == pytest.approx([share, 1 - share])
        # The two are independent, so this is Sidak's formula.
        expected = 1 - (1 - p_value) * (1 - p_value / weight)
        assert found["adjusted_p"][0] == pytest.approx(expected, rel=0.25)


def test_groups_of_the_same_patients_are_one_test(patients):
    found = bp.confirm(read(patients.query("(gene == 'BRAF') == (site == 'Lung')")))
    twins = found.groups.query("n == 64 and benefit > 2")
    assert (len(twins), twins["adjusted_p"].nunique(), twins["weight"].nunique()) == (3, 1, 1)
    assert "gene = BRAF" not in found.conclusion


def test_a_pair_with_no_events_or_one_arm_is_not_eligible(patients):
    patients.loc[patients.eval("gene == 'MET' and site == 'Colon'"), "progressed"] = 0
    patients.loc[patients.eval("gene == 'MET' and site == 'Lung'"), "arm"] = "targeted"
    found = bp.confirm(read(patients))
    assert [one for one in names(found) if one[0] == "MET"] == [("MET", None), ("MET", "Breast")]
    text = " ".join(repr(found).split())
    assert "Not eligible, with no events: (MET, Colon)." in text
    assert "Not eligible, with nobody on one of the arms: (MET, Lung)." in text
    assert "28 patient(s) add nothing" in text
    alone = bp.confirm(read(patients), groups=[("MET", "Colon")])
    assert alone.conclusion.endswith("any group of the protocol, since none could be tested.")
    assert (alone.confirmed, len(alone.groups)) == ([], 0)
    assert "Not eligible, with no events" in " ".join(repr(alone).split())


def test_a_mutation_that_cannot_be_tested_has_no_estimate(patients):
    patients.loc[patients["gene"] == "MET", "progressed"] = 0
    found = bp.confirm(read(patients, tumor=None))
    row = json.loads(json.dumps(found.to_dict(), allow_nan=False))["groups"][3]
    keys = ("mutation", "benefit", "p_value", "adjusted_p", "weight")
    assert [row[key] for key in keys] == ["MET", None, 1, 1, 0]


def test_a_seed_repeats_and_a_close_verdict_gets_more_draws_and_is_flagged():
    trial = trial_with({"A": 0.75, "B": 1.0})
    first = bp.confirm(trial, 0.3)
    assert first.to_dict() == bp.confirm(trial, 0.3).to_dict()
    assert first.to_dict()["groups"] != bp.confirm(trial, 0.3, seed=2).to_dict()["groups"]
    rate = bp.confirm(trial, first.groups["adjusted_p"][1]).groups["adjusted_p"][1]
    close = bp.confirm(trial, rate)
    assert close.to_dict()["rerandomizations"] >= 5 * first.to_dict()["rerandomizations"]
    assert "Another seed may change the verdict on gene = A." in close.conclusion


def test_a_tiny_error_rate_can_still_confirm():
    assert ("A", None) in bp.confirm(trial_with({"A": 0.1, "B": 1}, 60), 0.001).confirmed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error_rate": 5}, "error_rate is 5. Give a number from 0.0001 to 0.5"),
        ({"error_rate": 0}, "error_rate is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"min_size": 0}, "min_size is 0"),
        ({"groups": []}, "groups is empty"),
        ({"groups": "BRAF"}, "groups is 'BRAF'"),
        ({"groups": ("BRAF", None)}, "groups has 'BRAF'"),
        ({"groups": [("BRAFF", None)]}, "no mutation 'BRAFF'. Did you mean 'BRAF'"),
        ({"groups": [("BRAF", None), ("braf", None)]}, "twice"),
        ({"groups": [(None, "Lung")]}, "no column of them was read"),
        ({"groups": [{"gene": "BRAF"}]}, "no key 'gene'"),
        ({"groups": {("BRAF", None): 0}}, "The weight of"),
    ],
)
def test_what_is_refused(options, message, patients):
    with pytest.raises(bp.InputError, match=message):
        bp.confirm(read(patients, tumor=None), **options)
