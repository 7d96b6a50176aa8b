"""A `Posterior` is a fitted model as its user holds it, with its estimates and predictions."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import ppmx_core
from basketppmx._analysis.models.effect_prior import EffectPrior
from basketppmx._analysis.models.registry import STRUCTURED
from basketppmx._analysis.posterior.fitted import (
    Benefits,
    Fit,
    SamplerRun,
    Sampling,
    meaningful_benefit,
    summarize,
)
from basketppmx._analysis.posterior.posterior_file import read_posterior_file, write_posterior_file
from basketppmx._arrays import Floats, Integers
from basketppmx._checks import check_number, warn
from basketppmx._data.baseline import Encoded
from basketppmx._data.dataset import Dataset
from basketppmx._data.formats.files import Source, open_table
from basketppmx._data.reading.baseline import encode_patients
from basketppmx._data.tables.table import WantedColumns
from basketppmx._data.trial import Trial, data_of, provenance_of
from basketppmx._stats.endpoints.endpoint import NO_HORIZON
from basketppmx._stats.endpoints.time_scales import TimeScale
from ppmx_core import InputError

MOST_COMPARED = 1000  # `Posterior.similarity` compares up to this many pairs.


def check_horizon(data: Dataset, horizon: float) -> float:
    """Return a user's horizon as a number, and warn if it lies outside the data."""
    if not data.has_horizon:
        raise InputError(f"horizon is {horizon!r}, but {NO_HORIZON}")
    horizon = check_number("horizon", horizon, positive=True)
    first = data.outcome[data.event].min()
    last = data.outcome.max()
    if not first <= horizon <= last:
        warn(
            f"The horizon of {horizon:g} lies outside the data, which run from a first event at "
            f"{first:g} to {last:g}. The benefit is an extrapolation. Check the unit of time."
        )
    return horizon


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """A posterior is a fitted regression, as `fit` returns it.

    Where a method takes `patients`, they are a DataFrame or a file with the trial's mutation,
    tumor and covariate columns. By default they are the trial's own. Times are in its unit.
    Where the model allows for calendar time, patients are predicted as of the trial's average.
    A trial with one arm has no predictions on control.

    Attributes
    ----------
    trial : Trial
    model : str
    seed : int
    horizon : float or None
        The time at which benefits are measured (the paper's T), for times with two arms.
    converged : bool
        Whether the benefit overall and in each eligible pair has R-hat <= 1.01 and bulk ESS >= 400.
    sweeps : int
        The length of each chain, warm-up included.
    draws : ppmx_core.Draws
        The sampler's own draws, on its own scale.
    """

    trial: Trial
    model: str
    seed: int
    horizon: float | None
    converged: bool
    sweeps: int
    draws: ppmx_core.Draws
    _benefits: Benefits = field(kw_only=True)
    _sampling: Sampling = field(kw_only=True)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"<Posterior: {self.model}, {len(self.trial)} patients, seed {self.seed}, "
            f"{state} after {self.sweeps:,} sweeps>"
        )

    @property
    def effect_prior(self) -> EffectPrior | None:
        """Return the prior of effects if the model is "ppmx-structured", and otherwise None."""
        return self._sampling.effect_prior if self.model == STRUCTURED else None

    def benefit_draws(self, horizon: float | None = None) -> Floats:
        """Give the benefit in each of ``trial.pairs``, as (chains, draws, pairs)."""
        _, benefits = self._benefits_at(horizon)
        return benefits.draws[..., :-1].copy()

    def benefit(self, horizon: float | None = None) -> pd.DataFrame:
        """Summarize the benefit in each pair. Positive is good.

        For times it is log(H_control / H_treated), where H is the pair's mean cumulative hazard at
        the horizon: the paper's log HR(a). For a response it is a log odds ratio, and for a measure
        a difference of means. With one arm, the reference stands for control.

        Returns
        -------
        DataFrame
            A row for each pair. The columns are:

            * `mutation`, `tumor`, `n` and `events`
            * `benefit`, the posterior mean, with its 95% interval from `lower` to `upper`
            * `rhat` and `ess`, which show whether the chains converged
            * for times: `hazard_ratio`, which is exp(-benefit), and Kaplan-Meier's `km_benefit`
            * for a response or a measure: `odds_ratio` or `difference`, the pair's `own_benefit`,
              its `rate` or `mean` on the therapy with an interval, and that on control or the
              `reference`
            * for those two endpoints, and for any trial with one arm: `prob_benefit`, the
              probability of any benefit at all
        """
        return pd.concat([self.trial.pairs, self._summary(horizon, slice(-1))], axis=1)

    def overall_benefit(self, horizon: float | None = None) -> dict[str, float]:
        """Summarize the benefit in all patients as one group, with the entries of `benefit`."""
        summary = self._summary(horizon, slice(-1, None))
        return {str(name): float(value) for name, value in summary.iloc[0].items()}

    def similarity(self, within: float | None = None) -> pd.DataFrame:
        """Give the probability that two pairs' benefits differ by less than `within`, as a matrix.

        By default `within` is twice the default meaningful benefit, so two pairs are alike if both
        lie within a meaningful benefit of some common value. Rows and columns are labeled by
        (mutation, tumor). There may be up to 1,000 pairs.
        """
        data = self._fit.data
        if len(data.pairs) > MOST_COMPARED:
            raise InputError(
                f"{len(data.pairs):,} pairs are too many to compare: the limit is "
                f"{MOST_COMPARED:,}. Pool mutations or tumor types."
            )
        if within is None:
            within = 2 * meaningful_benefit(data)
        within = check_number("within", within, positive=True)
        thin = 1 + len(data.pairs) // 100  # The work grows with the square of the number of pairs.
        by_pair = np.concatenate(self._benefits.draws[:, ::thin, :-1]).T
        chances = [(np.abs(by_pair - draws) < within).mean(axis=1) for draws in by_pair]
        names = pd.MultiIndex.from_tuples(list(data.pairs), names=["mutation", "tumor"])
        return pd.DataFrame(chances, names, names)

    def predict(self, patients: Source | None = None) -> pd.DataFrame:
        """Predict each patient's chance of a response, or their mean measure, on each arm.

        For times it gives `mean_time`.
        """
        return self._expected(patients, self._fit.data.outcome.max())

    def survival(self, times: ArrayLike, patients: Source | None = None) -> pd.DataFrame:
        """Predict each patient's probability of being free of the event at some times.

        Returns
        -------
        DataFrame
            A row for each patient, and columns ("control" or "treated", time).
        """
        self._require_times("survival")
        grid = _check_times(times)
        index, encoded = self._encode(patients)
        curves = list(self._fit.regression.survival(self.draws, encoded, grid))
        columns = pd.MultiIndex.from_product(
            [self._arm_names, grid.tolist()], names=["arm", "time"]
        )
        return pd.DataFrame(np.hstack(curves), index, columns)

    def survival_curves(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """Give each pair's survival curve on each arm, with a pointwise 95% band.

        Parameters
        ----------
        times : list of float, optional
            By default, 51 times from zero to the longest follow-up.

        Returns
        -------
        DataFrame
            mutation, tumor, arm ("control" or "treated"), time, survival, lower and upper.
        """
        self._require_times("survival_curves")
        if times is None:
            times = np.linspace(0, self._fit.data.outcome.max(), 51)
        grid = _check_times(times)
        pairs = self.trial.pairs[["mutation", "tumor"]]
        curves = self._fit.regression.mean_survival(self.draws, self._fit.data.groups()[:-1], grid)
        parts = []
        for name, (mean, lower, upper) in zip(self._arm_names, map(summarize, curves), strict=True):
            rows = pairs.merge(pd.DataFrame({"arm": name, "time": grid}), how="cross")
            parts.append(rows.assign(survival=mean, lower=lower, upper=upper))
        return pd.concat(parts, ignore_index=True)

    def mean_time(self, patients: Source | None = None, limit: float | None = None) -> pd.DataFrame:
        """Predict each patient's mean time free of the event, up to `limit`, on each arm.

        This is the restricted mean. The model's log times have Student t tails, so the mean with
        no limit is infinite. The default limit is the longest follow-up.
        """
        self._require_times("mean_time")
        limit = self._fit.data.outcome.max() if limit is None else limit
        return self._expected(patients, check_number("limit", limit, positive=True))

    def median_time(self, patients: Source | None = None) -> pd.DataFrame:
        """Predict the time at which each patient's survival curve on each arm falls to a half."""
        from scipy.optimize import elementwise  # It is slow to import.

        self._require_times("median_time")
        index, encoded = self._encode(patients)
        regression = self._fit.regression

        def survival_less_half(y: Floats, rows: Integers, treated: bool) -> Floats:
            unsolved = encoded.take(rows.ravel().astype(int))
            predicted = regression.predict(self.draws, unsolved, treated)
            return predicted.survival(y.reshape(-1, 1)).reshape(y.shape) - 0.5

        rows = np.arange(len(index))
        scale, unit = regression.time_scale(encoded)
        medians = {}
        for name, treated in zip(self._arm_names, regression.arms, strict=True):
            on_arm = partial(survival_less_half, treated=treated)
            bracket = elementwise.bracket_root(on_arm, -1.0, 1.0, args=(rows,)).bracket
            root = elementwise.find_root(on_arm, bracket, args=(rows,), tolerances={"xatol": 1e-7})
            medians[name] = unit * scale.time(root.x)
        return pd.DataFrame(medians, index)

    def superiority(self, patients: Source | None = None) -> pd.Series[float]:
        """Predict each patient's probability of faring better if treated (the paper's pi).

        A tie, as between two responses, counts as a half.
        """
        self._fit.data.comparison.require_control("there is none to compare. Use predict.")
        index, encoded = self._encode(patients)
        return pd.Series(
            self._fit.regression.superiority(self.draws, encoded), index, name="superiority"
        )

    def log_likelihood(self) -> Floats:
        """Give each patient's log likelihood, as (chains, draws, n), for LOO, WAIC and LPML.

        For an event it is the log density of the time, and for a censored time the log survival. A
        model that turns times into normal scores fits that transformation to the same times, so its
        densities are optimistic. For a measure it is the log density, and for a response the log
        probability.
        """
        return self._fit.regression.log_likelihood(self.draws)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `read_posterior`. It holds the patients' data, as the model has them."""
        run = SamplerRun(self.model, self.seed, self.converged, self.sweeps)
        write_posterior_file(path, self.trial, self._fit, self._sampling, run)

    def to_arviz(self, log_likelihood: bool = True) -> Any:
        """Export to an ArviZ DataTree. This needs the extra ``basketppmx[arviz]``."""
        try:
            from arviz_base import from_dict
        except ImportError as error:
            raise ImportError("to_arviz needs arviz-base. Install the `arviz` extra.") from error

        data = self._fit.data
        name = data.endpoint.words.outcome
        groups: dict[str, dict[str, Any]] = {
            "posterior": {
                "benefit": self._benefits.draws[..., :-1],
                "overall_benefit": self._benefits.draws[..., -1],
                "n_clusters": self.draws.n_clusters,
            },
            "observed_data": {name: data.outcome},
            "constant_data": {"event": data.event, "treated": data.treated},
        }
        if log_likelihood:
            groups["log_likelihood"] = {name: self.log_likelihood()}
        return from_dict(
            groups,
            coords={"pair": [" x ".join(pair) for pair in data.pairs]},
            dims={
                "benefit": ["pair"],
                name: ["patient"],
                "event": ["patient"],
                "treated": ["patient"],
            },
        )

    @property
    def _arm_names(self) -> list[str]:
        return ["treated" if treated else "control" for treated in self._fit.regression.arms]

    def _require_times(self, method: str) -> None:
        if not isinstance(self._fit.regression.scale, TimeScale):
            raise InputError(
                f"{method} is for times to an event, and this trial has a {self.trial.endpoint}. "
                "Use predict."
            )

    def _expected(self, patients: Source | None, limit: float) -> pd.DataFrame:
        """Return each patient's mean outcome on each arm. A time is restricted to `limit`."""
        index, encoded = self._encode(patients)
        means = self._fit.regression.expected(self.draws, encoded, limit, rough=False)
        return pd.DataFrame(dict(zip(self._arm_names, means, strict=True)), index)

    @cached_property
    def _fit(self) -> Fit:
        """Build the fit from the fields, so that it follows a `dataclasses.replace` of any."""
        regression = self._sampling.regression(self.model, data_of(self.trial))
        return Fit(regression, self.draws, self.horizon, self._benefits)

    def _benefits_at(self, horizon: float | None) -> tuple[float | None, Benefits]:
        """Return the checked horizon, which by default is the fit's, and the benefits there."""
        if horizon is None:
            return self.horizon, self._benefits
        horizon = check_horizon(self._fit.data, horizon)
        return horizon, Benefits(self._fit.regression.benefits(self.draws, horizon))

    def _summary(self, horizon: float | None, groups: slice) -> pd.DataFrame:
        """Return the estimates and diagnostics of `benefit`, for a slice of `Dataset.groups`."""
        horizon, benefits = self._benefits_at(horizon)
        data = self._fit.data
        mixing = benefits.mixing
        members = data.groups()[groups]
        own_benefits = [
            data.endpoint.own_benefit(data, group, horizon).benefit for group in members
        ]
        own_column, _ = data.endpoint.words.own
        columns: dict[str, Any] = self._fit.estimates(members, benefits.draws[..., groups])
        columns[own_column] = own_benefits
        columns["rhat"] = mixing.rhat[groups]
        columns["ess"] = mixing.ess[groups]
        return pd.DataFrame(columns)

    def _encode(self, patients: Source | None) -> tuple[pd.Index, Encoded]:
        """Return the index and the encoded form of these patients, or by default of the trial's."""
        data = self._fit.data
        if patients is None:
            return provenance_of(self.trial).rows, data.patients
        dialect = replace(provenance_of(self.trial).dialect, shared=True)
        table = open_table(patients, WantedColumns(data.baseline.columns), dialect)
        if table.blank is not None and table.blank[-1:].any():  # A spreadsheet may pad a file.
            padding = np.logical_and.accumulate(table.blank[::-1])[::-1]
            warn(
                f"{padding.sum():,} blank row(s) at the end of the file are not taken for patients."
            )
            table = table.where(~padding)
        return table.cells.index, encode_patients(data.baseline, table)


def read_posterior(path: str | os.PathLike[str]) -> Posterior:
    """Open what `Posterior.save` wrote. It predicts and decides exactly as the original did."""
    return as_posterior(*read_posterior_file(path))


def as_posterior(trial: Trial, fit: Fit, sampling: Sampling, run: SamplerRun) -> Posterior:
    """Return a fit as its user holds it."""
    return Posterior(
        trial,
        run.model,
        run.seed,
        fit.horizon,
        run.converged,
        run.sweeps,
        fit.draws,
        _benefits=fit.benefits,
        _sampling=sampling,
    )


def fit_of(posterior: Posterior) -> Fit:
    """Return the fit inside a posterior, for the package's own use."""
    return posterior._fit  # noqa: SLF001


def sampling_of(posterior: Posterior) -> Sampling:
    """Return the settings that a posterior was sampled with, for the package's own use."""
    return posterior._sampling  # noqa: SLF001


def _check_times(times: ArrayLike) -> Floats:
    if np.ndim(times) > 1:
        raise InputError("times has more than one axis. Give a number or a list of numbers.")
    return np.array([check_number("A time", time) for time in np.ravel(times).tolist()])
