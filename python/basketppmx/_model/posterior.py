"""A fitted model, and what it predicts."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import ppmx_core
from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._checks import check_number, warn
from basketppmx._model import diagnostics
from basketppmx._model.kaplan_meier import kaplan_meier_benefit
from basketppmx._model.regression import MODELS, Regression, groups_of
from basketppmx._tables.files import Source, open_table
from basketppmx._tables.table import Wanted
from basketppmx._trial.baseline import Encoded
from basketppmx._trial.trial import Trial
from ppmx_core import InputError

_ARMS = ("control", "treated")
_INTERVAL = (0.025, 0.975)


@dataclass(frozen=True, eq=False)
class Benefits:
    """Draws of the benefit in each pair and then overall, with their diagnostics."""

    draws: Floats

    @cached_property
    def rhat(self) -> Floats:
        return diagnostics.rhat(self.draws)

    @cached_property
    def ess(self) -> Floats:
        return diagnostics.ess(self.draws)

    def settled(self, watched: Flags) -> bool:
        """Whether the watched groups meet the standard. R-hat is dear, so the slowest go first."""
        slowest = np.flatnonzero(watched)[np.argsort(self.ess[watched])[:2]]
        return bool(
            diagnostics.settled(diagnostics.rhat(self.draws[..., slowest]), self.ess[slowest]).all()
            and diagnostics.settled(self.rhat[watched], self.ess[watched]).all()
        )


class FitSettings(NamedTuple):
    """What it takes to fit the same trial again."""

    prior: ppmx_core.Prior
    threads: int | None
    progress: bool | None
    lengths: dict[str, int | None] | None = None  # The arguments of `fit` that set the chains'.


def summarize(draws: Floats) -> list[Floats]:
    """The mean and 95% interval of (chains, draws, quantities). numpy's quantile is far slower."""
    ordered = np.ascontiguousarray(draws.reshape(draws.shape[0] * draws.shape[1], -1).T)
    ordered, last = np.sort(ordered), ordered.shape[1] - 1
    result = [ordered.mean(axis=1)]
    for level in _INTERVAL:
        place = int(level * last)
        below, above = ordered[:, place], ordered[:, min(place + 1, last)]
        result.append(below + (level * last - place) * (above - below))
    return result


def check_horizon(trial: Trial, horizon: float) -> float:
    horizon = check_number("horizon", horizon, positive=True)
    first, last = trial.time[trial.event].min(), trial.time.max()
    if not first <= horizon <= last:
        warn(
            f"The horizon of {horizon:g} lies outside the data, which run from a first event at "
            f"{first:g} to {last:g}. The benefit is an extrapolation. Check the unit of time."
        )
    return horizon


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """A fitted survival regression, as `fit` returns it.

    Where a method takes `patients`, they are a DataFrame or a file with the trial's mutation,
    tumor and covariate columns. By default they are the trial's own. Times are in its unit.

    Attributes
    ----------
    trial : Trial
    model : str
    seed : int
    horizon : float
        The time at which benefits are measured (the paper's T).
    converged : bool
        Whether the benefit overall and in each eligible pair has R-hat <= 1.01 and bulk ESS >= 400.
    sweeps : int
        The length of each chain, warm-up included.
    draws : ppmx_core.Draws
        The sampler's own draws, on normal scores of time, or for "ppmx" on standardized logs.
    """

    trial: Trial
    model: str
    seed: int
    horizon: float
    converged: bool
    sweeps: int
    draws: ppmx_core.Draws
    _benefits: Benefits = field(kw_only=True)
    _settings: FitSettings = field(kw_only=True)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"<Posterior: {self.model}, {len(self.trial)} patients, seed {self.seed}, "
            f"{state} after {self.sweeps:,} sweeps>"
        )

    def benefit_draws(self, horizon: float | None = None) -> Floats:
        """Give the benefit in each of ``trial.pairs``, as (chains, draws, pairs)."""
        return self._at(horizon)[1].draws[..., :-1].copy()

    def benefit(self, horizon: float | None = None) -> pd.DataFrame:
        """Summarize the benefit in each pair. Positive is good.

        The benefit is log(H_control / H_treated), where H is the pair's mean cumulative hazard at
        the horizon: the paper's log HR(a).

        Returns
        -------
        DataFrame
            mutation, tumor, n, events; the posterior mean `benefit` and its 95% interval, `lower`
            and `upper`; `hazard_ratio`, exp(-benefit); Kaplan-Meier's `km_benefit`; rhat and ess.
        """
        return pd.concat([self.trial.pairs, self._summary(horizon, slice(-1))], axis=1)

    def overall_benefit(self, horizon: float | None = None) -> dict[str, float]:
        """Summarize the benefit in all patients as one group, with the entries of `benefit`."""
        summary = self._summary(horizon, slice(-1, None))
        return {str(name): float(value) for name, value in summary.iloc[0].items()}

    def survival(self, times: ArrayLike, patients: Source | None = None) -> pd.DataFrame:
        """Predict each patient's probability of being free of the event at some times.

        Returns
        -------
        DataFrame
            A row for each patient, and columns ("control" or "treated", time).
        """
        grid, points = self._points(times)
        index, encoded = self._encode(patients)
        curves = [
            arm.survival(points) for arm in self._regression.on_both_arms(self.draws, encoded)
        ]
        columns = pd.MultiIndex.from_product([_ARMS, grid.tolist()], names=["arm", "time"])
        return pd.DataFrame(np.where(np.tile(grid, 2) > 0, np.hstack(curves), 1), index, columns)

    def survival_curves(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """Give each pair's survival curve on each arm, with a pointwise 95% band.

        Parameters
        ----------
        times : list of float, optional
            By default, 51 from zero to the longest follow-up.

        Returns
        -------
        DataFrame
            mutation, tumor, arm ("control" or "treated"), time, survival, lower and upper.
        """
        if times is None:
            times = np.linspace(0, self.trial.time.max(), 51)
        grid, parts = self._points(times)[0], []
        pairs = self.trial.pairs[["mutation", "tumor"]]
        curves = self._curves(grid, self.trial._patients, groups_of(self.trial)[:-1], slice(None))
        for name, (mean, lower, upper) in zip(_ARMS, curves, strict=True):
            rows = pairs.merge(pd.DataFrame({"arm": name, "time": grid}), how="cross")
            parts.append(rows.assign(survival=mean, lower=lower, upper=upper))
        return pd.concat(parts, ignore_index=True)

    def mean_time(self, patients: Source | None = None, limit: float | None = None) -> pd.DataFrame:
        """Predict each patient's mean time free of the event, up to `limit`, on each arm.

        This is the restricted mean. The model's log times have Student t tails, so the mean with
        no limit is infinite. The default limit is the longest follow-up.
        """
        limit = self.trial.time.max() if limit is None else limit
        limit = check_number("limit", limit, positive=True)
        index, encoded = self._encode(patients)
        means = self._regression.mean_times(self.draws, encoded, limit, rough=False)
        return pd.DataFrame(dict(zip(_ARMS, means, strict=True)), index)

    def median_time(self, patients: Source | None = None) -> pd.DataFrame:
        """Predict the time at which each patient's survival curve on each arm falls to a half."""
        from scipy.optimize import elementwise  # It is slow to import.

        def excess(y: Floats, rows: Integers, treated: bool) -> Floats:
            arm = self._regression.predict(
                self.draws, encoded.take(rows.ravel().astype(int)), treated
            )
            return arm.survival(y.reshape(-1, 1)).reshape(y.shape) - 0.5

        index, encoded = self._encode(patients)
        rows, medians = np.arange(len(index)), {}
        for name, treated in zip(_ARMS, (False, True), strict=True):
            on_arm = partial(excess, treated=treated)
            bracket = elementwise.bracket_root(on_arm, -1.0, 1.0, args=(rows,)).bracket
            root = elementwise.find_root(on_arm, bracket, args=(rows,), tolerances={"xatol": 1e-7})
            medians[name] = self._regression.scale.time(root.x)
        return pd.DataFrame(medians, index)

    def superiority(self, patients: Source | None = None) -> pd.Series[float]:
        """Predict each patient's probability of lasting longer if treated (the paper's pi)."""
        index, encoded = self._encode(patients)
        return pd.Series(
            self._regression.superiority(self.draws, encoded), index, name="superiority"
        )

    def log_likelihood(self) -> Floats:
        """Give each patient's log likelihood, as (chains, draws, n), for LOO, WAIC and LPML.

        For an event it is the log density of the time, and for a censored time the log survival.
        The scale of "ppmx-effects" is itself fitted to the times, which flatters its densities.
        """
        return self._regression.log_likelihood(self.draws)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `read_posterior`. It holds the patients' data, as the model has them."""
        from basketppmx._model.posterior_file import write_posterior  # It imports this module.

        write_posterior(self, path)

    def to_arviz(self, log_likelihood: bool = True) -> Any:
        """Export to an ArviZ DataTree. This needs the extra ``basketppmx[arviz]``."""
        try:
            from arviz_base import from_dict
        except ImportError as error:
            raise ImportError("to_arviz needs arviz-base. Install the `arviz` extra.") from error

        groups: dict[str, dict[str, Any]] = {
            "posterior": {
                "benefit": self._benefits.draws[..., :-1],
                "overall_benefit": self._benefits.draws[..., -1],
                "n_clusters": self.draws.n_clusters,
            },
            "observed_data": {"time": self.trial.time},
            "constant_data": {"event": self.trial.event, "treated": self.trial.treated},
        }
        if log_likelihood:
            groups["log_likelihood"] = {"time": self.log_likelihood()}
        return from_dict(
            groups,
            coords={"pair": [" x ".join(pair) for pair in self.trial._pairs]},
            dims={"benefit": ["pair"]} | {k: ["patient"] for k in ("time", "event", "treated")},
        )

    @cached_property
    def _regression(self) -> Regression:
        return MODELS[self.model](self.trial)

    def _curves(
        self, times: Floats, patients: Encoded, groups: Flags, draws: slice
    ) -> Iterator[list[Floats]]:
        """For each arm, `summarize` of survival in each group and at each time."""
        grid, points = self._points(times)
        for arm in self._regression.on_both_arms(self.draws.select(draws), patients):
            curves = np.where(grid > 0, arm.survival(points, groups), 1)
            yield summarize(curves.reshape(*curves.shape[:2], -1))

    def _at(self, horizon: float | None) -> tuple[float, Benefits]:
        if horizon is None:
            return self.horizon, self._benefits
        horizon = check_horizon(self.trial, horizon)
        return horizon, Benefits(self._regression.benefits(self.draws, horizon))

    def _summary(self, horizon: float | None, groups: slice) -> pd.DataFrame:
        horizon, benefits = self._at(horizon)
        mean, lower, upper = summarize(benefits.draws[..., groups])
        return pd.DataFrame(
            {
                "benefit": mean,
                "lower": lower,
                "upper": upper,
                "hazard_ratio": np.exp(-mean),
                "km_benefit": [
                    kaplan_meier_benefit(self.trial, members, horizon).benefit
                    for members in groups_of(self.trial)[groups]
                ],
                "rhat": benefits.rhat[groups],
                "ess": benefits.ess[groups],
            }
        )

    def _encode(self, patients: Source | None) -> tuple[pd.Index, Encoded]:
        if patients is None:
            return self.trial._labels, self.trial._patients
        table = open_table(patients, Wanted(self.trial._baseline.columns))
        if table.blank is not None and table.blank[-1:].any():  # As a spreadsheet pads a file.
            padding = np.logical_and.accumulate(table.blank[::-1])[::-1]
            warn(
                f"{padding.sum():,} blank row(s) at the end of the file are not taken for patients."
            )
            table = table.where(~padding)
        return table.cells.index, self.trial._baseline.encode(table)

    def _points(self, times: ArrayLike) -> tuple[Floats, Floats]:
        """Checked times, and their outcomes. Time zero has none, so it gets a stand-in."""
        if np.ndim(times) > 1:
            raise InputError("times has more than one axis. Give a number or a list of numbers.")
        grid = np.array([check_number("A time", time) for time in np.ravel(times).tolist()])
        return grid, self._regression.scale.outcome(np.where(grid > 0, grid, 1))
