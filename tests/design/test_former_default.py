"""A study or a live trial that began under the former default model goes on under it."""

import dataclasses
import pickle

import pytest

import basketppmx as bp
import live_trial
from live_trial import SO_FAR, enroll, entries, new
from small_design import NULL, design, same

FORMER = {"model": "ppmx-effects"}


def test_a_study_keeps_it_unless_another_is_named(tmp_path):
    bp.simulate(design(**FORMER), NULL, 1, out=tmp_path)
    unnamed = pickle.loads(pickle.dumps(dataclasses.replace(design(p0=0.3), p0=0.1)))
    assert unnamed.model == "ppmx-structured"
    assert same(bp.simulate(unnamed, NULL, 2, out=tmp_path), bp.simulate(design(**FORMER), NULL, 2))
    for other in (design(model="ppmx-structured"), design(effect_prior={"by_pair": 1})):
        with pytest.raises(bp.InputError, match="model is 'ppmx-effects' there"):
            bp.simulate(other, NULL, 2, out=tmp_path)


def test_a_study_of_the_built_in_design_keeps_its_constants_too(tmp_path):
    today = bp.read_design("realistic")
    utility = dataclasses.replace(today.utility, u0=2.9, u1=2.4)
    begun = dataclasses.replace(today, utility=utility, warmup=20, **FORMER)
    bp.simulate(begun, bp.read_scenarios("realistic")[0], 1, out=tmp_path)
    assert bp.simulate("realistic", "null", 2, out=tmp_path).design == begun != today


def test_a_study_of_the_papers_design_keeps_its_chains_lengths(tmp_path):
    today = bp.read_design("impact2")
    begun = dataclasses.replace(today, warmup=50, interim_warmup=25, interim_draws=25)
    bp.simulate(begun, bp.read_scenarios("impact2")[0], 1, out=tmp_path)
    assert bp.simulate("impact2", "1", 2, out=tmp_path).design == begun != today


def test_the_papers_model_must_still_be_named(tmp_path):
    bp.simulate(design(model="ppmx"), NULL, 1, out=tmp_path)
    with pytest.raises(bp.InputError, match="model is 'ppmx' there"):
        bp.simulate(design(), NULL, 2, out=tmp_path)


@pytest.mark.parametrize("amend", [False, True])
def test_a_live_trial_keeps_it(tmp_path, amend):
    log = tmp_path / "trial.log"
    enroll(log, new("a", "b"), SO_FAR, live_trial.design(**FORMER))
    with pytest.warns(bp.DataWarning, match="The fit lacks"):
        enroll(log, new("c"), SO_FAR, amend=amend)
    assert not entries(log, "amendment")
    stored = tmp_path / "trial.log.files" / entries(log, "fit")[0]["file"]
    assert bp.read_posterior(stored).model == "ppmx-effects"
    assert bp.verify_log(log, live_trial.design())
    assert not bp.verify_log(log, live_trial.design(model="ppmx-structured"))
