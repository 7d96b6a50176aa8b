"""A trial's design: whom it enrolls, how it randomizes them, and how it decides."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Annotated

import numpy as np
from pydantic import Field, PlainValidator

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._decision.rule import Utility
from basketppmx._design.settings import (
    ByName,
    Listed,
    Name,
    NotNegative,
    Positive,
    Probability,
    Settings,
    Switch,
    Whole,
    check_names,
    from_table,
)
from basketppmx._labels import as_key
from basketppmx._model.regression import DEFAULT_MODEL, MODELS
from ppmx_core import InputError, Prior

_MOST_PATIENTS = 1_000_000
_MOST_PAIRS = 10_000
_RAREST = 1e-5  # As a share of all patients. Rarer pairs could keep a trial open for ever.

Names = Annotated[Listed[Name], Field(min_length=1)]
Count = Annotated[Whole, Field(ge=0, le=_MOST_PATIENTS)]
Size = Annotated[Whole, Field(ge=1, le=_MOST_PATIENTS)]
Length = Annotated[Whole, Field(ge=8, le=_MOST_PATIENTS)]


@dataclass(frozen=True, kw_only=True)
class Design(Settings):
    """What a basket trial will do. Times are in any one unit, which the scenarios share.

    Parameters
    ----------
    mutations, tumors : list of str
    sizes, prevalence : dict
        Give one, as {mutation: {tumor: value}}. `sizes` fixes the patients of each pair, who
        come in random order. `prevalence` gives each pair's weight among the patients who come.
    excluded : list of (mutation, tumor)
        Pairs that are never enrolled.
    max_size : int
        Needed with `prevalence`. With `sizes` it is their sum, unless a smaller one is given.
    adaptive : bool
        False randomizes everyone equally.
    run_in, cohort_size : int
        The first `run_in` patients are randomized equally. A fit precedes each cohort after them.
    p0, p1 : float
        The least and the greatest probability of being given the therapy.
    accrual_rate : float, optional
        Patients in a unit of time, arriving as a Poisson process. Without it, each cohort enters
        at once and is followed for `follow_up` before the next.
    dropout_rate : float
        The constant hazard of being lost to follow-up.
    follow_up : float, optional
        The time from the last patient to the end. By default, until every outcome is known.
    futility : float, optional
        An interim fit closes a pair whose probability of a meaningful benefit is below this.
    futility_events : int
        The events that a pair needs before it can be closed.
    horizon : float
        The time at which benefits are measured (the paper's T).
    mean_limit : float, optional
        Expected times to the event are restricted to this. By default, three horizons.
    utility : Utility or dict
    model : {"ppmx-effects", "ppmx"}
    prior : Prior or dict
    chains, warmup, draws : int
        Of the final fit. Chains start from the last interim's partition, if there was one.
    interim_warmup, interim_draws : int
        Of each interim fit. A futility rule needs more, so it takes `draws` if that is larger.

    Examples
    --------
    >>> design = Design(
    ...     mutations=["BRAF", "KRAS"], tumors=["Lung"], horizon=9, max_size=200,
    ...     prevalence={"BRAF": {"Lung": 1}, "KRAS": {"Lung": 4}}, utility={"beta": 0.2},
    ... )
    >>> import dataclasses
    >>> dataclasses.replace(design, p0=0.25).p0
    0.25
    """

    mutations: Names
    tumors: Names
    sizes: ByName[ByName[Count]] | None = None
    prevalence: ByName[ByName[NotNegative]] | None = None
    excluded: tuple[tuple[Name, Name], ...] = ()
    max_size: Size | None = None

    adaptive: Switch = True
    run_in: Size = 100
    cohort_size: Size = 50
    p0: Probability = 0.1
    p1: Probability = 0.9

    accrual_rate: Positive | None = None
    dropout_rate: NotNegative = 0.0
    follow_up: Positive | None = None

    futility: Annotated[Probability, Field(gt=0, lt=1)] | None = None
    futility_events: Count = 10

    horizon: Positive
    mean_limit: Positive | None = None
    utility: Annotated[Utility, PlainValidator(partial(from_table, Utility))] = field(
        default_factory=Utility
    )
    model: Name = DEFAULT_MODEL
    prior: Annotated[Prior, PlainValidator(partial(from_table, Prior))] = field(
        default_factory=Prior
    )

    chains: Annotated[Whole, Field(ge=1, le=64)] = 1
    warmup: Count = 50
    draws: Length = 750
    interim_warmup: Count = 25
    interim_draws: Size = 25

    def _check(self) -> None:
        self._check_pairs()
        if self.prevalence is not None and self.max_size is None:
            raise InputError("max_size is missing. With prevalence, give the number of patients.")
        if self.sizes is not None and self._size > self._weights.sum():
            raise InputError(
                f"max_size is {self.max_size}, but the sizes of the pairs that are not excluded "
                f"add up to {self._weights.sum():.0f}. Leave it out, or give prevalence instead."
            )
        if self._size > _MOST_PATIENTS:
            raise InputError(f"sizes add up to {self._size:,}. Give at most {_MOST_PATIENTS:,}.")
        if self._expected(self._weights).max() < self.utility.min_size:
            raise InputError(
                f"utility.min_size is {self.utility.min_size}, and no pair is that large on "
                "average. Lower it, or enroll more patients."
            )
        if self._has_interims and self.run_in >= self._size:
            raise InputError(
                f"run_in is {self.run_in}, which leaves no interim fit in {self._size} patients. "
                "Lower it, or set adaptive to false and leave out futility."
            )
        if self.p0 > self.p1:
            raise InputError(f"p0 is {self.p0:g} and p1 is {self.p1:g}. Give p0 <= p1.")
        check_names("model", [self.model], list(MODELS), "model")

    def _check_pairs(self) -> None:
        for key in ("mutations", "tumors"):
            for name, uses in Counter(map(as_key, getattr(self, key))).items():
                if uses > 1:
                    raise InputError(f"{key} has {name!r} {uses} times. Name each once.")
        if len(self.mutations) * len(self.tumors) > _MOST_PAIRS:
            raise InputError(f"mutations and tumors make over {_MOST_PAIRS:,} pairs. Pool some.")
        if (self.sizes is None) == (self.prevalence is None):
            raise InputError("Give either sizes, for fixed pair sizes, or prevalence.")
        check_names("mutation", [pair[0] for pair in self.excluded], self.mutations, "excluded")
        check_names("tumor", [pair[1] for pair in self.excluded], self.tumors, "excluded")
        weights = self._weights[self._weights > 0]
        if not weights.size:
            key = "prevalence" if self.sizes is None else "sizes"
            raise InputError(f"{key} leaves no pair with patients. Give one that is not excluded.")
        if self.sizes is None and not weights.min() >= _RAREST * weights.sum():
            raise InputError(
                f"prevalence gives a pair under {_RAREST:g} of the patients. Give it 0 instead."
            )

    def _by_pair(self, key: str, table: Mapping[str, Mapping[str, float]]) -> Floats:
        """A table of values as (mutations, tumors), with zero for those left out."""
        check_names("mutation", table, self.mutations, key)
        rows = [self._by_tumor(f"{key}.{name}", table.get(name, {})) for name in self.mutations]
        return np.array(rows)

    def _by_mutation(self, key: str, table: Mapping[str, float]) -> Floats:
        check_names("mutation", table, self.mutations, key)
        return np.array([table.get(name, 0) for name in self.mutations], float)

    def _by_tumor(self, key: str, table: Mapping[str, float]) -> Floats:
        check_names("tumor", table, self.tumors, key)
        return np.array([table.get(name, 0) for name in self.tumors], float)

    def _expected(self, weights: Floats) -> Floats:
        """The patients that go with some of `_weights`, if no pair closes."""
        return np.asarray(np.round(weights / self._weights.sum() * self._size, 6))

    def _futile(self, benefits: Floats, events: Integers) -> Flags:
        """Whether the futility rule closes each pair, from draws as (chains, draws, pairs)."""
        chance = (benefits > self.utility.beta).mean(axis=(0, 1))
        return np.asarray((chance < (self.futility or 0)) & (events >= self.futility_events))

    @cached_property
    def _pairs(self) -> list[tuple[str, str]]:
        """Every pair, excluded or not, in the order of a flattened (mutations, tumors) array."""
        return [(mutation, tumor) for mutation in self.mutations for tumor in self.tumors]

    @cached_property
    def _allowed(self) -> Flags:
        excluded = set(self.excluded)
        return np.reshape([pair not in excluded for pair in self._pairs], (-1, len(self.tumors)))

    @cached_property
    def _weights(self) -> Floats:
        """Sizes or prevalence as (mutations, tumors), with zero where excluded."""
        key = "prevalence" if self.sizes is None else "sizes"
        return self._by_pair(key, getattr(self, key)) * self._allowed

    @cached_property
    def _size(self) -> int:
        return int(self._weights.sum()) if self.max_size is None else self.max_size

    @property
    def _has_interims(self) -> bool:
        return self.adaptive or self.futility is not None

    @property
    def _has_calendar(self) -> bool:
        return self.accrual_rate is not None or self.follow_up is not None

    @property
    def _mean_limit(self) -> float:
        return 3 * self.horizon if self.mean_limit is None else self.mean_limit
