"""The examples in the docstrings and in the manual run."""

import doctest
import importlib
import re
import shlex
from itertools import chain
from pathlib import Path

import pytest

import basketppmx
import ppmx_core
from basketppmx import plots
from basketppmx._cli import main
from basketppmx._cli.parser import build_parser

ROOT = Path(__file__).parents[1]
MODULES = {
    getattr(package, name).__module__
    for package in (basketppmx, ppmx_core)
    for name in package.__all__
} | {"basketppmx.plots"}
PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted(ROOT.glob("docs/*.md")))]
# The manual's commands run as written, but for these.
SHORTER = {
    "simulate": "--replicates 2 --workers 1",
    "size": "--replicates 100 --workers 1",
    "reproduce": "--replicates 1",
    "calibrate": "--type-one-error 0.5 --true-positive-rate 0.5",
    "--family-wise-error": "--family-wise-error 0.5",
    "analyze": "--warmup 20 --draws 20",
}


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return "".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))


def test_docstrings():
    results = [doctest.testmod(importlib.import_module(name)) for name in sorted(MODULES)]
    assert sum(result.attempted for result in results) > 10
    assert not any(result.failed for result in results)


def commands(page, language):
    text = blocks(page, language).replace("\\\n", "")
    return [shlex.split(one, comments=True) for one in re.findall(r"^basketppmx (.*)", text, re.M)]


@pytest.fixture(autouse=True)
def _quicker(posterior, tmp_path, monkeypatch):
    """Run each example in a temporary folder, and reuse one fit of the demo."""

    def fit(trial, *arguments, real=basketppmx.fit, **settings):
        usual = {"seed": 1, "prior": basketppmx.Prior(), "effect_prior": basketppmx.EffectPrior()}
        if not arguments and usual | settings == usual and repr(trial) == repr(posterior.trial):
            return posterior
        return real(trial, *arguments, **settings)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(basketppmx, "fit", fit)


# What each page's Python leaves behind.
EXPECTED = {
    "README.md": lambda names: names["finding"].conclusion.startswith(
        re.findall(r"\n# (.*) \.\.\.", blocks("README.md", "python"))[0]
    ),
    "docs/analysis.md": lambda names: names["decision"].best.decision == "subgroups",
    "docs/claims.md": lambda names: (
        names["confirmation"].confirmed[:2] == [(None, None), ("BRAF", None)]
    ),
    "docs/cluster.md": lambda names: len(names["trials"]) == 3,
    "docs/core.md": lambda names: (
        [names["lpml"], names["waic"]] == pytest.approx([names["loo"].elpd] * 2, abs=0.5)
        and names["fitted"].coefficients()["effect"].mean(axis=(0, 1))
        == pytest.approx([0, 0, 1], abs=0.4)
    ),
    "docs/endpoints.md": lambda names: (
        names["finding"].confirmation.confirmed[-1] == (None, "NSCLC")
    ),
    "docs/estimators.md": lambda names: names["scores"].mean() > 0.4,
    "docs/input.md": lambda names: names["trial"].event.tolist() == [True, False, False],
    "docs/live.md": lambda names: names["result"]["probability"][0] > 0.6,
    "docs/planning.md": lambda names: (
        names["result"].scenario == "BRAF"
        and basketppmx.read_design("design.toml") == names["result"].design
    ),
    "docs/reports.md": lambda names: Path("curves.pdf").stat().st_size > 1000,
    "docs/studies.md": lambda names: names["cures"].pairs()["meaningful"].tolist() == [1, 0, 0],
}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python(page):
    names = {}
    exec(blocks(page, "python"), names)
    assert EXPECTED[page](names)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page, "sh") and "walkthrough" not in page]
)
def test_commands(page):
    for words in commands(page, "sh"):
        shorter = (SHORTER.get(word, "").split() for word in words)
        assert main([*words, *chain.from_iterable(shorter)]) == 0


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page, "bash")])
def test_commands_that_need_a_readers_own_files_parse(page):
    for words in commands(page, "bash"):
        assert build_parser().parse_args(words).command[1] == words[0]


def test_links_lead_somewhere():
    for page in PAGES:
        text = (ROOT / page).read_text(encoding="utf-8")
        for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", text):
            target = (ROOT / page).parent / name if name else ROOT / page
            assert target.exists(), (page, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
                slugs = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
                assert anchor in slugs, (page, anchor)


def test_the_api_page_has_every_public_name():
    named = set(
        re.findall(
            r"`(\w+)", (ROOT / "docs/api.md").read_text() + (ROOT / "docs/reports.md").read_text()
        )
    )
    assert {*basketppmx.__all__, *ppmx_core.__all__, *plots.__all__} <= named
