"""The examples in the docstrings and in the manual run."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import pytest

import basketppmx
import ppmx_core
from basketppmx._cli import main

ROOT = Path(__file__).parents[1]
MODULES = {
    getattr(package, name).__module__
    for package in (basketppmx, ppmx_core)
    for name in package.__all__
}


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return "".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))


def test_docstrings():
    results = [doctest.testmod(importlib.import_module(name)) for name in sorted(MODULES)]
    assert sum(result.attempted for result in results) > 10
    assert not any(result.failed for result in results)


def test_the_readme_prints_what_it_says(capsys):
    code = blocks("README.md", "python")
    exec(code, {})
    assert code.endswith(f"# {capsys.readouterr().out}")


def test_the_readmes_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    outputs = []
    for command in re.findall(
        r"^basketppmx (.*)", blocks("README.md", "sh").replace("\\\n", ""), re.M
    ):
        assert main(shlex.split(command)) == 0
        outputs.append(capsys.readouterr().out)
    demo, analysis = outputs
    assert demo == analysis


def test_the_analysis_page():
    names = {}
    exec(blocks("docs/analysis.md", "python"), names)
    assert names["finding"].decision == names["decision"].best.decision == "subgroups"


def test_the_studies_page():
    names = {}
    exec(blocks("docs/studies.md", "python"), names)
    assert names["cures"].pairs()["meaningful"].tolist() == [True, False, False]


def test_the_core_page():
    names = {}
    exec(blocks("docs/core.md", "python"), names)
    assert [names["lpml"], names["waic"]] == pytest.approx([names["loo"].elpd] * 2, abs=0.5)
    effects = names["fitted"].coefficients()["effect"].mean(axis=(0, 1))
    assert effects == pytest.approx([0, 0, 1], abs=0.4)
