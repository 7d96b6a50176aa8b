"""The prior of effects states what is believed beforehand about who benefits."""

from __future__ import annotations

from dataclasses import dataclass

from basketppmx._checks import check_number
from ppmx_core import InputError

_PATTERNS = ("no_effect", "everyone", "by_mutation", "by_tumor", "by_pair")
_RANGES = {
    **dict.fromkeys(_PATTERNS, (0.0, 1e6)),
    "effect_size": (0.05, 10.0),
    "prognostic": (0.0, 1.0),
    "modifying": (0.0, 1.0),
    "subgroup": (0.0, 1.0),
}


@dataclass(frozen=True, kw_only=True)
class EffectPrior:
    """This is the prior of the therapy's effects in the model "ppmx-structured".

    The first five parameters are the prior odds of five patterns of effects. They need not add up
    to 1, and 0 rules one out. Harm and benefit are equally likely.

    Parameters
    ----------
    no_effect : float
        No pair has an effect.
    everyone : float
        All pairs have the same effect, or nearly.
    by_mutation, by_tumor : float
        Some mutations, or some tumor types, have an effect in all their pairs.
    by_pair : float
        Some pairs have an effect, whatever their mutation and tumor type.
    effect_size : float
        Multiplies the size of an effect. At 1, a typical one has a hazard ratio near 0.5 or its
        inverse, and most lie from 0.3 to 0.85.
    prognostic : float
        The chance that a covariate has a slope on both arms. It is lowered above ten covariates.
    modifying : float
        Roughly the chance that the effect varies with some covariate. Each of p covariates has a
        chance of `modifying` / p.
    subgroup : float
        The chance that the effect varies with a variable that was named in `subgroups`. It replaces
        `modifying` / p for each such variable.

    Examples
    --------
    >>> EffectPrior(by_mutation=0.6, by_tumor=0).by_pair
    0.4
    """

    no_effect: float = 0.02
    everyone: float = 0.3
    by_mutation: float = 0.17
    by_tumor: float = 0.11
    by_pair: float = 0.4
    effect_size: float = 1.0
    prognostic: float = 0.5
    modifying: float = 0.2
    subgroup: float = 0.5

    def __post_init__(self) -> None:
        for name, bounds in _RANGES.items():
            object.__setattr__(self, name, check_number(name, getattr(self, name), *bounds))
        if not any(getattr(self, name) for name in _PATTERNS):
            raise InputError(f"{', '.join(_PATTERNS)} are all 0. Give some pattern a chance.")
