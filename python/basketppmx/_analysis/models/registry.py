"""The models are listed here by name."""

from __future__ import annotations

from collections.abc import Callable

from basketppmx._analysis.models.effect_prior import EffectPrior
from basketppmx._analysis.models.paper import PaperRegression
from basketppmx._analysis.models.regression import Regression
from basketppmx._analysis.models.structured import (
    StructuredRegression,
    effects_variant,
    structured_variant,
)
from basketppmx._checks import check_names, expect
from basketppmx._data.dataset import Dataset
from ppmx_core import InputError

STRUCTURED = "ppmx-structured"
DEFAULT_MODEL = STRUCTURED


def _structured(data: Dataset, pseudo: Dataset | None, prior: EffectPrior) -> Regression:
    return StructuredRegression(data, pseudo, structured_variant(prior))


def _effects(data: Dataset, pseudo: Dataset | None, _: EffectPrior) -> Regression:
    return StructuredRegression(data, pseudo, effects_variant(data))


def _paper(data: Dataset, pseudo: Dataset | None, _: EffectPrior) -> Regression:
    return PaperRegression(data, pseudo)


# A model is built from the trial's patients, any pseudo-patients, and the prior of effects.
MODELS: dict[str, Callable[[Dataset, Dataset | None, EffectPrior], Regression]] = {
    STRUCTURED: _structured,
    "ppmx-effects": _effects,
    "ppmx": _paper,
}


def check_model(model: str, effect_prior: object, key: str = "") -> EffectPrior:
    """Check a model's name and its prior of effects, and return that prior or the default."""
    check_names("model", [model], list(MODELS), key)
    if effect_prior is None:
        return EffectPrior()
    prior = expect("effect_prior", effect_prior, EffectPrior, "an EffectPrior")
    if model != STRUCTURED and prior != EffectPrior():
        raise InputError(
            f"effect_prior is for the model {STRUCTURED}, and {model} would ignore it. "
            "Leave out one of the two."
        )
    return prior
