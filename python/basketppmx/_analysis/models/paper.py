"""The model "ppmx" is the paper's product partition model with covariates."""

from __future__ import annotations

from typing import Any

import ppmx_core
from basketppmx._analysis.models.regression import DEFAULT_CONTEXT, PredictionContext, Regression
from basketppmx._arrays import Flags
from basketppmx._data.baseline import Encoded
from basketppmx._data.dataset import Dataset
from ppmx_core import Draws, Predictive, Prior


class PaperRegression(Regression):
    """In the paper's model, the arm is one more covariate of the partition."""

    advice = "Model ppmx shrinks modest effects, most of all with covariates. Try the default."

    def __init__(self, data: Dataset, pseudo: Dataset | None) -> None:
        super().__init__(data, pseudo, ranked=False)

    def sample(self, prior: Prior, **settings: Any) -> Draws:
        categorical, continuous, counts = self._with_arm(
            self.sampled.patients, self.sampled.treated
        )
        return ppmx_core.sample(
            self.scale.lower,
            self.scale.censored,
            categorical,
            continuous,
            counts,
            prior=self._relative_to_counts(prior),
            upper=self.scale.upper,
            levels=[*self._level_counts, len(self.arms)],
            **settings,
        )

    def predict(
        self,
        draws: Draws,
        patients: Encoded,
        treated: bool | Flags,
        context: PredictionContext = DEFAULT_CONTEXT,
    ) -> Predictive:
        return draws.predict(*self._with_arm(patients, treated))

    def _with_arm(self, patients: Encoded, treated: bool | Flags) -> Encoded:
        """Add the arm as a covariate. With one arm it has one level, and makes no difference."""
        return patients.on_arm(self.data.comparison.arm_codes(treated))
