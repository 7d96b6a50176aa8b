"""Test the scikit-learn estimators: their interface, answers on known models, and bad input."""

import doctest
import importlib
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.utils import concordance_index
from scipy.special import ndtr, ndtri
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from basketppmx import InputError, estimators
from basketppmx.estimators import PPMxClassifier, PPMxRegressor, PPMxSurvival
from example import even_quantiles

KINDS = [PPMxRegressor, PPMxClassifier, PPMxSurvival]
NEW = np.array([[-1.0, 0.5, 0], [0, 0, 0], [0.5, -0.5, 1], [1, 1, -1]])


def quick(kind, **settings):
    return kind(**{"sweeps": 40, "random_state": 0} | settings)


def truth(X):
    return X[:, 0] - 0.5 * X[:, 1]


def linear(kind, n=120):
    """Draw X and y. The outcome, latent outcome or log time is `truth` plus a standard normal."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3))
    noise, end = rng.normal(size=n), rng.normal(0.3, 1, n)
    if n >= 500:  # These fits are compared with the truth, so sampling error is taken out.
        cells = np.digitize(X[:, 0], [-1, -0.4, 0.4, 1]), np.digitize(X[:, 1], [-0.5, 0.5])
        noise = ndtri(even_quantiles(noise, *cells, X[:, 2] > 0))
    y = truth(X) + noise
    times = np.column_stack([np.exp(np.minimum(y, end)), y < end])
    return X, {PPMxRegressor: y, PPMxClassifier: y > 0, PPMxSurvival: times}[kind]


def answers(model, X):
    return getattr(model, "predict_proba", model.predict)(X)


class SurvivalOfOneColumn(PPMxSurvival):
    """This estimator takes a y of one column, which is what scikit-learn's checks give.

    It reads that column as log times, and censors a third of them.
    """

    @staticmethod
    def outcome(y):
        if y is None:
            return None
        time = np.exp(np.array(np.asarray(y).tolist()).ravel())
        return np.column_stack([time, np.arange(len(time)) % 3 < 2])

    def fit(self, X, y):
        return super().fit(X, self.outcome(y))

    def score(self, X, y):
        return super().score(X, self.outcome(y))


CHECKED = [quick(kind) for kind in (PPMxRegressor, PPMxClassifier, SurvivalOfOneColumn)]
CHECKS = parametrize_with_checks(CHECKED)


# Older versions of scikit-learn give the cases as a generator, at which pytest warns.
@pytest.mark.parametrize(("estimator", "check"), list(CHECKS.args[1]), **CHECKS.kwargs)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", CHECKED, ids=type)
def test_names_of_columns_are_checked(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


def test_the_docstrings_example():
    assert tuple(doctest.testmod(estimators)) == (0, 2)


def test_without_scikit_learn_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    monkeypatch.delitem(sys.modules, "basketppmx.estimators")
    with pytest.raises(ImportError, match="Install the `sklearn` extra"):
        importlib.import_module("basketppmx.estimators")


def test_a_linear_outcome_is_predicted_as_by_least_squares():
    X, y = linear(PPMxRegressor, 1000)
    slopes = np.linalg.lstsq(np.c_[np.ones(len(X)), X], y)[0]
    found = quick(PPMxRegressor, sweeps=400).fit(X, y).predict(NEW)
    assert found == pytest.approx(slopes[0] + NEW @ slopes[1:], abs=0.15)


def test_probabilities_are_those_of_a_probit_model():
    X, y = linear(PPMxClassifier, 2000)
    model = quick(PPMxClassifier, sweeps=400).fit(X, np.where(y, "yes", "no"))
    assert model.predict_proba(NEW)[:, 1] == pytest.approx(ndtr(truth(NEW)), abs=0.06)
    assert model.predict(NEW[[0, 2]]).tolist() == ["no", "yes"]


def test_risks_and_curves_are_those_of_a_censored_lognormal():
    X, y = linear(PPMxSurvival, 2000)
    model, times = quick(PPMxSurvival, sweeps=400).fit(X, y * [30, 1]), np.array([0.3, 1, 3])
    expected = ndtr(truth(NEW)[:, None] - np.log(times))
    assert model.predict_survival(NEW, 30 * times) == pytest.approx(expected, abs=0.06)
    assert model.predict(NEW) == pytest.approx(-truth(NEW) - np.log(30), abs=0.2)
    assert model.predict_survival(NEW, 0).tolist() == [[1]] * 4


def test_clusters_give_a_curve_with_two_steps_as_kaplan_and_meier_do():
    rng = np.random.default_rng(0)
    time, end = rng.lognormal(rng.choice([0, 3], 600), 0.4), rng.uniform(0, 60, 600)
    y, times = np.column_stack([np.minimum(time, end), time < end]), [0.5, 2.5, 8, 30]
    model = quick(PPMxSurvival, sweeps=400).fit(np.zeros((600, 1)), y)
    expected = KaplanMeierFitter().fit(*y.T).predict(times).to_numpy()
    assert model.predict_survival([[0]], times)[0] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    "shape", [lambda X: np.abs(X[:, 0]), lambda X: X[:, 0] * X[:, 1]], ids=["bend", "product"]
)
def test_shapes_that_a_line_misses(shape):
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(2, 300, 8))
    model = quick(PPMxRegressor, sweeps=200).fit(X, shape(X) + rng.normal(0, 0.3, 300))
    assert model.score(new, shape(new)) > 0.95


@pytest.mark.parametrize("event", [0, 1])
def test_at_time_0_an_event_is_early_and_a_censoring_says_nothing(event):
    time = np.r_[np.zeros(100), np.random.default_rng(0).lognormal(size=300)]
    y = np.column_stack([time, np.where(time, 1, event)])
    model = quick(PPMxSurvival, sweeps=400).fit(np.zeros((400, 1)), y)
    expected = np.mean(time[y[:, 1] == 1] > 1)
    assert model.predict_survival([[0]], 1).item() == pytest.approx(expected, abs=0.05)


def test_the_score_is_lifelines_concordance_with_tied_times_and_risks():
    X, y = linear(PPMxSurvival)
    X, y = X.round(), np.ceil(y)
    model = quick(PPMxSurvival).fit(X, y)
    expected = concordance_index(y[:, 0], -model.predict(X), y[:, 1])
    assert model.score(X, y) == pytest.approx(expected, abs=1e-12)


def test_every_form_of_a_censored_outcome_gives_one_fit():
    X, y = linear(PPMxSurvival)
    time, event = y[:, 0], y[:, 1] == 1
    expected = quick(PPMxSurvival).fit(X, y).predict(NEW)
    for form in (
        np.array(list(zip(event, time, strict=True)), [("died", bool), ("days", float)]),
        np.rec.fromarrays([time, event], names="time,event"),
        pd.DataFrame({"days": time, "died": event}),
        pd.DataFrame({"event": event, "time": time}).convert_dtypes(),
        y.tolist(),
    ):
        assert np.array_equal(quick(PPMxSurvival).fit(X, form).predict(NEW), expected)


def test_every_form_of_a_categorical_column_gives_the_means_of_its_levels():
    rng = np.random.default_rng(0)
    codes, other = rng.integers(5, size=300), rng.normal(size=300)
    means = np.array([0, 3, -2, 1, 5])  # The last is of rows that lack the column.
    y = means[codes] + rng.normal(0, 0.3, 300)
    numbers, words = np.where(codes < 4, codes, np.nan), np.array([*"dacb", None])[codes]
    frame = pd.DataFrame({"site": words, "other": other, "flag": other > 0})
    found = [
        quick(PPMxRegressor, sweeps=200, categorical_features=listed).fit(X, y).predict(X)
        for X, listed in [
            (frame, None),
            (frame.astype({"site": "category"}), None),
            (frame.convert_dtypes(), None),
            (frame.assign(site=pd.Categorical(numbers)), None),
            (frame.assign(site=numbers), ["site"]),
            (np.column_stack([numbers, other, other > 0]), np.array([0])),
            (frame.fillna(np.nan).to_numpy().tolist(), [0]),
        ]
    ]
    assert np.abs(found[0] - means[codes]).mean() < 0.1
    assert all(np.array_equal(one, found[0]) for one in found[1:])


def test_levels_are_matched_by_label_and_a_new_one_is_missing():
    X = pd.DataFrame({"site": pd.Categorical(["a", "b"] * 50)})
    model = quick(PPMxRegressor, sweeps=200).fit(X, [0, 10] * 50)
    new = pd.DataFrame({"site": pd.Categorical(["b", "a", "z", None], ["z", "b", "a"])})
    found = model.predict(new)
    assert found == pytest.approx([10, 0, 5, 5], abs=1)
    assert found[2] == found[3]


def test_a_missing_number_counts_as_typical_and_an_outlier_as_four_deviations():
    X, y = linear(PPMxRegressor, 500)
    model = quick(PPMxRegressor, sweeps=200).fit(X, y)
    edge = X[:, 0].mean() + 4 * X[:, 0].std()
    missing, far, near = model.predict([[np.nan, 1, 0], [1e90, 0, 0], [edge, 0, 0]])
    assert missing == pytest.approx(-0.5, abs=0.25)
    assert far == pytest.approx(near)


def test_units_do_not_matter():
    """Powers of two change no digit, so the chains are the same."""
    X, y = linear(PPMxRegressor)
    units = 2.0 ** np.array([-200, 0, 200])
    found = quick(PPMxRegressor).fit(X * units, y * 2.0**100).predict(NEW * units)
    assert found / 2.0**100 == pytest.approx(quick(PPMxRegressor).fit(X, y).predict(NEW))


def test_columns_and_outcomes_that_do_not_vary():
    X = pd.DataFrame({"same": 0.1, "none": np.nan, "empty": pd.Categorical([None] * 60)})
    X["tiny"] = np.arange(60) * 1e-200
    new = X[:2].assign(same=[5, np.nan], none=[1, 2], empty=["a", None])
    found = quick(PPMxRegressor, sweeps=400).fit(X, np.arange(60)).predict(new)
    assert found == pytest.approx([29.5, 29.5], abs=2)
    assert quick(PPMxRegressor).fit(X, [0.1] * 60).predict(new) == pytest.approx([0.1, 0.1])


def test_many_rows_are_predicted_in_batches(monkeypatch):
    X, y = linear(PPMxSurvival)
    model = quick(PPMxSurvival).fit(X, y)
    whole = model.predict_survival(X, [1, 2])
    monkeypatch.setattr(estimators, "_BATCH", 7)
    assert model.predict_survival(X, [1, 2]) == pytest.approx(whole)


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_fixes_the_fit_and_each_setting_changes_it(kind):
    X, y = linear(kind)
    model = quick(kind).fit(X, y)
    expected = answers(model, NEW)
    for same in (pickle.loads(pickle.dumps(model)), clone(model).fit(X, y)):
        assert np.array_equal(answers(same, NEW), expected)
    for change in ({"random_state": 1}, {"mass": 50}, {"sweeps": 60}):
        assert not np.array_equal(answers(quick(kind, **change).fit(X, y), NEW), expected)


@pytest.mark.parametrize(("kind", "least"), list(zip(KINDS, [0.3, 0.65, 0.65], strict=True)))
def test_a_search_over_a_pipeline_inside_cross_validation(kind, least):
    X, y = linear(kind, 300)
    if kind is PPMxSurvival:
        y = np.rec.fromarrays([y[:, 1] == 1, y[:, 0]])
    grid = {f"{kind.__name__.lower()}__mass": [0.5, 2]}
    search = GridSearchCV(make_pipeline(StandardScaler(), quick(kind)), grid, cv=2)
    assert cross_val_score(search, X, y, cv=2, error_score="raise").mean() > least


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mass": 0}, "mass is 0. Give a number from 1e-06 to 1000"),
        ({"sweeps": 1}, "sweeps is 1. Give a whole number from 2 to 1,000,000"),
        ({"random_state": -1}, "random_state is -1. Give"),
        ({"categorical_features": "age"}, "Give a list"),
        ({"categorical_features": ["age"]}, "X has no column 'age'"),
        ({"categorical_features": [3]}, "is 3. Give a whole number from 0 to 2"),
        ({"categorical_features": [True, False, True]}, "position .* is True"),
    ],
)
def test_bad_settings_leave_no_earlier_fit_in_use(settings, message):
    X, y = linear(PPMxRegressor)
    model = quick(PPMxRegressor).fit(X, y)
    with pytest.raises(InputError, match=message):
        model.set_params(**settings).fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict(X)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([[1, "a"], [2, "b"]], "Column 1 of X is not all numbers .* categorical_features"),
        (pd.DataFrame({"age": [1, np.inf]}), "Column 'age' of X has the value inf"),
        (pd.DataFrame({"id": map(str, range(1001))}), "1,001 levels, and the limit is 1,000"),
        (np.zeros((100_001, 1)), "at most 100,000 rows"),
        (np.zeros((2, 2001)), "2,000 columns"),
        (pd.DataFrame({"site": pd.Categorical(np.arange(60_000) % 1000)}), "is 50,000,000"),
    ],
)
def test_bad_covariates(X, message):
    with pytest.raises(InputError, match=message):
        quick(PPMxRegressor).fit(X, np.arange(len(X)))


@pytest.mark.parametrize(
    ("kind", "y", "message"),
    [
        (PPMxRegressor, [1, 2], "X has 3 rows and y has 2"),
        (PPMxRegressor, [1, 2, None], "y has the value NaN"),
        (PPMxRegressor, ["a", "b", "c"], "y is not all numbers"),
        (PPMxClassifier, [0, 1, 2], "3 class.*OneVsRestClassifier"),
        (PPMxClassifier, [1, 1, 1], "1 class"),
        (PPMxClassifier, ["a", "b", None], "label that is missing"),
        (PPMxSurvival, [1, 2, 3], r"shape \(3,\). Give columns of time and then event"),
        (PPMxSurvival, [[1, 5], [0, 6], [1, 7]], "an event of 5"),
        (PPMxSurvival, [[-5, 1], [6, 0], [7, 1]], "a time of -5"),
        (PPMxSurvival, [[np.nan, 1], [6, 0], [7, 1]], "y has the value NaN"),
        (PPMxSurvival, [[5, 0], [6, 0], [0, 1]], "no event after time 0"),
    ],
)
def test_bad_outcomes(kind, y, message):
    with pytest.raises(InputError, match=message):
        quick(kind).fit(np.eye(3), y)


def test_bad_requests_of_a_survival_model():
    X, y = linear(PPMxSurvival)
    model = quick(PPMxSurvival).fit(X, y)
    for times, message in [
        ([-1], "times of 0 or more"),
        ([[1, 2]], "nested"),
        ([np.nan], "times has the value NaN"),
        (np.ones(500_000), "limit of their product is 50,000,000"),
    ]:
        with pytest.raises(InputError, match=message):
            model.predict_survival(X, times)
    with pytest.raises(InputError, match="X has 120 rows and y has 5"):
        model.score(X, y[:5])
    with pytest.raises(InputError, match="No row of y is known to outlast"):
        model.score(X, y * [1, 0])
