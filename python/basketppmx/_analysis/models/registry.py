"""The models by name."""

from __future__ import annotations

from collections.abc import Callable

from basketppmx._analysis.models.effect_prior import EffectPrior
from basketppmx._analysis.models.paper import PaperRegression
from basketppmx._analysis.models.regression import Regression
from basketppmx._analysis.models.structured import StructuredRegression, effects_alone, structured
from basketppmx._checks import check_names, expect
from basketppmx._data.dataset import Dataset
from ppmx_core import InputError

DEFAULT_MODEL = STRUCTURED = "ppmx-structured"
# Each takes the trial's patients, any pseudo-patients, and the prior of effects.
MODELS: dict[str, Callable[[Dataset, Dataset | None, EffectPrior], Regression]] = {
    STRUCTURED: lambda data, pseudo, prior: StructuredRegression(data, pseudo, structured(prior)),
    "ppmx-effects": lambda data, pseudo, _: StructuredRegression(data, pseudo, effects_alone(data)),
    "ppmx": lambda data, pseudo, _: PaperRegression(data, pseudo),
}


def check_model(model: str, effect_prior: object, key: str = "") -> EffectPrior:
    """Returns the prior of effects, which is the default if none is given."""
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
