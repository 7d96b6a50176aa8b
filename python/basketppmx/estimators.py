"""This module offers PPMx regression as scikit-learn estimators. It needs the `sklearn` extra.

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
from typing import Any, NamedTuple, Self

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

_MOST_ROWS = 100_000
_MOST_COLUMNS = 2_000
_MOST_LEVELS = 1_000
_MOST_SWEEPS = 1_000_000
_MOST_VALUES = 50_000_000  # This limits rows by terms in a fit, and rows by times in a prediction.
_MOST_CROSSED = 25  # With more slopes and levels than this, their products are left out.
_LIKELY_COLUMNS = 10  # With more columns than this, each is less likely to matter.
_LARGEST = 1e100  # Between this and its inverse, a square neither overflows nor vanishes.
_FURTHEST = 4.0  # An outlier counts as if it were this many standard deviations out.
_FAR = 1e6  # Minus this is the lower bound of an outcome that has none.
_BATCH = 2_000  # So many rows are predicted at once.


def _as_numbers(name: str, values: Any, fix: str = "", allow_missing: bool = False) -> Floats:
    """Return values as floats, or refuse them. `fix` is further advice for what is no number."""
    try:
        array = np.asarray(values)
        if np.iscomplexobj(array):
            raise ValueError("Complex data not supported")
        numbers: Floats = np.where(pd.isna(array), np.nan, array.astype(object)).astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        kind = TypeError if isinstance(error, TypeError) else InputError
        raise kind(f"{name} is not all numbers ({error}). Convert it to numbers{fix}.") from None
    invalid = np.abs(numbers) > _LARGEST
    if not allow_missing:
        invalid |= np.isnan(numbers)
    if invalid.any():
        first = numbers[invalid][0]
        shown = "NaN" if np.isnan(first) else f"{first:g}"
        raise InputError(f"{name} has the value {shown}. Give numbers within ±{_LARGEST:g}.")
    return numbers


class _FeatureEncoding:
    """An encoding turns a column of X into codes or standard scores, and NaN where it is missing.

    A categorical column becomes codes, and so does a numeric one with at most two values. Any other
    is continuous: it has no levels, and has `bends` at its quartiles.
    """

    def __init__(self, name: object, values: NDArray[Any], categorical: bool) -> None:
        self.name = f"Column {name!r} of X"
        self.levels: pd.Index[Any] | None = None
        # A bend is the term |x - knot| - slope * x of the scores x. Each is kept as (knot, slope).
        self.bends: list[tuple[float, float]] = []
        if categorical:
            self.levels = pd.Index(values, dtype=object).dropna().unique()
            self.n_levels = len(self.levels)
            if self.n_levels > _MOST_LEVELS:
                raise InputError(
                    f"{self.name} has {self.n_levels:,} levels, and the limit is {_MOST_LEVELS:,}. "
                    "Merge rare levels, or leave the column out if it is an identifier."
                )
            return
        numbers = self._read(values)
        known = numbers[~np.isnan(numbers)]
        varies = len(known) > 0 and np.ptp(known) > 1 / _LARGEST
        distinct = np.unique(known if varies else known[:1])
        # A normal similarity would split every cluster on a column with two values.
        self.n_levels = max(len(distinct), 1) if len(distinct) <= 2 else 0
        self.center = distinct.mean() if self.n_levels == 2 else known.sum() / max(len(known), 1)
        if self.n_levels == 0:
            self.spread = known.std()
            x = self.encode(known)
            # Each coefficient is sampled given the rest, so bends are made orthogonal to the slope.
            for knot in np.unique(np.quantile(x, [0.25, 0.5, 0.75])):
                slope = np.cov(np.abs(x - knot), x, ddof=0)[0, 1] / x.var()
                self.bends.append((knot, slope))

    def _read(self, values: NDArray[Any]) -> Floats:
        fix = ", or list it in categorical_features"
        return _as_numbers(self.name, values, fix, allow_missing=True)

    def encode(self, values: NDArray[Any]) -> Floats:
        """Return the code or the standard score of each value. A new category counts as missing."""
        if self.levels is not None:
            codes = self.levels.get_indexer(pd.Index(values, dtype=object))
            return np.where(codes < 0, np.nan, codes)
        x = self._read(values) - self.center
        if self.n_levels:
            return np.asarray(np.heaviside(x, 0))
        return np.asarray((x / self.spread).clip(-_FURTHEST, _FURTHEST))

    def main_terms(self, x: Floats) -> Iterator[Floats]:
        """Yield the terms of the column's main effect, given its encoded values.

        A level's term is 1 in it and -1 outside it. Of two levels, one is enough.
        """
        if self.bends:
            yield x
            return
        first = 1 if self.n_levels <= 2 else 0
        for level in range(first, self.n_levels):
            yield 1 - 2 * np.sign(abs(x - level))


class _EncodedRows(NamedTuple):
    """These arrays describe some rows of X to the core, under the names of its arguments."""

    categorical: Floats
    continuous: Floats
    terms: Floats
    exposed: Flags  # An estimator has no treatment, so no row is exposed.
    strata: Flags  # All rows are in one stratum.


class _Features:
    """The features are the covariates of the partition, and the regression terms with their priors.

    Each term has a prior chance that its coefficient is not 0, and a prior standard deviation.
    """

    def __init__(self, columns: list[_FeatureEncoding], X: NDArray[Any]) -> None:
        self.columns = columns
        self.centers: dict[int, float] = {}  # Only the terms that vary are kept, by their places.
        chances, deviations = [], []
        for place, (term, chance, deviation) in enumerate(self._terms(self._encode(X))):
            known = term[~np.isnan(term)]
            if len(known) and np.ptp(known) > 1e-9:
                self.centers[place] = known.mean()
                chances.append(chance)
                deviations.append(deviation)
            if len(self.centers) * len(X) > _MOST_VALUES:
                raise InputError(
                    f"X makes over {len(self.centers) - 1:,} terms for {len(X):,} rows, and the "
                    f"limit of their product is {_MOST_VALUES:,}. Give fewer rows, columns or "
                    "levels."
                )
        self.chances = np.array(chances, float)
        self.deviations = np.array(deviations, float)
        self.levels = [column.n_levels for column in columns if column.n_levels > 1]

    def _encode(self, X: NDArray[Any]) -> Floats:
        """Return the codes and scores of X, as (columns, rows)."""
        pairs = zip(self.columns, X.T, strict=True)
        return np.array([column.encode(values) for column, values in pairs])

    def _terms(self, encoded: Floats) -> Iterator[tuple[Floats, float, float]]:
        """Yield each candidate term's values, prior chance and prior standard deviation.

        Each column gives its main effect, its bends, and a term for being missing. The products of
        pairs of main terms follow, if there are few enough.
        """
        share = min(1, _LIKELY_COLUMNS / len(self.columns))
        main_terms: list[Floats] = []
        for column, x in zip(self.columns, encoded, strict=True):
            for term in column.main_terms(x):
                if len(main_terms) <= _MOST_CROSSED:  # One more is enough to show too many.
                    main_terms.append(term)
                yield term, 0.5 * share**0.5, 0.35
            for knot, slope in column.bends:
                yield np.abs(x - knot) - slope * x, 0.1 * share, 0.35
            yield np.isnan(x).astype(float), 0.2 * share, 0.6
        if len(main_terms) <= _MOST_CROSSED:
            pairs = list(combinations(main_terms, 2))
            for first, second in pairs:
                yield first * second, min(0.25, 1 / len(pairs)), 0.2

    def encode_rows(self, X: NDArray[Any]) -> _EncodedRows:
        """Return the core's arrays for rows of X. Terms are centered, and 0 where missing."""
        encoded = self._encode(X)
        n_rows = len(X)
        terms = [
            np.nan_to_num(term - self.centers[place])
            for place, (term, _, _) in enumerate(self._terms(encoded))
            if place in self.centers
        ]
        is_categorical = [column.n_levels > 1 for column in self.columns]
        is_continuous = [bool(column.bends) for column in self.columns]
        return _EncodedRows(
            categorical=np.nan_to_num(encoded[is_categorical], nan=-1).T,
            continuous=encoded[is_continuous].T,
            terms=np.reshape(terms, (-1, n_rows)).T,
            exposed=np.zeros(n_rows, bool),
            strata=np.ones((1, n_rows), bool),
        )


class _PPMx(BaseEstimator):
    """The estimators share these settings, and this way to sample the posterior and predict."""

    def __init__(
        self,
        *,
        mass: float = 1.0,
        sweeps: int = 1000,
        categorical_features: Sequence[int | str] | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        """Store the settings, which are not checked until the estimator is fitted.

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
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_draws")

    def _as_array(self, X: Any, reset: bool) -> NDArray[Any]:
        """Check X and return it as an array. With `reset`, record its columns for later checks."""
        if isinstance(X, pd.DataFrame):
            X = X.astype(object)  # Or scikit-learn would look for one type for all columns.
        elif isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "U":
            X = np.array(X, object)  # Or numbers and NaN beside strings would become strings.
        return np.asarray(validate_data(self, X, reset=reset, dtype=None, ensure_all_finite=False))

    def _start_fit(self, y: object) -> None:
        """Forget any earlier fit, and refuse a missing y."""
        self.__dict__.pop("_draws", None)  # A fit that fails leaves no earlier one half in use.
        if y is None:
            raise InputError("fit requires y to be passed, but the target y is None.")

    def _encodings(self, X: Any, table: NDArray[Any]) -> list[_FeatureEncoding]:
        """Return an encoding for each column of X, whose array is `table`."""
        names = list(getattr(self, "feature_names_in_", range(table.shape[1])))
        categorical = np.zeros(len(names), bool)
        if isinstance(X, pd.DataFrame):
            kinds = [pd.api.types.infer_dtype(values) for _, values in X.items()]
            categorical = np.isin(kinds, ["categorical", "string"])
        given = [] if self.categorical_features is None else self.categorical_features
        if not pd.api.types.is_list_like(given):
            raise InputError(f"categorical_features is {given!r}. Give a list, or None.")
        for feature in given:
            if isinstance(feature, str) and feature not in names:
                raise InputError(f"X has no column {feature!r}. Correct categorical_features.")
            place = names.index(feature) if isinstance(feature, str) else feature
            place = check_whole("A position in categorical_features", place, 0, len(names) - 1)
            categorical[place] = True
        return [
            _FeatureEncoding(name, values, is_categorical)
            for name, values, is_categorical in zip(names, table.T, categorical, strict=True)
        ]

    def _sample(self, X: Any, lower: Floats, upper: Floats) -> Self:
        """Sample the posterior, given the bounds of each row's standardized outcome.

        The bounds are equal where the outcome was observed.
        """
        mass = check_number("mass", self.mass, 1e-6, 1e3)
        sweeps = check_whole("sweeps", self.sweeps, 2, _MOST_SWEEPS)
        if not isinstance(self.random_state, np.random.RandomState | None):
            check_whole("random_state", self.random_state, 0, 2**32 - 1)
        table = self._as_array(X, reset=True)
        if len(table) != len(lower):
            raise InputError(
                f"X has {len(table)} rows and y has {len(lower)}. Give as many of each."
            )
        if len(table) > _MOST_ROWS or table.shape[1] > _MOST_COLUMNS:
            raise InputError(
                f"X has shape {table.shape}. Give at most {_MOST_ROWS:,} rows "
                f"and {_MOST_COLUMNS:,} columns."
            )
        self._covariates = _Features(self._encodings(X, table), table)
        rows = self._covariates.encode_rows(table)
        effects = ppmx_core.Effects(
            exposed=rows.exposed,
            strata=rows.strata,
            terms=rows.terms,
            term_chances=self._covariates.chances,
            term_deviations=self._covariates.deviations,
        )
        thin = max(sweeps // 250, 1)  # Prediction takes time for each draw that is kept.
        self._draws = ppmx_core.sample(
            lower,
            lower < upper,
            categorical=rows.categorical,
            continuous=rows.continuous,
            # Terms explain part of the outcome, so clusters' means are held nearer than by default.
            prior=ppmx_core.Prior(mass=mass, kappa=1, shape=4, scale=0.5, dirichlet=2),
            chains=4,
            warmup=sweeps // 2,
            draws=sweeps // 2 // thin,
            seed=check_random_state(self.random_state).randint(2**31 - 1),
            threads=1,
            upper=upper,
            effects=effects,
            levels=self._covariates.levels,
            thin=thin,
        )
        return self

    def _new_rows(self, X: Any) -> NDArray[Any]:
        """Check that the estimator is fitted and that X has its columns, and return X's array."""
        check_is_fitted(self)
        return self._as_array(X, reset=False)

    def _predict(
        self, rows: NDArray[Any], summary: Callable[[ppmx_core.Predictive], Floats]
    ) -> Floats:
        """Return a `summary` of each row's predictive distribution, on the standardized scale."""
        results: list[Floats] = []
        for start in range(0, len(rows), _BATCH):
            batch = self._covariates.encode_rows(rows[start : start + _BATCH])
            results.append(summary(self._draws.predict(**batch._asdict())))
        return np.concatenate(results)

    def _standardize(self, y: Floats) -> Floats:
        """Return the standard scores of y, and keep its mean and spread for predictions."""
        if not len(y):
            raise InputError("y is empty. Give at least one row.")
        self._center = float(y.mean())
        self._spread = float(y.std())
        return (y - self._center) / (self._spread or 1)

    def _predict_mean(self, X: Any) -> Floats:
        """Return the posterior mean of each row's outcome, on its scale before standardizing."""
        means = self._predict(self._new_rows(X), lambda predictive: predictive.mean())
        return means * self._spread + self._center


class PPMxRegressor(RegressorMixin, _PPMx):
    """This estimator fits a PPMx regression of a continuous outcome. `score` is R squared."""

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Sample the posterior. X may have missing values, and y may not."""
        self._start_fit(y)
        outcome = self._standardize(_as_numbers("y", column_or_1d(y, warn=True)))
        return self._sample(X, outcome, outcome)

    def predict(self, X: Any) -> Floats:
        """Return the posterior mean of each row's outcome."""
        return self._predict_mean(X)


class PPMxClassifier(ClassifierMixin, _PPMx):
    """This estimator fits a PPMx regression of two classes. `score` is the accuracy.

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
        self._start_fit(y)
        labels = column_or_1d(y, warn=True)
        if pd.isna(labels).any() or (labels.dtype.kind == "f" and np.isinf(labels).any()):
            raise InputError("y has a label that is missing, NaN or infinite. Leave out its row.")
        check_classification_targets(labels)
        self.classes_, in_second = np.unique(labels, return_inverse=True)
        if len(self.classes_) != 2:
            raise InputError(
                f"Only binary classification is supported, and y has {len(self.classes_)} "
                "class(es). Give two, or for more use sklearn.multiclass.OneVsRestClassifier."
            )
        lower = np.where(in_second, 0, -_FAR)
        upper = np.where(in_second, np.inf, 0)
        return self._sample(X, lower, upper)

    def predict_proba(self, X: Any) -> Floats:
        """Return the posterior probability of each of `classes_`, as (rows, 2)."""
        second = self._predict(self._new_rows(X), lambda predictive: predictive.survival(0.0))
        return np.column_stack([1 - second, second])

    def predict(self, X: Any) -> NDArray[Any]:
        """Return each row's more probable class."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likelier])


class PPMxSurvival(_PPMx):
    """This estimator fits a PPMx regression of the logarithm of a time that may be right-censored.

    y is scikit-survival's structured array of (event, time), or an (n, 2) array or DataFrame of
    time and then event. Columns or fields named "time" and "event" may be in either order.
    """

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Sample the posterior. X may have missing values, and y may not."""
        self._start_fit(y)
        time, event = _times_and_events(y)
        positive = time > 0
        if not (event & positive).any():
            raise InputError("y has no event after time 0. Give rows with at least one.")
        # An event at time 0 came before every other time. Censoring at 0 says nothing.
        lower = np.full(len(time), -_FAR)
        lower[positive] = self._standardize(np.log(time[positive]))
        self._spread = self._spread or 1
        upper = np.where(event, np.maximum(lower, lower[positive].min()), np.inf)
        return self._sample(X, lower, upper)

    def predict(self, X: Any) -> Floats:
        """Return each row's risk: minus the posterior mean of its log time."""
        return -self._predict_mean(X)

    def predict_survival(self, X: Any, times: ArrayLike) -> Floats:
        """Return the posterior probability of no event by each of `times`, as (rows, times)."""
        rows = self._new_rows(X)
        points = np.atleast_1d(_as_numbers("times", times))
        if points.ndim > 1 or (points < 0).any():
            raise InputError("times is nested or negative. Give a list of times of 0 or more.")
        if len(rows) * len(points) > _MOST_VALUES:
            raise InputError(
                f"There are {len(rows):,} rows and {len(points):,} times, and the limit of their "
                f"product is {_MOST_VALUES:,}. Predict fewer at once."
            )
        logs = (np.log(np.where(points > 0, points, 1)) - self._center) / self._spread
        curves = self._predict(rows, lambda predictive: predictive.survival(logs.clip(-_FAR, _FAR)))
        return np.where(points > 0, curves, 1)

    def score(self, X: Any, y: ArrayLike) -> float:
        """Return Harrell's concordance: how often a pair's earlier event has the higher risk.

        Equal risks count as a half. An event is earlier than a censoring at the same time.
        """
        risk = self.predict(X)
        time, event = _times_and_events(y)
        if len(risk) != len(time):
            raise InputError(f"X has {len(risk)} rows and y has {len(time)}. Give as many of each.")
        pairs = 0
        balance = 0.0  # The concordant pairs less the discordant ones.
        for row in np.flatnonzero(event):
            outlasts = (time > time[row]) | ((time == time[row]) & ~event)
            later = risk[outlasts]
            pairs += len(later)
            balance += np.sign(risk[row] - later).sum()
        if not pairs:
            raise InputError("No row of y is known to outlast another's event. Score more rows.")
        return float(0.5 + 0.5 * balance / pairs)


def _times_and_events(y: Any) -> tuple[Floats, Flags]:
    """Return the times and the event flags of y, in any of the forms that `PPMxSurvival` takes."""
    fix = "Give columns of time and then event, or a structured array of (event, time)."
    table = y if isinstance(y, pd.DataFrame) else np.asarray(y)
    if isinstance(table, np.ndarray) and table.dtype.names and table.ndim == 1:
        table = pd.DataFrame(table).iloc[:, ::-1]  # A structured array has the event first.
    if table.shape[1:] != (2,):
        raise InputError(f"y has shape {table.shape}. {fix}")
    if isinstance(table, pd.DataFrame) and set(table.columns) == {"time", "event"}:
        table = table[["time", "event"]]
    time, event = _as_numbers("y", table).T
    invalid = event[(event != 0) & (event != 1)]
    if len(invalid):
        raise InputError(f"y has an event of {invalid[0]:g}, not 1 (seen) or 0 (censored). {fix}")
    if (time < 0).any():
        raise InputError(f"y has a time of {time.min():g}. Give times of 0 or more.")
    return time, event == 1
