"""Whatever a release offered is still offered. The record of a release is never rewritten."""

import argparse
import dataclasses
import json
from pathlib import Path

import pytest

import basketppmx as bp
from basketppmx._cli import main
from public_surface import (
    ChangedDefault,
    arguments,
    breaks,
    changed_defaults,
    commands,
    default_text,
    described,
    surface,
    unannounced,
)

TESTS = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_bytes()) for path in TESTS.glob("releases/*.json")}

# A default may change only if it is listed here, and docs/upgrading.md names its argument. An entry
# reads ChangedDefault("basketppmx.fit", "chains", old="4", new="2").
CHANGED_DEFAULTS = []


@pytest.fixture(scope="module")
def current():
    return surface()


def test_every_release_keeps_its_names_arguments_and_flags(current):
    found = {release: list(breaks(record, current)) for release, record in RELEASES.items()}
    assert found == {release: [] for release in (*found, "94b6e9f", "0254604")}


def test_no_default_changes_unannounced(current):
    changes = [one for record in RELEASES.values() for one in changed_defaults(record, current)]
    upgrading = (TESTS.parent / "docs" / "upgrading.md").read_text(encoding="utf-8")
    assert list(unannounced(changes, CHANGED_DEFAULTS, upgrading)) == []


def test_analyze_takes_every_choice_that_a_release_offered(tmp_path, capsys):
    """The surface reads choices from docstrings, which alone would not show that they work."""
    prefix = "$ basketppmx analyze: "
    offered = {name for record in RELEASES.values() for name in record if name.startswith(prefix)}
    assert offered
    for name in sorted(offered):
        flag, choice = name.removeprefix(prefix).split(" may be ")
        order = choice if flag == "--date-order" else "ymd"
        rows = ["arm,start,end,died,size"]
        for day in range(1, 21):
            start, end = (
                "/".join({"d": f"{day:02}", "m": "03", "y": year}[part] for part in order)
                for year in ("2020", str(2021 + day % 3))
            )
            rows.append(f"{day % 2},{start},{end},1,{day}")
        (table := tmp_path / "trial.csv").write_text("\n".join(rows), encoding="utf-8")
        outcome = "--measure size" if flag == "--better" else "--start start --end end --event died"
        options = f"{outcome} --arm arm --treated 1 --seed 1 --chains 1 --warmup 5 --draws 20"
        status = main(["analyze", str(table), *options.split(), flag, choice])
        assert status == 0, capsys.readouterr().err


@pytest.mark.parametrize(
    ("changed", "faults"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, c=2, d=3, *, e=4: 0, []),
        (lambda a, b=1: 0, ["f: c is gone"]),
        (lambda a, b, *, c=2: 0, ["f: b is now needed"]),
        (lambda a, b=1, *, c=2, d: 0, ["f: d is now needed"]),
        (lambda a, d=3, b=1, *, c=2: 0, ["f: the arguments by position have changed"]),
        (lambda a, *, b=1, c=2: 0, ["f: the arguments by position have changed"]),
        (
            lambda a, /, b=1, *, c=2: 0,
            ["f: the arguments by position have changed", "f: a is gone", "f: /a is now needed"],
        ),
    ],
)
def test_only_a_change_that_breaks_a_call_is_a_fault(changed, faults):
    released = {"f": arguments(lambda a, b=1, *, c=2: 0)}
    assert list(breaks(released, {"f": arguments(changed), "new": None})) == faults


def test_a_lost_name_and_a_method_that_has_become_an_attribute_are_faults():
    found = breaks({"f": None, "g": [[], []]}, {"g": None})
    assert list(found) == ["f is gone", "g is called in another way"]


def test_a_record_without_defaults_is_checked_for_its_arguments_alone():
    released = {"f": [["a", "b="], []]}
    current = {"f": arguments(lambda a, b=5: 0)}
    assert [*breaks(released, current), *changed_defaults(released, current)] == []
    assert list(breaks(released, {"f": arguments(lambda a, b: 0)})) == ["f: b is now needed"]


@pytest.mark.parametrize(
    ("changed", "found"),
    [
        (lambda a=0, b=1, *, c="x=y", d=3: 0, []),
        (lambda a, b=2, *, c="x=y": 0, [("f", "b", "1", "2")]),
        (lambda a, b=True, *, c="x=y": 0, [("f", "b", "1", "True")]),
        (lambda a, b=None, *, c="": 0, [("f", "b", "1", "None"), ("f", "c", "'x=y'", "''")]),
    ],
)
def test_a_changed_default_is_found(changed, found):
    released = {"f": arguments(lambda a, b=1, *, c="x=y": 0)}
    assert list(changed_defaults(released, {"f": arguments(changed)})) == found


def test_a_default_that_a_factory_makes_is_compared():
    def design(factory):
        field = ("utility", object, dataclasses.field(default_factory=factory))
        return described("Design", dataclasses.make_dataclass("Design", [field]))

    found = changed_defaults(design(bp.Utility), design(lambda: bp.Utility(beta=0.2)))
    assert list(found) == [("Design", "utility", "Utility()", "Utility(beta=0.2)")]


def test_a_change_planted_in_the_package_is_found(monkeypatch):
    monkeypatch.setitem(bp.fit.__kwdefaults__, "chains", 3)
    monkeypatch.setattr(bp.fit, "__doc__", bp.fit.__doc__.replace(', "ppmx"}', "}"))
    monkeypatch.delattr("basketppmx.estimators.PPMxSurvival.predict_survival")
    released, planted = RELEASES["0254604"], surface()
    assert ("basketppmx.fit", "chains", "4", "3") in changed_defaults(released, planted)
    assert list(breaks(released, planted)) == [
        "$ basketppmx analyze: --model may be ppmx is gone",
        "basketppmx.estimators.PPMxSurvival.predict_survival is gone",
        "basketppmx.fit: model may be ppmx is gone",
    ]


def command(**options):
    parser = argparse.ArgumentParser(argument_default=argparse.SUPPRESS)
    parser.add_argument("--rate", **options)
    return commands("run", parser)


@pytest.mark.parametrize(
    ("options", "new"),
    [
        ({"help": "reworded (default: 0.05)"}, []),
        ({"help": "default 0.1"}, ["0.1"]),
        ({"help": "low (the default) or high"}, ["low"]),
        ({"help": "default 0.05", "default": 0.2}, ["0.2"]),
        ({}, ["unset"]),
    ],
)
def test_a_changed_default_of_a_flag_is_found(options, new):
    found = changed_defaults(command(help="the rate (default 0.05)"), command(**options))
    assert list(found) == [("$ run", "--rate", "0.05", one) for one in new]


def test_a_lost_choice_of_a_flag_is_a_fault():
    found = breaks(command(choices=["low", "high"]), command(choices=["low", "middle"]))
    assert list(found) == ["$ run: --rate may be high is gone"]


CHANGE = ChangedDefault("f", "seed", old="1", new="2")


@pytest.mark.parametrize(
    ("listed", "upgrading", "endings"),
    [
        ([CHANGE], "`seed` is now 2.", []),
        ([CHANGE], "Give `seed=1`.", []),
        ([], "`seed` is now 2.", ["is not listed"]),
        ([CHANGE], "The seed and `seeds` differ.", ["is not in docs/upgrading.md"]),
        (
            [CHANGE._replace(new="3")],
            "`seed` is now 3.",
            ["is not listed", "is listed but has not changed so"],
        ),
    ],
)
def test_a_change_must_be_listed_with_its_values_and_documented(listed, upgrading, endings):
    faults = unannounced([CHANGE], listed, upgrading)
    assert [fault.rpartition(", ")[2] for fault in faults] == endings


@pytest.mark.parametrize(("kind", "value", "text"), [(str, "a", "'a'"), (float, 0.5, "0.5")])
def test_the_text_of_a_default_hides_a_private_class(kind, value, text):
    private = type("_Private", (kind,), {"__repr__": lambda _: "_Private()"})
    assert default_text({"key": (private(value),)}) == f"{{'key': [{text}]}}"


def test_a_default_with_no_stable_text_is_refused():
    with pytest.raises(TypeError, match="no stable text"):
        default_text(object())
