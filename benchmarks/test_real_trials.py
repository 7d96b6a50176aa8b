"""Fit published trials, and report the results beside their plain estimates.

The data have licenses of their own, and are not in the repository. REAL_TRIALS names a folder of
CSV files with the names and columns below. docs/validation.md gives each one's source.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import basketppmx as bp

pytestmark = [
    pytest.mark.skipif("REAL_TRIALS" not in os.environ, reason="Set it to the data's folder."),
    pytest.mark.filterwarnings("ignore::basketppmx.DataWarning"),
]
# By file: the time, event, arm and treated arm; the groups; and the covariates.
TIMES = {
    "colon_death": (
        ("time", "status", "rx", "Lev+5FU"),
        {"tumor": "sex"},
        ["age", "nodes", "differ"],
    ),
    "myeloid": (("futime", "death", "trt", "B"), {"tumor": "sex"}, ["flt3"]),
    "panitumumab_kras": (("pfs_days", "pfs_event", "TRT_C", 1), {"mutation": "KRAS_C"}, []),
    "shiva": (
        ("pfs_days", "pfs_event", "bras.f", "MTA"),
        {"mutation": "pathway.f"},
        ["agerand", "tt_Lnum", "sex.f"],
    ),
    "veteran": (
        ("time", "status", "trt", 2),
        {"tumor": "celltype"},
        ["karno", "age", "diagtime", "prior"],
    ),
    "checkmate057_os": (("months", "event", "treated", 1), {}, []),
}
SUMMIT = {"mutation": "gene", "tumor": "tumor"}
CHANGE = {"measure": "change_pct", "better": "lower", "reference": 0}
COUNTS = {"response": "responders"}
OTHERS = [
    ("vemurafenib_counts", COUNTS | {"size": "evaluable", "tumor": "baskets", "reference": 0.15}),
    ("imatinib_sarcoma_counts", COUNTS | {"size": "n", "tumor": "subtype", "reference": 0.1}),
    ("summit_neratinib_patients", SUMMIT | {"response": "response", "reference": 0.1}),
    ("summit_neratinib_patients", SUMMIT | CHANGE),
    (
        "summit_neratinib_patients",
        SUMMIT | {"time": "pfs_months", "censored": "ongoing", "reference": 2},
    ),
    ("larotrectinib_tumor_change", CHANGE | {"tumor": "tumor"}),
    ("indo_rct", {"response": "pancreatitis", "better": "lower", "arm": "treated", "treated": 1}),
]


def read(name, **columns):
    return bp.read_trial(pd.read_csv(Path(os.environ["REAL_TRIALS"], f"{name}.csv")), **columns)


def kaplan_meier(trial, horizon):
    """Format the Kaplan-Meier estimate of the benefit at `horizon`, with Greenwood's error."""
    hazards, variance = [], 0
    for arm in (~trial.treated, trial.treated):
        time, event = trial.time[arm], trial.event[arm]
        days, deaths = np.unique(time[event & (time <= horizon)], return_counts=True)
        at_risk = (time >= days[:, None]).sum(axis=1)
        hazards.append(-np.log1p(-deaths / at_risk).sum())
        variance += (deaths / at_risk / (at_risk - deaths)).sum() / hazards[-1] ** 2
    return f"{np.log(hazards[0] / hazards[1]):.2f} ({np.sqrt(variance):.2f})"


def cox(confirmation):
    everyone = confirmation.groups.iloc[0]
    error = (everyone["upper"] - everyone["benefit"]) / stats.norm.isf(0.025)
    return f"{everyone['benefit']:.2f} ({error:.2f})"


def estimate(posterior):
    assert posterior.converged
    return "{benefit:.2f} ({lower:.2f} to {upper:.2f})".format_map(posterior.overall_benefit())


@pytest.mark.parametrize("name", TIMES)
def test_times(name, report):
    outcome, groups, covariates = TIMES[name]
    columns = dict(zip(("time", "event", "arm", "treated"), outcome, strict=True)) | groups
    trial = read(name, **columns)
    posterior, confirmation = bp.fit(trial, seed=1), bp.confirm(trial, seed=1)
    print(confirmation)
    report(f"{name}: Kaplan-Meier", kaplan_meier(trial, posterior.horizon))
    report("- Cox", cox(confirmation))
    report("- the default model", estimate(posterior))
    if covariates:
        trial = read(name, covariates=covariates, **columns)
        report("- with covariates: Cox", cox(bp.confirm(trial, seed=1)))
        for model in ("ppmx-structured", "ppmx-effects", "ppmx"):
            report(f"- with covariates: {model}", estimate(bp.fit(trial, model, seed=1)))


@pytest.mark.parametrize(("name", "columns"), OTHERS)
def test_other_endpoints(name, columns):
    posterior = bp.fit(read(name, **columns), seed=1)
    finding = bp.find_subpopulation(posterior)
    print(f"\n{name}\n{finding.conclusion}\n{finding.pairs.round(3).to_string()}")
    print(finding.overall, finding.alike, sep="\n")
    assert posterior.converged
