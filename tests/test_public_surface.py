"""Whatever a release offered is still offered. The record of a release is never rewritten."""

import json
from pathlib import Path

import pytest

from public_surface import arguments, breaks, surface

RELEASES = Path(__file__).parent / "releases"


def test_every_release_keeps_its_names_arguments_and_flags():
    current = surface()
    found = {
        path.stem: list(breaks(json.loads(path.read_bytes()), current))
        for path in RELEASES.glob("*.json")
    }
    assert found == {release: [] for release in (*found, "94b6e9f")}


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
