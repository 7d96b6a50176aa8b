"""Test saving a posterior to a file and reading it back."""

import dataclasses
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
from example import read, short_fit

NEW = pd.DataFrame({"gene": ["BRAF", None], "site": "Lung", "age": [50, None], "prior_lines": 1})
NEW = NEW.assign(BRAF=[1, None], KRAS=0, MET=[1, 0], PIK3CA=0)


@pytest.mark.filterwarnings("ignore:The trial has seen no patient", "ignore:All patients of")
@pytest.mark.filterwarnings("ignore:The pseudo-patients lack")
@pytest.mark.parametrize("model", ["ppmx", "ppmx-effects", "ppmx-structured"])
@pytest.mark.parametrize("form", ["label", "exclusive", "overlapping"])
def test_a_loaded_posterior_is_the_saved_one(patients, model, form, tmp_path):
    table, options = patients[:99].join(pd.get_dummies(patients["gene"])), {}
    table.index = {
        "label": table["patient"],
        "exclusive": pd.MultiIndex.from_arrays([table.index, pd.date_range("2020", periods=99)]),
        "overlapping": [*range(98), "last"],
    }[form]
    if form != "label":
        table["MET"] |= (table["age"] > 70) & (form == "overlapping")
        options = {"mutation": None, "mutations": ["BRAF", "MET"], "tumor": None}
    trial = read(table, covariates=["age", "prior_lines"], subgroups={"age": 60}, **options)
    earlier = read(table[:50], covariates=["age"], **options)
    settings = {"prior": bp.Prior(mass=2), "seed": 7, "horizon": 6, "pseudo_patients": earlier}
    saved = short_fit(trial, model=model, **settings)
    for _ in range(2):
        saved.save(tmp_path / "fit")
    loaded = bp.read_posterior(tmp_path / "fit")
    assert (repr(loaded), repr(loaded.trial)) == (repr(saved), repr(trial))
    assert bp.find_subpopulation(loaded).to_dict() == bp.find_subpopulation(saved).to_dict()
    assert loaded.superiority(NEW).equals(saved.superiority(NEW))
    assert loaded.superiority().index.equals(
        table.index.map(str) if form == "overlapping" else table.index
    )
    assert np.array_equal(loaded.log_likelihood(), saved.log_likelihood())
    assert np.array_equal(loaded.draws.extend(5).partitions, saved.draws.extend(5).partitions)


def rewritten(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    if name.endswith(".npy"):
        np.save(buffer := io.BytesIO(), change(np.load(io.BytesIO(members[name]))))
        members[name] = buffer.getvalue()
    else:
        members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for member, data in members.items():
            archive.writestr(member, data)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("posterior.json", lambda text: text.replace(b'"format": 4', b'"format": 9'), "format 9"),
        ("posterior.json", lambda text: b"[]", "damaged"),
        ("outcome.npy", lambda array: array.astype(object), "damaged.*allow_pickle"),
        ("categorical.npy", lambda array: array + 99, "damaged"),
        ("benefits.npy", lambda array: array[1:], "differ in size"),
        ("draws/labels.npy", lambda array: array + 1, "'labels' does not fit"),
        ("draws/labels.npy", lambda array: array[..., 1:], "'labels' does not fit"),
        ("draws/parameters.npy", lambda array: array[1:], "'parameters' does not fit"),
        ("draws/parameters.npy", lambda array: -array, "'parameters' does not fit"),
        ("draws/coefficients.npy", lambda array: array * np.nan, "'coefficients' does not fit"),
        ("draws/last_labels.npy", lambda array: array - 1, "'last_labels' does not fit"),
    ],
)
def test_a_changed_file_is_refused(patients, name, change, message, tmp_path):
    short_fit(read(patients[:40])).save(tmp_path / "fit")
    rewritten(tmp_path / "fit", name, change)
    with pytest.raises(bp.InputError, match=message):
        bp.read_posterior(tmp_path / "fit")


@pytest.mark.parametrize("lost", ["reference.npy", "pseudo/reference.npy"])
def test_a_file_that_has_lost_some_references_is_refused(patients, lost, tmp_path):
    trial = bp.read_trial(patients[:40], measure="pfs", reference=5)
    short_fit(trial, pseudo_patients=trial).save(tmp_path / "fit")
    with (
        zipfile.ZipFile(tmp_path / "fit") as whole,
        zipfile.ZipFile(tmp_path / "damaged", "w") as damaged,
    ):
        for member in set(whole.namelist()) - {lost}:
            damaged.writestr(member, whole.read(member))
    with pytest.raises(bp.InputError, match=r"is damaged.*only some of its patients"):
        bp.read_posterior(tmp_path / "damaged")


def test_other_files_are_not_read_and_not_overwritten(posterior, tmp_path):
    (path := tmp_path / "trial.csv").write_text("precious")
    for misuse, message in [
        (lambda: posterior.save(path), "is no posterior"),
        (lambda: posterior.save(tmp_path / "absent" / "fit"), "no folder"),
        (lambda: bp.read_posterior(path), "is no posterior"),
        (lambda: bp.read_posterior(tmp_path / "absent"), "Cannot read"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            misuse()
    assert path.read_text() == "precious"


def test_a_posterior_in_format_1_opens_whole():
    """The stored file must never be rewritten."""
    posterior = bp.read_posterior(Path(__file__).parent / "format1" / "fit.posterior")
    assert posterior.trial.covariates == {"age": "continuous", "prior_lines": "count"}
    assert posterior.benefit_draws(posterior.horizon) == pytest.approx(posterior.benefit_draws())
    assert posterior.superiority(NEW).tolist() == pytest.approx([0.5512286, 0.466126], abs=1e-6)


def test_a_posterior_in_format_2_opens_whole():
    """The stored file must never be rewritten. It has every kind of term."""
    posterior = bp.read_posterior(Path(__file__).parent / "format2" / "fit.posterior")
    assert posterior.effect_prior.modifying == 0.9
    assert posterior.benefit_draws(posterior.horizon) == pytest.approx(posterior.benefit_draws())
    assert posterior.superiority(NEW).tolist() == pytest.approx([0.8436077, 0.6006882], abs=1e-6)
    found = bp.find_subpopulation(posterior).to_dict()
    assert found["pseudo_patients"] == 30
    assert [one["benefit"] for one in found["subgroups"]] == pytest.approx(
        [0.7905005, 1.2991598], abs=1e-6
    )


def test_a_posterior_in_format_4_opens_whole():
    """The stored file must never be rewritten. It has a priority list and a look."""
    posterior = bp.read_posterior(Path(__file__).parent / "format4" / "fit.posterior")
    assert posterior.benefit_draws(posterior.horizon) == pytest.approx(posterior.benefit_draws())
    assert bp.confirm(posterior.trial).groups["look"].tolist() == [1, 0]
    both, first = posterior.superiority(pd.DataFrame({"BRAF": 1, "PIK3CA": [1, 0], "site": "Lung"}))
    assert both == first == pytest.approx(0.913214, abs=1e-6)


def test_a_field_that_is_replaced_holds_in_predictions_and_in_the_file(patients, tmp_path):
    fitted, changes = short_fit(read(patients[:40])), {"seed": 9, "horizon": 3.0, "sweeps": 7}
    before = fitted.median_time()
    slower = dataclasses.replace(fitted.trial, time=30 * fitted.trial.time)
    dataclasses.replace(fitted, trial=slower, converged=True, **changes).save(tmp_path / "fit")
    loaded = bp.read_posterior(tmp_path / "fit")
    assert {name: getattr(loaded, name) for name in changes} == changes
    assert loaded.converged
    for posterior in (loaded, dataclasses.replace(fitted, trial=slower)):
        np.testing.assert_allclose(posterior.median_time(), 30 * before, rtol=1e-5)


def test_a_replaced_horizon_leaves_one_arm_compared_at_its_reference(patients):
    options = {"time": "pfs", "event": "progressed", "subgroups": {"age": 60}}
    fitted = short_fit(bp.read_trial(patients[:40], reference=5, **options))
    changed = dataclasses.replace(fitted, horizon=3.0)
    pd.testing.assert_frame_equal(
        bp.find_subpopulation(changed).subgroups, bp.find_subpopulation(fitted).subgroups
    )
