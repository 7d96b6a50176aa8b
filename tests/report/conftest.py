"""Define the findings, studies and pages that the tests of reports share."""

import warnings

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
from awkward_names import FORMULA, SCRIPT
from basketppmx._cli import main
from example import COLUMNS, read, short_fit
from small_design import NULL, ONE_PAIR, OVERALL, design


@pytest.fixture(scope="session")
def finding(posterior):
    return bp.find_subpopulation(posterior)


@pytest.fixture(scope="session")
def study():
    return bp.simulate(design(), [NULL, OVERALL, ONE_PAIR], replicates=8, workers=1)


@pytest.fixture(scope="session")
def hundred_pairs():
    """Return a posterior of 100 pairs and its finding. Long names differ only in the middle."""
    genes = [f"A long name, variant {k}, of a gene" for k in range(10)]
    sites = [
        SCRIPT,
        FORMULA,
        "_x",
        *(f"A tumor type of subtype {k} with a long name" for k in range(7)),
    ]
    table = pd.MultiIndex.from_product([genes, sites, ["targeted", "standard"] * 3]).to_frame(False)
    table.columns = ["gene", "site", "arm"]
    table = table.assign(pfs=np.random.default_rng(1).lognormal(size=600), progressed=1)
    posterior = short_fit(read(table), chains=2, warmup=10, draws=10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.ConvergenceWarning)
        return posterior, bp.find_subpopulation(posterior)


@pytest.fixture(scope="session")
def analysis(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analysis")
    table = bp.example_patients().replace({"Lung": SCRIPT, "Breast": FORMULA})
    table.loc[0, "pfs"] = None
    table.to_csv(folder / "my trial.csv", index=False)
    options = [word for name, value in COLUMNS.items() for word in (f"--{name}", value)]
    options += ["--warmup", "100", "--draws", "50", "--report", str(folder / "out.html")]
    assert main(["analyze", str(folder / "my trial.csv"), *options]) == 0
    return folder / "out.html"
