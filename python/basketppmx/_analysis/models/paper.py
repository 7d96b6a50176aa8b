"""The paper's regression."""

from __future__ import annotations

from typing import Any

import ppmx_core
from basketppmx._analysis.models.regression import ANYONE, PredictionContext, Regression
from basketppmx._arrays import Flags
from basketppmx._data.baseline import Encoded
from basketppmx._data.dataset import Dataset
from ppmx_core import Draws, Predictive, Prior


class PaperRegression(Regression):
    """The paper's model: the arm is one more covariate of the partition."""

    advice = "Model ppmx shrinks modest effects, most of all with covariates. Try the default."

    def __init__(self, data: Dataset, pseudo: Dataset | None) -> None:
        super().__init__(data, pseudo, ranked=False)

    def sample(self, prior: Prior, **settings: Any) -> Draws:
        return ppmx_core.sample(
            self.scale.lower,
            self.scale.censored,
            *self._with_arm(self.sampled.patients, self.sampled.treated),
            prior=self._relative_to_counts(prior),
            upper=self.scale.upper,
            levels=[*self._levels, len(self.arms)],
            **settings,
        )

    def predict(
        self,
        draws: Draws,
        patients: Encoded,
        treated: bool | Flags,
        view: PredictionContext = ANYONE,
    ) -> Predictive:
        return draws.predict(*self._with_arm(patients, treated))

    def _with_arm(self, patients: Encoded, treated: bool | Flags) -> Encoded:
        """A lone arm is a covariate of one level, which makes no difference."""
        return patients.on_arm(self.data.comparison.arm_codes(treated))
