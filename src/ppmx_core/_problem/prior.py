"""Define and check the model's hyperparameters."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any

from ppmx_core._checks import InputError, is_within

# With every value within this bound, no product that the kernels form can overflow.
LARGEST = 1e15

_SHAPES = (1e-6, 1e8)  # Beyond 1e8, differences of log gammas lose their digits.
_RANGES = {
    "mass": (1e-300, 1e300),
    "mean": (-LARGEST, LARGEST),
    "continuous_mean": (-LARGEST, LARGEST),
    "shape": _SHAPES,
    "continuous_shape": _SHAPES,
    "count_shape": _SHAPES,
}


@dataclass(frozen=True)
class Prior:
    """A prior holds the hyperparameters of the PPMx model.

    The defaults suit an outcome and continuous covariates with mean 0 and variance 1.

    Parameters
    ----------
    mass : float
        M in a cluster's cohesion, M (size - 1)!. More mass gives more clusters.
    mean, kappa, shape, scale : float
        The outcome in a cluster is N(mu, s2), with s2 ~ InvGamma(shape, scale) and
        mu | s2 ~ N(mean, s2 / kappa).
    dirichlet : float
        The weight of each level in the similarity of a categorical covariate. Less weight
        favors clusters with one level.
    continuous_mean, continuous_kappa, continuous_shape, continuous_scale : float
        The same four hyperparameters as the outcome's, for the similarity of each continuous
        covariate.
    count_shape : float
    count_rate : float or tuple of float
        The similarity of a count is Poisson, with a Gamma(count_shape, count_rate) mean. A tuple
        gives each count column its own rate.

    Examples
    --------
    >>> Prior(mass=2).mass
    2.0
    """

    mass: float = 1.0
    mean: float = 0.0
    kappa: float = 0.1
    shape: float = 2.0
    scale: float = 0.5
    dirichlet: float = 0.02
    continuous_mean: float = 0.0
    continuous_kappa: float = 0.1
    continuous_shape: float = 2.0
    continuous_scale: float = 0.5
    count_shape: float = 1.0
    count_rate: float | tuple[float, ...] = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name == "count_rate" and isinstance(value, tuple | list):
                value = tuple(_in_range(field.name, rate) for rate in value)
            else:
                value = _in_range(field.name, value)
            object.__setattr__(self, field.name, value)


@lru_cache(maxsize=8)
def without_new_clusters(prior: Prior) -> Prior:
    """Return the prior with the least mass allowed, so that no new cluster opens."""
    return replace(prior, mass=_RANGES["mass"][0])


def _in_range(name: str, value: Any) -> float:
    """Return a hyperparameter as a float, or raise InputError if it is out of its range."""
    low, high = _RANGES.get(name, (1 / LARGEST, LARGEST))
    if is_within(value, low, high):
        return float(value)
    kind = "positive number" if low > 0 else "number"
    raise InputError(
        f"The prior's {name} is {value!r}. Give a {kind} from {low:g} to {high:g}, "
        f"or leave it at its default of {getattr(Prior, name):g}."
    )
