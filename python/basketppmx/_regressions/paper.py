"""The paper's regression."""

from __future__ import annotations

from typing import Any

import numpy as np

import ppmx_core
from basketppmx._arrays import Flags, Floats
from basketppmx._regressions.regression import ANYONE, Regression, View
from basketppmx._regressions.scales import LogScale
from basketppmx._trial.baseline import Encoded
from basketppmx._trial.dataset import Dataset
from ppmx_core import Draws, Predictive, Prior


class PaperRegression(Regression):
    """The paper's model: the arm is one more covariate of the partition."""

    scale: LogScale
    advice = "Model ppmx shrinks modest effects, most of all with covariates. Try the default."

    def __init__(self, data: Dataset, pseudo: Dataset | None) -> None:
        super().__init__(data, pseudo)
        self.scale = LogScale.of(self.sampled)

    def sample(self, prior: Prior, **settings: Any) -> Draws:
        return ppmx_core.sample(
            self.scale.outcome(self.sampled.time),
            ~self.sampled.event,
            *self.sampled.patients.on_arm(self.sampled.treated),
            prior=self._relative_to_counts(prior),
            levels=[*self._levels, 2],
            **settings,
        )

    def predict(
        self, draws: Draws, patients: Encoded, treated: bool | Flags, view: View = ANYONE
    ) -> Predictive:
        return draws.predict(*patients.on_arm(treated))

    def mean_times(self, draws: Draws, patients: Encoded, limit: float, rough: bool) -> Floats:
        scale, both = self.scale, self._on_each_arm(draws, patients)
        means = both.restricted_mean(scale.outcome(limit), scale=scale.spread)
        return np.asarray(np.exp(scale.center) * means).reshape(2, -1)

    def log_likelihood(self, draws: Draws) -> Floats:
        stretch = np.log(self.data.time * self.scale.spread)
        return draws.log_likelihood()[..., : len(self.data)] - np.where(self.data.event, stretch, 0)
