"""Test one trial on the command line, from its size to its final analysis."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
from basketppmx._cli import main

DESIGN = """format = 1

[design]
mutations = ["BRAF", "KRAS"]
tumors = ["Lung"]
prevalence = { BRAF = { Lung = 1 }, KRAS = { Lung = 1 } }
priority = ["BRAF"]
max_size = 100  # A first guess.
adaptive = false
blocks = 4
efficacy = "obrien-fleming"
looks = [0.6]
groups = [{ mutation = "BRAF" }, { mutation = "KRAS" }]
horizon = 9
draws = 60
warmup = 10
utility.beta = 0.2

[[scenario]]
name = "null"
outcome = "exponential"
median = 6

[[scenario]]
name = "works"
outcome = "exponential"
median = 6
hazard_ratio = 0.5
"""
COLUMNS = "--time pfs --event event --arm arm --mutations BRAF,KRAS"


def test_from_the_size_to_the_final_analysis(tmp_path, monkeypatch, capsys):
    def run(command):
        assert main([*command.split(), "--json"]) == 0
        out, told[0] = capsys.readouterr()
        return json.loads(out)

    told = [""]
    monkeypatch.chdir(tmp_path)
    Path("design.toml").write_text(DESIGN)
    quick = "--replicates 100 --seed 1 --workers 1"
    size = run(f"size design.toml --power 0.9 --write design.toml {quick}")["size"]
    assert f"max_size = {size}  # A first guess." in Path("design.toml").read_text()

    study = run(f"simulate design.toml --out study {quick}")
    assert "warning: Some rates rest on only 100 trial(s)" in told[0]
    assert [one["stopped"] > 0.05 for one in study["stopping"]] == [False, True]
    targets = "--type-one-error 0.1 --true-positive-rate 0.5"
    utility = run(f"calibrate study {targets} --write design.toml")["utility"]
    design = bp.read_design("design.toml")
    assert (design.utility, design.calibrated) == (bp.Utility(**utility), True)
    again = run(f"summarize study --u0 {utility['u0']} --u1 {utility['u1']}")
    rates = bp.read_study("study").operating_characteristics(design.utility)
    assert [one["estimate"] for one in again["operating_characteristics"]] == pytest.approx(
        [None if np.isnan(one) else one for one in rates["estimate"]]
    )
    assert again["operating_characteristics"] != study["operating_characteristics"]

    # The therapy works far better than was planned for.
    rng, at_look = np.random.default_rng(1), int(np.ceil(0.6 * size))
    braf = rng.random(size) < 0.5
    patients = pd.DataFrame({"patient": range(1, size + 1), "BRAF": 1 * braf})
    patients["KRAS"] = 1 * (~braf | (rng.random(size) < 0.3))
    patients[:at_look].to_csv("first.csv", index=False)
    patients[at_look:].to_csv("rest.csv", index=False)
    live = f"design.toml --log trial.log {COLUMNS}"
    arms = [one["arm"] for one in run(f"allocate {live} --new first.csv --seed 1")["allocations"]]
    data = patients[:at_look].assign(arm=arms)
    times = rng.exponential(np.where(data["arm"] == "treated", 45, 9))
    for name, followed in (("interim.csv", 30), ("final.csv", 36)):
        data.assign(pfs=times.clip(max=followed), event=1 * (times < followed)).to_csv(
            name, index=False
        )

    refused = run(f"allocate {live} --new rest.csv --data interim.csv")["allocations"]
    assert {one["status"] for one in refused} == {"closed"}
    assert "Closed for efficacy: (BRAF, Lung), (KRAS, Lung)." in told[0]
    looks = run(f"look {live} --data interim.csv")["looks"]
    assert [one["confirmed"] for one in looks] == [True, True]
    assert "Every pair is closed, so the final analysis is due." in told[0]

    audit = run("verify trial.log design.toml --data interim.csv final.csv")
    assert (audit["passed"], audit["allocations"]) == (True, at_look)

    final = run(f"analyze final.csv --design design.toml --log trial.log {COLUMNS} --seed 1")
    groups = [(one["mutation"], one["n"], one["confirmed"], one["look"]) for one in final["groups"]]
    count = braf[:at_look].sum()
    assert groups == [("BRAF", count, True, 1), ("KRAS", at_look - count, True, 1)]
    assert (final["utility"], final["horizon"]) == (utility, 9)
    assert final["confirmation"]["spent"] == looks[0]["spent"]
    for text in (
        "From the design: model =",
        "Chance of the therapy: the log's",
        "Closed for efficacy",
    ):
        assert text in told[0]
    assert "calibrated" not in told[0]
