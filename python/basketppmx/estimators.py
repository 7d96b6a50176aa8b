"""The PPMx regression as scikit-learn estimators. This module needs the `sklearn` extra.

The outcome, which for a classifier is latent, is a sum of regression terms and a normal variable
whose mean and variance are those of the row's cluster. Rows with similar covariates tend to share a
cluster, and each term's coefficient may be 0.

Examples
--------
>>> X = np.linspace(0, 10, 50)[:, None]
>>> PPMxRegressor(random_state=0).fit(X, 2 * X[:, 0]).predict([[2], [7]]).round()
array([ 4., 14.])
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

import ppmx_core
from basketppmx._arrays import Flags, Floats
from basketppmx._checks import check_number, check_whole
from ppmx_core import InputError

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError(
        "basketppmx.estimators needs scikit-learn 1.6 or later. Install the `sklearn` extra."
    ) from error

__all__ = ["PPMxClassifier", "PPMxRegressor", "PPMxSurvival"]

_MOST_ROWS, _MOST_COLUMNS, _MOST_LEVELS, _MOST_SWEEPS = 100_000, 2_000, 1_000, 1_000_000
_MOST_VALUES = 50_000_000  # Rows times terms in a fit, and rows times times in a prediction.
_MOST_CROSSED = 25  # With more slopes and levels than this, their products are left out.
_LIKELY_COLUMNS = 10  # With more, each is less likely to matter.
_LARGEST = 1e100  # Within it and above its inverse, a square neither overflows nor vanishes.
_FURTHEST = 4.0  # In standard deviations. An outlier counts as if it were this far out.
_FAR = 1e6  # A lower bound that stands for none.
_BATCH = 2_000  # Rows that are predicted at once.


def _numbers(name: str, values: Any, fix: str = "", missing: bool = False) -> Floats:
    try:
        if np.iscomplexobj(array := np.asarray(values)):
            raise ValueError("Complex data not supported")
        numbers: Floats = np.where(pd.isna(array), np.nan, array.astype(object)).astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        kind = TypeError if isinstance(error, TypeError) else InputError
        raise kind(f"{name} is not all numbers ({error}). Convert it to numbers{fix}.") from None
    if (bad := (np.abs(numbers) > _LARGEST) | (np.isnan(numbers) & (not missing))).any():
        found = "NaN" if np.isnan(first := numbers[bad][0]) else f"{first:g}"
        raise InputError(f"{name} has the value {found}. Give numbers within ±{_LARGEST:g}.")
    return numbers


class _FeatureEncoding:
    """How a column of X becomes codes or standard scores, which are NaN where it is missing."""

    def __init__(self, name: object, values: NDArray[Any], categorical: bool) -> None:
        self.name = f"Column {name!r} of X"
        self.levels: pd.Index[Any] | None = None
        self.bends: list[tuple[float, float]] = []  # Each one's knot, and its slope on the scores.
        if categorical:
            self.levels = pd.Index(values, dtype=object).dropna().unique()
            self.n_levels = len(self.levels)
            if self.n_levels > _MOST_LEVELS:
                raise InputError(
                    f"{self.name} has {self.n_levels:,} levels, and the limit is {_MOST_LEVELS:,}. "
                    "Merge rare levels, or leave the column out if it is an identifier."
                )
            return
        known = (numbers := self._read(values))[~np.isnan(numbers)]
        # A normal similarity would split every cluster on a column with two values.
        distinct = np.unique(known if len(known) and np.ptp(known) > 1 / _LARGEST else known[:1])
        self.n_levels = max(len(distinct), 1) if len(distinct) <= 2 else 0
        self.center = distinct.mean() if self.n_levels == 2 else known.sum() / max(len(known), 1)
        if not self.n_levels:
            self.spread = known.std()
            x = self.encode(known)
            # Each coefficient is sampled given the rest, so bends are made orthogonal to the slope.
            for knot in np.unique(np.quantile(x, [0.25, 0.5, 0.75])):
                self.bends.append((knot, np.cov(np.abs(x - knot), x, ddof=0)[0, 1] / x.var()))

    def _read(self, values: NDArray[Any]) -> Floats:
        return _numbers(self.name, values, ", or list it in categorical_features", missing=True)

    def encode(self, values: NDArray[Any]) -> Floats:
        if self.levels is not None:
            codes = self.levels.get_indexer(pd.Index(values, dtype=object))
            return np.where(codes < 0, np.nan, codes)
        x = self._read(values) - self.center
        if self.n_levels:
            return np.asarray(np.heaviside(x, 0))
        return np.asarray((x / self.spread).clip(-_FURTHEST, _FURTHEST))


class _Features:
    """What the partition sees of X, and the terms, each with its prior chance and deviation."""

    def __init__(self, columns: list[_FeatureEncoding], X: NDArray[Any]) -> None:
        self.columns = columns
        encoded, found = self._encode(X), []
        for place, (term, chance, deviation) in enumerate(self._terms(encoded)):
            if len(known := term[~np.isnan(term)]) and np.ptp(known) > 1e-9:
                found.append((place, known.mean(), chance, deviation))
            if len(found) * len(X) > _MOST_VALUES:
                raise InputError(
                    f"X makes over {len(found) - 1:,} terms for {len(X):,} rows, and the limit of "
                    f"their product is {_MOST_VALUES:,}. Give fewer rows, columns or levels."
                )
        self.centers = {place: center for place, center, *_ in found}
        self.chances, self.deviations = np.reshape(found, (-1, 4))[:, 2:].T
        self.levels = [one.n_levels for one in columns if one.n_levels > 1]

    def _encode(self, X: NDArray[Any]) -> Floats:
        return np.array([one.encode(values) for one, values in zip(self.columns, X.T, strict=True)])

    def _terms(self, encoded: Floats) -> Iterator[tuple[Floats, float, float]]:
        share, main = min(1, _LIKELY_COLUMNS / len(self.columns)), list[Floats]()
        for column, x in zip(self.columns, encoded, strict=True):
            # A level's term is 1 in it and -1 outside it. Of two levels, one is enough.
            levels = range(column.n_levels <= 2, column.n_levels)
            for term in [x] if column.bends else (1 - 2 * np.sign(abs(x - k)) for k in levels):
                if len(main) <= _MOST_CROSSED:
                    main.append(term)
                yield term, 0.5 * share**0.5, 0.35
            for knot, slope in column.bends:
                yield np.abs(x - knot) - slope * x, 0.1 * share, 0.35
            yield np.isnan(x) * 1.0, 0.2 * share, 0.6
        pairs = list(combinations(main, 2)) if len(main) <= _MOST_CROSSED else []
        for one, other in pairs:
            yield one * other, min(0.25, 1 / len(pairs)), 0.2

    def of(self, X: NDArray[Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The core's arguments for the partition, and for one stratum in which none is exposed."""
        encoded, n = self._encode(X), len(X)
        terms = [
            np.nan_to_num(term - self.centers[place])
            for place, (term, _, _) in enumerate(self._terms(encoded))
            if place in self.centers
        ]
        codes = np.nan_to_num(encoded[[one.n_levels > 1 for one in self.columns]], nan=-1)
        scores = encoded[[bool(one.bends) for one in self.columns]]
        stratum = {"exposed": np.zeros(n, bool), "strata": np.ones((1, n), bool)}
        partition = {"categorical": codes.T, "continuous": scores.T}
        return partition, stratum | {"terms": np.reshape(terms, (-1, n)).T}


class _PPMx(BaseEstimator):
    def __init__(
        self,
        *,
        mass: float = 1.0,
        sweeps: int = 1000,
        categorical_features: Sequence[int | str] | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        """The settings are not checked until the estimator is fitted.

        Parameters
        ----------
        mass : float
            From 1e-6 to 1,000. More mass gives more clusters.
        sweeps : int
            The length of each of four chains, from 2 to 1,000,000. The first half is discarded.
        categorical_features : list of int or str, optional
            Positions or names of categorical columns. A DataFrame's columns of categories or of
            strings are categorical in any case.
        random_state : int or numpy.random.RandomState, optional
        """
        self.mass = mass
        self.sweeps = sweeps
        self.categorical_features = categorical_features
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.required = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_draws")

    def _table(self, X: Any, reset: bool) -> NDArray[Any]:
        if isinstance(X, pd.DataFrame):
            X = X.astype(object)  # Or scikit-learn would look for one type for all columns.
        elif isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "U":
            X = np.array(X, object)  # Or numbers and NaN beside strings would become strings.
        return np.asarray(validate_data(self, X, reset=reset, dtype=None, ensure_all_finite=False))

    def _begin(self, y: object) -> None:
        self.__dict__.pop("_draws", None)  # A fit that fails leaves no earlier one half in use.
        if y is None:
            raise InputError("fit requires y to be passed, but the target y is None.")

    def _columns(self, X: Any, table: NDArray[Any]) -> list[_FeatureEncoding]:
        names = list(getattr(self, "feature_names_in_", range(table.shape[1])))
        categorical = np.zeros(len(names), bool)
        if isinstance(X, pd.DataFrame):
            kinds = [pd.api.types.infer_dtype(values) for _, values in X.items()]
            categorical = np.isin(kinds, ["categorical", "string"])
        given = [] if self.categorical_features is None else self.categorical_features
        if not pd.api.types.is_list_like(given):
            raise InputError(f"categorical_features is {given!r}. Give a list, or None.")
        for one in given:
            if isinstance(one, str) and one not in names:
                raise InputError(f"X has no column {one!r}. Correct categorical_features.")
            place = names.index(one) if isinstance(one, str) else one
            name = "A position in categorical_features"
            categorical[check_whole(name, place, 0, len(names) - 1)] = True
        return list(map(_FeatureEncoding, names, table.T, categorical))

    def _sample(self, X: Any, lower: Floats, upper: Floats) -> Self:
        """Each standardized outcome lies between its bounds, which are equal if it was seen."""
        mass = check_number("mass", self.mass, 1e-6, 1e3)
        sweeps = check_whole("sweeps", self.sweeps, 2, _MOST_SWEEPS)
        if not isinstance(self.random_state, np.random.RandomState | None):
            check_whole("random_state", self.random_state, 0, 2**32 - 1)
        table = self._table(X, reset=True)
        if len(table) != len(lower):
            raise InputError(
                f"X has {len(table)} rows and y has {len(lower)}. Give as many of each."
            )
        if len(table) > _MOST_ROWS or table.shape[1] > _MOST_COLUMNS:
            raise InputError(
                f"X has shape {table.shape}. Give at most {_MOST_ROWS:,} rows "
                f"and {_MOST_COLUMNS:,} columns."
            )
        self._covariates = covariates = _Features(self._columns(X, table), table)
        partition, terms = covariates.of(table)
        thin = max(sweeps // 250, 1)  # Prediction takes time for each draw that is kept.
        self._draws = ppmx_core.sample(
            lower,
            lower < upper,
            **partition,
            # Terms explain part of the outcome, so clusters' means are held nearer than by default.
            prior=ppmx_core.Prior(mass=mass, kappa=1, shape=4, scale=0.5, dirichlet=2),
            chains=4,
            warmup=sweeps // 2,
            draws=sweeps // 2 // thin,
            seed=check_random_state(self.random_state).randint(2**31 - 1),
            threads=1,
            upper=upper,
            effects=ppmx_core.Effects(
                **terms, term_chances=covariates.chances, term_deviations=covariates.deviations
            ),
            levels=covariates.levels,
            thin=thin,
        )
        return self

    def _rows(self, X: Any) -> NDArray[Any]:
        check_is_fitted(self)
        return self._table(X, reset=False)

    def _predict(
        self, rows: NDArray[Any], what: Callable[[ppmx_core.Predictive], Floats]
    ) -> Floats:
        batches = (
            self._covariates.of(rows[at : at + _BATCH]) for at in range(0, len(rows), _BATCH)
        )
        return np.concatenate([what(self._draws.predict(**one, **terms)) for one, terms in batches])

    def _standardize(self, y: Floats) -> Floats:
        if not len(y):
            raise InputError("y is empty. Give at least one row.")
        self._center, self._spread = float(y.mean()), float(y.std())
        return (y - self._center) / (self._spread or 1)

    def _mean(self, X: Any) -> Floats:
        return self._predict(self._rows(X), lambda new: new.mean()) * self._spread + self._center


class PPMxRegressor(RegressorMixin, _PPMx):
    """PPMx regression of a continuous outcome. `score` is R squared."""

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Sample the posterior. X may have missing values, and y may not."""
        self._begin(y)
        outcome = self._standardize(_numbers("y", column_or_1d(y, warn=True)))
        return self._sample(X, outcome, outcome)

    def predict(self, X: Any) -> Floats:
        """Give the posterior mean of each row's outcome."""
        return self._mean(X)


class PPMxClassifier(ClassifierMixin, _PPMx):
    """PPMx regression of two classes. `score` is the accuracy.

    A row is in the second class if its latent outcome is above 0.

    Attributes
    ----------
    classes_ : array (2,)
        The labels, in order.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Sample the posterior. X may have missing values, and y may not."""
        self._begin(y)
        labels = column_or_1d(y, warn=True)
        if pd.isna(labels).any() or (labels.dtype.kind == "f" and np.isinf(labels).any()):
            raise InputError("y has a label that is missing, NaN or infinite. Leave out its row.")
        check_classification_targets(labels)
        self.classes_, second = np.unique(labels, return_inverse=True)
        if len(self.classes_) != 2:
            raise InputError(
                f"Only binary classification is supported, and y has {len(self.classes_)} "
                "class(es). Give two, or for more use sklearn.multiclass.OneVsRestClassifier."
            )
        return self._sample(X, np.where(second, 0, -_FAR), np.where(second, np.inf, 0))

    def predict_proba(self, X: Any) -> Floats:
        """Give the posterior probability of each of `classes_`, as (rows, 2)."""
        second = self._predict(self._rows(X), lambda new: new.survival(0.0))
        return np.column_stack([1 - second, second])

    def predict(self, X: Any) -> NDArray[Any]:
        """Give each row's more probable class."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likelier])


class PPMxSurvival(_PPMx):
    """PPMx regression of the logarithm of a time that may be right-censored.

    y is scikit-survival's structured array of (event, time), or an (n, 2) array or DataFrame of
    time and then event. Columns or fields named "time" and "event" may be in either order.
    """

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Sample the posterior. X may have missing values, and y may not."""
        self._begin(y)
        time, event = _times_and_events(y)
        if not (event & (seen := time > 0)).any():
            raise InputError("y has no event after time 0. Give rows with at least one.")
        # An event at time 0 came before every other time. Censoring at 0 says nothing.
        logs = np.full(len(time), -_FAR)
        logs[seen] = self._standardize(np.log(time[seen]))
        self._spread = self._spread or 1
        return self._sample(X, logs, np.where(event, np.maximum(logs, logs[seen].min()), np.inf))

    def predict(self, X: Any) -> Floats:
        """Give each row's risk: minus the posterior mean of its log time."""
        return -self._mean(X)

    def predict_survival(self, X: Any, times: ArrayLike) -> Floats:
        """Give the posterior probability of no event by each of `times`, as (rows, times)."""
        rows, points = self._rows(X), np.atleast_1d(_numbers("times", times))
        if points.ndim > 1 or (points < 0).any():
            raise InputError("times is nested or negative. Give a list of times of 0 or more.")
        if len(rows) * len(points) > _MOST_VALUES:
            raise InputError(
                f"There are {len(rows):,} rows and {len(points):,} times, and the limit of their "
                f"product is {_MOST_VALUES:,}. Predict fewer at once."
            )
        logs = (np.log(np.where(points > 0, points, 1)) - self._center) / self._spread
        curves = self._predict(rows, lambda new: new.survival(logs.clip(-_FAR, _FAR)))
        return np.where(points > 0, curves, 1)

    def score(self, X: Any, y: ArrayLike) -> float:
        """Give Harrell's concordance: how often the earlier event of a pair has the higher risk.

        Equal risks count as a half. An event is earlier than a censoring at the same time.
        """
        risk, (time, event) = self.predict(X), _times_and_events(y)
        if len(risk) != len(time):
            raise InputError(f"X has {len(risk)} rows and y has {len(time)}. Give as many of each.")
        pairs, balance = 0, 0.0
        for i in np.flatnonzero(event):
            later = risk[(time > time[i]) | ((time == time[i]) & ~event)]
            pairs, balance = pairs + len(later), balance + np.sign(risk[i] - later).sum()
        if not pairs:
            raise InputError("No row of y is known to outlast another's event. Score more rows.")
        return float(0.5 + 0.5 * balance / pairs)


def _times_and_events(y: Any) -> tuple[Floats, Flags]:
    wanted = "Give columns of time and then event, or a structured array of (event, time)."
    table = y if isinstance(y, pd.DataFrame) else np.asarray(y)
    if isinstance(table, np.ndarray) and table.dtype.names and table.ndim == 1:
        table = pd.DataFrame(table).iloc[:, ::-1]
    if table.shape[1:] != (2,):
        raise InputError(f"y has shape {table.shape}. {wanted}")
    if isinstance(table, pd.DataFrame) and set(table.columns) == {"time", "event"}:
        table = table[["time", "event"]]
    time, event = _numbers("y", table).T
    if len(bad := event[(event != 0) & (event != 1)]):
        raise InputError(f"y has an event of {bad[0]:g}, not 1 (seen) or 0 (censored). {wanted}")
    if (time < 0).any():
        raise InputError(f"y has a time of {time.min():g}. Give times of 0 or more.")
    return time, event == 1
