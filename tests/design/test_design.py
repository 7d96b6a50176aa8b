"""Test designs, scenarios and the file that holds them."""

import dataclasses
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import basketppmx as bp
from basketppmx._design.file import built_in_text
from small_design import AT_RANDOM, SMALL, design

TEXT = built_in_text("impact2")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cohort_sise": 5}, "no key 'cohort_sise'. Did you mean 'cohort_size'"),
        ({"utility": {"bta": 0.2}}, "utility: There is no key 'bta'. Did you mean 'beta'"),
        ({"utility": {"beta": -1}}, "utility: beta is -1"),
        ({"prior": 3}, "prior: Give a table"),
        ({"run_in": "40"}, "run_in is '40'. Give a whole number"),
        ({"run_in": True}, "run_in is True"),
        ({"run_in": 80}, "run_in is 80, which leaves no interim"),
        ({"p0": 1.5}, "p0 is 1.5. It should be less than or equal to 1"),
        ({"p0": 0.8, "p1": 0.2}, "Give p0 <= p1"),
        ({"horizon": float("nan")}, "horizon is nan"),
        ({"mutations": "AB"}, "mutations is 'AB'. Give a list"),
        ({"mutations": {"A", "B"}}, "mutations is .*. Give a list"),
        ({"mutations": ["A", "B", "a "]}, "mutations has 'a' 2 times"),
        ({"tumors": ["x", "y", " "]}, r"tumors\[2\] is ' '. A name cannot be empty"),
        ({"sizes": {"A": {"x": -1}}}, "sizes.A.x is -1"),
        ({"sizes": {"A": {"z": 9}}}, "sizes.A: There is no tumor 'z'"),
        ({"sizes": {"C": {"x": 9}}}, "sizes: There is no mutation 'C'"),
        ({"sizes": {"A": {"x": 50, "x ": 60}}}, "sizes.A is .* Name each once"),
        ({"sizes": None}, "Give either sizes"),
        ({"sizes": {}}, "sizes leaves no pair"),
        ({"max_size": 81}, "max_size is 81, but the sizes .* add up to 80"),
        (AT_RANDOM | {"max_size": None}, "max_size is missing"),
        (AT_RANDOM | {"prevalence": {"A": {"x": 1, "y": 1e-9}}}, "prevalence gives a pair under"),
        ({"excluded": [("x", "A")]}, "excluded: There is no mutation 'x'"),
        ({"utility": {"min_size": 31}}, "utility.min_size is 31, and no pair is that large"),
        ({"model": "ppm"}, "model: There is no model 'ppm'"),
    ],
)
def test_bad_designs(changes, message):
    with pytest.raises(bp.InputError, match=message):
        design(**changes)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "sigma is missing"),
        ({"sigma": 1, "efect": 1}, "Did you mean 'effect'"),
        ({"outcome": "weibul"}, "outcome: There is no outcome 'weibul'. Did you mean 'weibull'"),
        ({"outcome": "weibull", "shape": 1, "sigma": 1}, "sigma has no meaning for a weibull"),
        ({"outcome": "piecewise", "hazards": [1, 2]}, "Give one more hazard than breaks"),
        ({"outcome": "piecewise", "hazards": [1, 2, 3], "breaks": [2, 1]}, "times that increase"),
        ({"outcome": print, "effect": 1}, "effect has no effect on an outcome function"),
        ({"sigma": 1, "overlap": {"A": 2}}, "overlap.A is 2"),
        ({"sigma": 1, "pair_effects": {"A": 1}}, "pair_effects.A is 1. Give a table"),
        ({"sigma": 1, "tumor_effects": {"z": 1}}, "'s': tumor_effects: There is no tumor 'z'"),
        ({"sigma": 1, "untested": {"C": 0.1}}, "untested: There is no mutation 'C'"),
        ({"sigma": 1, "drift": 0.1}, "drift needs calendar time"),
        ({"sigma": 0.01, "median": 1e6}, "its benefit is undefined"),
        ({"outcome": lambda patients, rng: 1.0}, "Return one outcome for each"),
        ({"outcome": lambda patients, rng: -patients.entry}, "Return positive times"),
        ({"outcome": lambda patients, rng: patients.entry + np.inf}, "would never end"),
    ],
)
def test_bad_scenarios(keys, message):
    with pytest.raises(bp.InputError, match=message):
        bp.simulate(design(), bp.Scenario(name="s", **keys), replicates=1)


JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["A", "x", ""]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("Ax"), inner),
    max_leaves=3,
)


@settings(max_examples=150)
@given(st.data(), JUNK)
def test_any_value_is_taken_or_refused_as_bad_input(data, value):
    kind, keys = data.draw(
        st.sampled_from([(bp.Design, SMALL), (bp.Scenario, {"name": "s", "sigma": 1})])
    )
    key = data.draw(st.sampled_from([field.name for field in dataclasses.fields(kind)]))
    try:
        made = kind(**keys | {key: value})
    except bp.InputError:
        return
    assert pickle.loads(pickle.dumps(made)) == dataclasses.replace(made) == made


def test_numpy_values_are_welcome():
    assert design(run_in=np.int64(40), p0=np.float64(0.1), tumors=np.array(["x", "y"])) == design()


def test_the_built_in_design_is_the_papers():
    paper = bp.read_design("impact2")
    assert [sum(row.values()) for row in paper.sizes.values()] == [40, 170, 85, 43, 62]
    assert (paper.follow_up, paper.utility) == (6, bp.Utility(1.3, 20, 1 / 8, 0.4, 5))
    needed = {key: getattr(paper, key) for key in ("mutations", "tumors", "sizes", "horizon")}
    lengths = {"warmup": 15, "interim_warmup": 5, "interim_draws": 15}
    assert paper == bp.Design(**needed, **lengths, follow_up=6, model="ppmx")


def test_the_built_in_files_show_every_setting_and_those_of_times_work_together(tmp_path):
    text = re.sub(r"^# (\w+ = |\[)", r"\1", TEXT, flags=re.MULTILINE)
    for field in (*dataclasses.fields(bp.Design), *dataclasses.fields(bp.Scenario)):
        assert re.search(rf"\b{field.name}\b", text + built_in_text("single-arm"))
    (tmp_path / "all.toml").write_text(text)
    trials = bp.simulate(tmp_path / "all.toml", "everything", replicates=1).trials()
    assert 100 < trials["patients"].item() <= 300


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(encoding, tmp_path):
    path = tmp_path / "design.toml"
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert bp.read_design(path) == bp.read_design("impact2")
    assert bp.read_scenarios(path) == bp.read_scenarios("impact2")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", "format is missing"),
        ("format = 1", "format = 2", "Upgrade"),
        ("p0 = 0.1", "p0 = 0,1", "not valid TOML.*line"),
        ("p0 = 0.1", "p0 =\xa00.1", "U.00A0, no-break space. Type it again"),
        ("p0 = 0.1", "p0 = \u22120.1", "minus sign"),
        ('name = "2"', "name = \u201c2\u201d", "left double quotation mark"),
        pytest.param("p0 = 0.1", "p0 = " + "[" * 30 + "]" * 30, "nest more than 20", id="deep"),
        pytest.param("p0 = 0.1", "p0 = " + "[" * 5000, "nest more than 20", id="deeper"),
        pytest.param("p0 = 0.1", "p0" + ".a" * 2000 + " = 1", "nest more than 20", id="dotted"),
        pytest.param("p0 = 0.1", "p0 = " + "1" * 5000, "not valid TOML", id="digits"),
        pytest.param("p0 = 0.1", "#" * 2**24, "limit of 16 MB", id="large"),
        ("p0 = 0.1", "po = 0.1", r"\[design\]: There is no key 'po'"),
        ("horizon = 1.1444", "", "The key 'horizon' is missing"),
        ("[design.utility]", "[utility]", "no key 'utility'"),
        ("effect = 0.4", "efect = 0.4", r"\[\[scenario\]\] '2': There is no key 'efect'"),
        ('name = "2"', "", r"\[\[scenario\]\] number 2: The key 'name' is missing"),
        ('name = "2"', 'name = "1"', "2 scenarios are named '1'"),
    ],
)
def test_bad_files(old, new, message, tmp_path):
    (tmp_path / "design.toml").write_text(TEXT.replace(old, new, 1), "utf-8")
    with pytest.raises(bp.InputError, match=message):
        bp.simulate(tmp_path / "design.toml", replicates=1)
