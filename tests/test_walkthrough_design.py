"""The walk-through of a trial's design runs as written, and prints what it quotes."""

import re

import pandas as pd
import pytest

import basketppmx as bp
from walkthroughs import ROOT, misquoted, run_page, shape

PAGE = "docs/walkthrough-design.md"
TEXT = (ROOT / PAGE).read_text(encoding="utf-8")
SIZE = int(re.search(r"^(\d+) patients give a power", TEXT, re.M)[1])
U0, U1 = re.search(r"^Use u0 = (\S+) and u1 = (\S+)\.$", TEXT, re.M).groups()
# So few trials find another size and other constants. Those go to files of their own, and the
# design starts with the page's, so that the live trial is the one that the page quotes.
QUICKER = {
    "max_size = 200": f"max_size = {SIZE}\nutility.u0 = {U0}\nutility.u1 = {U1}\ncalibrated = true",
    "--seed 1 --write design.toml": "--seed 1 --replicates 100 --workers 1 --write sized.toml",
    "--replicates 1000 --seed 1": "--replicates 40 --workers 1 --seed 1",
    "--type-one-error 0.05": "--type-one-error 0.2",
    "0.9 --write design.toml": "0.7 --write calibrated.toml",
    "--replicates 1000 --seed 2": "--replicates 4 --workers 1 --seed 2",
}


def test_the_page_from_the_size_to_the_final_analysis(tmp_path):
    steps, folder = run_page(PAGE, tmp_path, QUICKER), tmp_path / "build/design"

    def step(command):
        return next(one for one in steps if f"basketppmx {command} " in one.commands)

    for one in steps:
        for quote in one.quotes:
            assert misquoted(shape(quote), shape(one.printed)) == []
    live = steps[steps.index(step("allocate")) : steps.index(step("analyze"))]
    exact = [(quote, one.printed) for one in live for quote in one.quotes]
    exact.append((step("analyze").quotes[0], step("analyze").printed))
    assert len(exact) == 5
    assert [line for pair in exact for line in misquoted(*pair)] == []

    assert bp.read_design(folder / "sized.toml").max_size == pytest.approx(SIZE, rel=0.3)
    assert bp.read_design(folder / "calibrated.toml").utility.u0 != float(U0)
    assert "permuted blocks of 4" in (folder / "protocol.html").read_text(encoding="utf-8")

    assert f"The log passes: all {SIZE} allocations" in step("verify").printed
    final = pd.read_csv(folder / "final.csv")
    lead = (final["arm"] == "treated").map({True: 1, False: -1})
    assert lead.groupby([final["gene"], final["site"]]).cumsum().abs().max() == 2  # Half a block.

    analysis = " ".join(step("analyze").printed.split())
    assert "warning" not in analysis
    assert "picks (BRAF, Breast), (BRAF, Colon) and (BRAF, Lung);" in analysis
    assert "confirmed on average in gene = BRAF" in (folder / "report.html").read_text("utf-8")
