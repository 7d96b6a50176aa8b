"""Test the command line's options, output and errors."""

import errno
import io
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig

import pytest

import basketppmx as bp
from basketppmx._cli import main
from basketppmx._output import durable
from example import COLUMNS

OPTIONS = [word for name, value in COLUMNS.items() for word in (f"--{name}", value)]
SHORT = ["--warmup", "50", "--draws", "50"]


@pytest.fixture
def analyze(patients, tmp_path, capsys):
    def run(*options, table=patients):
        table.to_csv(tmp_path / "trial.csv", index=False)
        try:
            status = main(["analyze", str(tmp_path / "trial.csv"), *OPTIONS, *options])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_the_installed_demo_finds_the_truth(tmp_path, patients):
    command = shutil.which("basketppmx", path=sysconfig.get_path("scripts"))
    done = subprocess.run(
        [command, "demo", "--save", "demo.csv"], capture_output=True, text=True, cwd=tmp_path
    )
    assert done.returncode == 0
    claims, choice, *_ = (" ".join(one.split()) for one in done.stdout.split("\n\n"))
    assert claims.startswith(
        "A benefit is confirmed in (BRAF, Lung) (HR 0.11) and (PIK3CA, Breast)"
    )
    assert "the model picks (BRAF, Lung) and (PIK3CA, Breast); the probability" in choice
    assert len(re.findall(r"^\* ", done.stdout, re.MULTILINE)) == 2
    assert "converged" not in done.stderr
    assert "warning: u0 and u1 were never calibrated" in done.stderr
    assert (tmp_path / "demo.csv").read_text() == patients.to_csv(index=False, lineterminator="\n")


def test_the_demo_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "mine.csv").write_text("precious")
    assert main(["demo", "--save", str(tmp_path / "mine.csv")]) == 2
    assert "Give a new file name" in capsys.readouterr().err
    assert (tmp_path / "mine.csv").read_text() == "precious"


def test_json_is_strict_and_is_the_python_result(analyze, posterior):
    status, out, err = analyze("--seed", "1", "--json", "--threads", "1")
    result = json.loads(out, parse_constant=pytest.fail)
    finding = bp.find_subpopulation(posterior)
    assert status == 0
    assert "400 patients" in err
    assert result == finding.to_dict()
    assert result["selected"][0] == {"mutation": "BRAF", "tumor": "Lung"}
    assert [result[key] for key in ("model", "seed", "patients", "events")] == [
        "ppmx-structured",
        1,
        400,
        367,
    ]
    assert list(result["expected_utility"]) == ["none", "overall", "subgroups"]
    assert list(result["overall"]) == ["benefit", "lower", "upper", "km_benefit"]
    assert (
        " ".join(result["pairs"][0])
        == " ".join(finding.pairs)
        == (
            "mutation tumor n events benefit lower upper hazard_ratio prob_meaningful contribution "
            "km_benefit rhat ess"
        )
    )
    small = result["pairs"][3]
    assert (small["n"], small["km_benefit"], small["contribution"]) == (4, None, 0)


def test_a_drawn_seed_is_printed_and_repeats_the_run(analyze):
    _, out, err = analyze(*SHORT)
    assert "warning: The chains have not converged" in err
    assert analyze(*SHORT, "--seed", re.search(r"--seed (\d+)", err)[1])[1] == out


def test_options_reach_the_analysis(analyze):
    options = "--beta 9 --u0 2 --horizon 6 --covariates age=count,prior_lines --prior mean=-1"
    _, out, err = analyze(*SHORT, *options.split(), "--json")
    result = json.loads(out)
    assert (result["decision"], result["horizon"]) == ("none", 6)
    assert result["expected_utility"]["none"] == 2
    assert "age (count), prior_lines (count)" in err


def test_control_characters_stay_text(analyze, patients):
    _, out, _ = analyze(*SHORT, table=patients.replace({"Lung": "\x1b[2JLung"}))
    assert "\x1b" not in out
    assert r"\x1b[2JLung" in out


def test_a_label_outside_the_terminals_encoding(analyze, patients, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr("sys.stdout", terminal)
    assert analyze(*SHORT, table=patients.replace({"Colon": "C\u00f4lon"}))[0] == 0
    assert rb"C\xf4lon" in terminal.buffer.getvalue()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--time pfz", "Did you mean 'pfs'"),
        ("--prior mass=0", "prior's mass is 0"),
        ("--prior mas=1", "Did you mean 'mass'"),
        ("--prior mass", "mass=NUMBER"),
        ("--alpha 3", "alpha is 3"),
        ("--min-size 100", "No pair is eligible"),
        ("--chains many", "invalid int value"),
        ("--chains 0", "chains is 0"),
        ("--unknown", "unrecognized"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(analyze, options, message):
    status, out, err = analyze(*options.split())
    assert (status, out) == (2, "")
    assert re.fullmatch(f"error: .*{message}.*\n", err)


def test_calibration_options(analyze):
    assert "still the paper's" in analyze(*SHORT, "--calibrated")[2]
    assert "never calibrated" not in analyze(*SHORT, "--calibrated", "--u0", "2")[2]
    status, out, err = analyze(*SHORT, "--type-one-error", "0.5", "--permutations", "3")
    assert status == 0
    assert "from 3 permutations" in " ".join(out.split())
    assert "never calibrated" not in err
    assert "Leave out one" in analyze("--type-one-error", "0.05", "--u0", "2")[2]
    assert "Give at least 19" in analyze("--type-one-error", "0.05", "--permutations", "18")[2]


def test_a_protocols_groups_and_error_rate(analyze, patients):
    table = patients.replace("Lung", "Lung, NOS")
    groups = ["all", "mutation=KRAS,weight=2", "tumor=Lung, NOS,mutation=BRAF"]
    status, out, _ = analyze(
        *SHORT, "--json", "--error-rate", "0.01", "--groups", *groups, table=table
    )
    result = json.loads(out)
    assert (status, result["confirmation"]["error_rate"]) == (0, 0.01)
    assert [[row[key] for key in ("mutation", "tumor", "weight")] for row in result["groups"]] == [
        [None, None, 0.25],
        ["KRAS", None, 0.5],
        ["BRAF", "Lung, NOS", 0.25],
    ]
    assert result["conclusion"].startswith("A benefit is confirmed in (BRAF, Lung, NOS)")
    for words in (["--groups", "BRAF"], ["--groups", "gene=BRAF"], ["--error-rate", "5"]):
        status, out, err = analyze(*words)
        assert (status, out, err.count("error:")) == (2, "", 1)


def test_missing_words_and_incomplete_rows(analyze, patients):
    table = patients.assign(pfs=patients["pfs"].where(patients["progressed"] == 1, -999))
    table = table.replace({"Colon": "?", "MET": "99"})
    options = [*SHORT, "--missing", "-999", "--missing", "site=?,age=99"]
    status, _, err = analyze(*options, table=table)
    assert (status, "would bias the result" in err) == (2, True)
    status, _, err = analyze(*options, "--drop-incomplete", table=table)
    assert (status, "with Breast, Lung." in err, "with 99, BRAF" in err) == (0, True, True)


@pytest.mark.parametrize("lost", ["pairs.csv", "fit", "page.html", "output"])
def test_an_output_that_cannot_be_written_costs_no_other(analyze, tmp_path, monkeypatch, lost):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def whole_file(path, **options):
        return full() if path.name == lost else real(path, **options)

    real, files = durable.atomic_file, ["pairs.csv", "fit", "page.html"]
    monkeypatch.setattr(durable, "atomic_file", whole_file)
    if lost == "output":
        monkeypatch.setattr("basketppmx._cli.console.print", full, raising=False)
    monkeypatch.chdir(tmp_path)
    status, out, err = analyze(
        *SHORT, "--csv=pairs.csv", "--save-posterior=fit", "--report=page.html"
    )
    assert status == 2
    assert f"{lost}: No space left on device. Make room" in err.splitlines()[-1]
    missing = [name for name in files if not (tmp_path / name).exists()]
    if not out:
        missing.append("output")
    assert missing == [lost]


@pytest.mark.skipif(
    not os.path.exists("/dev/full"), reason="It needs a device that is always full."
)
@pytest.mark.parametrize("command", ["--help", "design", "allocate"])
def test_standard_output_on_a_full_disk(command, tmp_path):
    (tmp_path / "new.csv").write_text("patient,gene,site\nP1,BRAF,Lung\n")
    allocating = "impact2 --new new.csv --log log --mutation gene --tumor site --seed 1"
    words = [command, *allocating.split()] if command == "allocate" else [command]
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "basketppmx", *words],
            stdout=full,
            stderr=subprocess.PIPE,
            cwd=tmp_path,
            text=True,
        )
    (line,) = done.stderr.splitlines()
    assert line.startswith("error: Cannot write to standard output: No space left on device")
    logged = "The allocations are in the log" in line
    assert (done.returncode, logged) == ((1, True) if command == "allocate" else (2, False))


def test_subgroups_a_prior_of_effects_and_pseudo_patients(analyze, patients, tmp_path):
    patients[200:].assign(prior_lines=1).to_csv(tmp_path / "earlier.csv", index=False)
    options = ["--subgroups", "age=55/65,prior_lines=2", "--effect-prior", "by-tumor=0"]
    options += ["--pseudo-patients", str(tmp_path / "earlier.csv"), "--json", *SHORT]
    options += ["--groups", "variable=age,level=<55", "--save-posterior", str(tmp_path / "fit")]
    status, out, err = analyze(*options, table=patients[:200])
    found = json.loads(out)
    assert (status, found["patients"], found["pseudo_patients"]) == (0, 200, 200)
    assert [one["level"] for one in found["subgroups"]] == ["<55", "55 to <65", ">=65", "<2", ">=2"]
    assert [one["level"] for one in found["confirmation"]["subgroups"]] == ["<55"]
    assert bp.read_posterior(tmp_path / "fit").effect_prior == bp.EffectPrior(by_tumor=0)
    assert "In the pseudo-patients: Covariate 'prior_lines' is left out" in err
    for bad, message in [("age=50,65", "as age=50/65"), ("age=old", "write cut points")]:
        status, _, err = analyze("--subgroups", bad)
        assert (status, message in err) == (2, True)
