"""Test reports as an HTML parser sees them."""

import dataclasses
import hashlib
import json
import shlex

import pandas as pd
import pytest

import basketppmx as bp
from awkward_names import FORMULA, SCRIPT
from basketppmx._cli import main
from basketppmx._report.pages import study_sections
from basketppmx._simulation import reproduction
from report_pages import Page
from small_design import NULL, design


def test_an_analysis_opens_with_its_conclusion_and_can_be_run_again(analysis, capsys):
    page = Page(analysis.read_text(encoding="utf-8"))
    assert page.texts["h2"][-3:-1] == ["Warnings", "To run it again"]
    assert page.texts["p"][0].startswith(f"A benefit is confirmed in (BRAF, {SCRIPT}) (HR 0.11)")
    assert f"picks (BRAF, {SCRIPT}) and (PIK3CA, {FORMULA});" in page.texts["p"][1]
    assert "have not converged" in page.texts["p"][1]
    assert SCRIPT in page.pictures[1]
    assert FORMULA in page.pictures[1]
    for warning in ("have not converged after 150", "never calibrated", "1 row(s) with no 'pfs'"):
        assert any(warning in item for item in page.texts["li"])
    assert (
        hashlib.sha256(analysis.with_name("my trial.csv").read_bytes()).hexdigest()
        in page.texts["td"]
    )
    words = shlex.split(page.texts["pre"][0])
    del words[words.index("--report") : words.index("--report") + 2]
    assert main([*words[1:], "--json"]) == 0
    row = page.texts["td"].index("Overall")
    assert (
        page.texts["td"][row + 5]
        == f"{json.loads(capsys.readouterr().out)['overall']['benefit']:.2f}"
    )


def test_a_study_holds_its_design_file(tmp_path):
    plan = design(
        tumors=[SCRIPT, FORMULA], sizes={"A": {SCRIPT: 40, FORMULA: 40}}, excluded=[("B", SCRIPT)]
    )
    scenario = bp.Scenario(
        name=SCRIPT + FORMULA, sigma=0.3, tumor_effects={SCRIPT: 1}, dropout_rate=0
    )
    study = bp.simulate(plan, scenario, 4)
    bp.write_report(study, tmp_path / "out.html")
    page = Page((tmp_path / "out.html").read_text(encoding="utf-8"))
    rate = study.operating_characteristics()["estimate"][0]
    assert f"reports each of them in {rate:.0%} of trials" in page.texts["p"][1]
    assert len(page.pictures) == 7
    assert all(SCRIPT in one and FORMULA in one for one in page.pictures[1:5])
    assert "Some rates rest on only 4 trial(s)" in " ".join(page.texts["li"])
    (tmp_path / "again.toml").write_text(page.texts["pre"][0], encoding="utf-8")
    assert bp.read_design(tmp_path / "again.toml") == plan
    assert bp.read_scenarios(tmp_path / "again.toml") == [scenario]


@pytest.mark.parametrize(
    "grid", [None, {"blocks": [2, 4], "efficacy/looks": [("pocock", 0.5), (None, None)]}]
)
def test_a_studys_page_is_a_protocol_whose_command_gives_the_same_trials(
    grid, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    rules = {"efficacy": "pocock", "looks": [0.5], "error_rate": 0.025, "groups": [(None, None)]}
    plan = design(
        **rules, blocks=4, cap=35, priority=["B"], futility=0.02, accrual_rate=7, follow_up=3
    )
    works = bp.Scenario(name="works", outcome="exponential", hazard_ratio={"A": {"x": 0.4}})
    study = bp.simulate(plan, [NULL, works], 2, seed=7, grid=grid)
    bp.write_report(study, "out.html", time_unit="months")
    page = Page((tmp_path / "out.html").read_text(encoding="utf-8"))
    assert page.texts["h2"][:3] == ["The design", "The scenarios", "Evidence"]
    for sentence in (
        "counts in that pair alone: B, A.",
        "The first 40 patients are randomized 1:1 to the therapy or control, in permuted blocks of "
        "4",
        "kept between 0.1 and 0.9.",
        "looks for efficacy after 40 patients",
        "its probability of a meaningful benefit is below 0.02.",
        "at most 0.025, over all looks.",
        "works: Outcomes are exponential. The hazard ratio is 0.4 in (A, x).",
        "The therapy has no effect.",
        "Simulate 2,000 or more.",
        "at a rate of 7 per month.",
        "The trial ends 3 months after its last patient enters.",
    ):
        assert sentence in " ".join(page.texts["li"])
    assert {"30 (cap 35)", "0.016 (z 2.16)", "0.014 (z 2.20)"} <= set(page.texts["td"])
    assert {"Look by look", "What adaptive randomization bought"} <= set(page.texts["caption"])
    assert "Replicate 0 of scenario works, with seed 7" in " ".join(page.texts["p"])
    (tmp_path / "design.toml").write_text(page.texts["pre"][0], encoding="utf-8")
    assert main([*shlex.split(page.texts["pre"][1])[1:], "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == study.to_dict()


def test_the_page_of_a_size(tmp_path):
    plan = bp.Design(
        mutations=["A"],
        tumors=[SCRIPT],
        sizes={"A": {SCRIPT: 9}},
        endpoint="response",
        reference=0.15,
    )
    found = bp.find_sample_size(
        plan, bp.Scenario(name=FORMULA, outcome="binary", rates=0.4), replicates=100, workers=1
    )
    bp.write_report(found, tmp_path / "out.html")
    page = Page((tmp_path / "out.html").read_text(encoding="utf-8"))
    assert page.texts["p"][0].startswith("22 patients give a power of 0.8")
    assert f"Power in scenario {FORMULA}" in page.pictures[0]
    assert "It is compared with a rate of 0.15." in " ".join(page.texts["li"])


def test_a_calibration_a_grid_and_an_empty_study(study, tmp_path):
    empty = bp.simulate(design(), NULL, 1, out=tmp_path / "empty", shard="1/9")
    grid = bp.simulate(design(), NULL, 1, grid={"beta": [0.2, 0.4]})
    for result, opening, pictures in [
        (calibration := bp.calibrate(study, 0.5, 0.5), calibration.conclusion, 2),
        (grid, "The design was tried in 2 forms", 1),
        (empty, "The design was tried in 0 simulated trials.", 3),
    ]:
        bp.write_report(result, tmp_path / "out.html")
        page = Page((tmp_path / "out.html").read_text(encoding="utf-8"))
        assert (page.texts["p"][0][: len(opening)], len(page.pictures)) == (opening, pictures)


def test_the_reproduction_names_the_rates_that_are_worse_than_published(tmp_path, monkeypatch):
    brief = dataclasses.replace(bp.read_design("impact2"), draws=8, warmup=0, cohort_size=300)
    table = pd.DataFrame({"scenario": "3", "measure": ["TSR", "FSR", "FNR", "TPR", "Treated"]})
    table = table.assign(estimate=[0.9, 0.9, 0.52, 0.4, 0], se=0.01, published=0.5)
    monkeypatch.setattr(reproduction, "read_file", lambda name: (brief, bp.read_scenarios(name)))
    monkeypatch.setattr(reproduction.Reproduction, "table", lambda self: table)
    monkeypatch.setattr(study_sections, "_evidence", lambda *_: [])
    assert main(["reproduce", "--replicates", "1", "--report", str(tmp_path / "out.html")]) == 0
    page = Page((tmp_path / "out.html").read_text(encoding="utf-8"))
    assert page.texts["p"][0].startswith("2 of the paper's 4 rates")
    assert page.texts["p"][0].endswith("These are worse: FSR in scenario 3; TPR in scenario 3.")
    assert "--seed" in page.texts["pre"][0]


def test_results_in_a_notebook(hundred_pairs, study):
    posterior, finding = hundred_pairs
    assert {SCRIPT, FORMULA} <= set(Page(finding._repr_html_()).texts["td"])
    assert "mathjax_ignore" in finding._repr_html_()
    assert any(SCRIPT in item for item in Page(posterior.trial._repr_html_()).texts["li"])
    assert "Error rates of the decision" in Page(study._repr_html_()).texts["caption"]


def test_what_is_refused(finding, hundred_pairs, study, tmp_path, capsys):
    (path := tmp_path / "mine.html").write_text("precious")
    for arguments, message in [
        ((study, path), "exists, and is no report"),
        ((finding, tmp_path / "new"), "needs the posterior"),
        ((finding, tmp_path / "new", hundred_pairs[0]), "needs the posterior"),
        ((study.pairs(), tmp_path / "new"), "Give a Finding, Study"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            bp.write_report(*arguments)
    assert main(["reproduce", "--report", str(tmp_path / "absent" / "out.html")]) == 2
    assert "there is no folder" in capsys.readouterr().err
    assert [one.read_text() for one in tmp_path.iterdir()] == ["precious"]
