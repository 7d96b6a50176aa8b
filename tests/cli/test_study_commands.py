"""Test the commands design, simulate, calibrate and reproduce, as a user runs them."""

import json
from pathlib import Path

import pandas as pd
import pytest

import basketppmx as bp
from basketppmx._cli import main


def test_from_a_design_file_to_its_calibration(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["design", "--out", "my.toml"]) == 0
    assert main(["design", "--out", "my.toml"]) == 2
    text = (tmp_path / "my.toml").read_text().replace("adaptive = true", "adaptive = false")
    (tmp_path / "my.toml").write_text(text.replace("draws = 750", "draws = 40"))
    simulate = ["simulate", "my.toml", "--scenarios", "1,2", "--replicates", "10", "--out", "study"]
    assert main(simulate) == 0
    first = capsys.readouterr()
    assert f"Drew the seed {bp.read_study('study').seed}." in first.err
    assert max(map(len, first.out.splitlines())) <= 100
    assert main(simulate) == 0
    again = capsys.readouterr()
    assert again.out == first.out
    assert again.err.startswith("warning: Some rates rest on only 10 trial(s)")
    assert main([*simulate, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == bp.read_study("study").to_dict()

    assert main(["calibrate", "study"]) == 2
    assert "too few replicates" in capsys.readouterr().err
    targets = ["--type-one-error", "0.2", "--true-positive-rate", "0.6"]
    assert main(["calibrate", "study", "--json", *targets]) == 0
    assert json.loads(capsys.readouterr().out) == bp.calibrate("study", 0.2, 0.6).to_dict()


def test_the_papers_table(capsys):
    assert main(["reproduce", "--replicates", "5", "--seed", "1"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    rates = {tuple(line[:-3]): float(line[-3]) for line in lines[5:29]}
    assert rates["1", "TIE"] <= 0.4 < 0.6 <= rates["2", "TPR"]
    assert min(rates[name, "TSR"] for name in "356") >= 0.85
    assert rates["3,", "not", "adaptive", "TSR"] == 1
    assert ["3", "TSR", "1.000", "(0.000)", "0.87"] in lines


def test_a_grid_in_shards_is_summarized_and_replayed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = str(Path(__file__).parents[1] / "simulation/studies/format1/design.toml")
    grid = ["--grid", "futility=none,.1", "--grid", "adaptive/model=False/ppmx"]
    for shard, partial in (("0/2", True), ("1/2", False)):
        assert (
            main(["simulate", path, *grid, "--replicates", "2", "--out", "s", "--shard", shard])
            == 0
        )
        assert "basketppmx summarize s" in capsys.readouterr().err
        assert main(["summarize", "s"]) == 0
        summary = capsys.readouterr().out
        assert ("it has 2 of the 4 trials" in summary) == partial
    assert "futility=none, adaptive=false, model=ppmx" in summary
    study = bp.read_study("s").select(2)
    assert (study.design.futility, study.design.adaptive) == (0.1, False)

    name = study.trials()["scenario"][0]
    replay = ["replay", "s", "--scenario", name, "--replicate", "1", "--json"]
    assert main(replay) == 2
    assert "--design" in capsys.readouterr().err
    assert main([*replay, "--design", "2", "--save", "patients.csv"]) == 0
    expected = bp.replay(study, name, 1)
    assert json.loads(capsys.readouterr().out) == expected.to_dict()
    assert pd.read_csv("patients.csv")["time"].tolist() == pytest.approx(expected.patients["time"])
    assert main(["simulate", path, "--grid", "beta"]) == 2
