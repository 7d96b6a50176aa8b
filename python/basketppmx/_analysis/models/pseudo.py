"""Pseudo-patients: another trial's, put in this one's terms so that they can inform its fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from basketppmx._arrays import Flags, Floats, Integers
from basketppmx._data.baseline import Baseline, Encoded, Factor
from basketppmx._data.covariates import Categorical, Continuous, Covariate
from basketppmx._data.dataset import Dataset
from basketppmx._data.mutations import ExclusiveMutations, MutationFlag
from basketppmx._labels import as_key, listing
from ppmx_core import InputError

Label = TypeVar("Label", bound=Categorical | ExclusiveMutations)

_UNLIKE = 5  # A ratio of typical outcomes that suggests another unit.


def with_pseudo_patients(data: Dataset, pseudo: Dataset) -> Dataset:
    """The trial's patients and then the others. New labels follow its own, which keep their codes.

    Mutations and tumor types are matched by label, and covariates by name. What the others lack is
    missing, and so is their entry.
    """
    own, theirs, n = data.baseline, pseudo.baseline, len(pseudo)
    mutations, codes = _mutations(own.mutations, pseudo)
    tumor = own.tumor
    if tumor:
        tumor, sites = _relabeled(tumor, theirs.sites(pseudo.patients), n)
        codes.append(sites)
    found = zip(theirs.covariates, theirs.covariate_values(pseudo.patients), strict=True)
    by_name = {as_key(one.name): (one, values) for one, values in found}
    covariates = [_covariate(one, by_name.get(as_key(one.name)), n) for one in own.covariates]
    baseline = Baseline(mutations, tumor, tuple(one for one, _ in covariates), own.subgroups)
    patients = baseline.encoded(np.array(codes, int).reshape(-1, n).T, [x for _, x in covariates])
    return Dataset(
        np.append(data.outcome, pseudo.outcome),
        np.append(data.event, pseudo.event),
        np.append(data.treated, pseudo.treated),
        baseline,
        Encoded._make(map(np.concatenate, zip(data.patients, patients, strict=True))),
        entry=None if data.entry is None else np.append(data.entry, np.full(n, np.nan)),
        endpoint=data.endpoint,
        comparison=data.comparison.followed_by(pseudo.comparison),
    )


def doubts_about(data: Dataset, sampled: Dataset) -> list[str]:
    """Signs that the pseudo-patients, who are the last of `sampled`, are not as they were meant."""
    n, doubts = len(data), []
    if others := [" x ".join(pair) for pair in sampled.pairs if pair not in data.pairs]:
        doubts.append(
            f"The trial has nobody in these pairs of the pseudo-patients: {listing(others)}. They "
            "inform it only through the effects that pairs share. Check their labels."
        )
    roles = len(data.baseline.mutations) + bool(data.baseline.tumor)
    unknown = (sampled.patients.categorical[n:, :roles] < 0).any(axis=1)
    if unpaired := np.count_nonzero(unknown & ~sampled.groups()[:-1, n:].any(axis=0)):
        doubts.append(
            f"{unpaired:,} pseudo-patient(s) lack a tumor type or a mutation's status, or have "
            "several mutations where the trial's have one. They are in no pair, and inform only "
            "the effects that pairs share."
        )
    columns = sampled.baseline.covariate_values(sampled.patients)
    for one, joint, x in zip(
        data.baseline.covariates, sampled.baseline.covariates, columns, strict=True
    ):
        if np.isnan(x[n:]).all():
            doubts.append(
                f"The pseudo-patients lack {one.name!r}, or all have one value of it. It counts as "
                "missing in them, so they inform patients of every value alike."
            )
        elif isinstance(one, Categorical) and isinstance(joint, Categorical) and one != joint:
            labels = listing(map(repr, joint.levels[len(one.levels) :]))
            doubts.append(f"In {one.name!r}, only the pseudo-patients have {labels}. Check those.")
    own, theirs = (np.median(np.abs(values)) for values in np.split(sampled.outcome, [n]))
    what = data.endpoint.words.magnitude
    if what and not theirs / _UNLIKE <= own <= theirs * _UNLIKE:
        doubts.append(
            f"The median {what} is {own:g} in the trial and {theirs:g} in the pseudo-patients. "
            "Check that both are in one unit."
        )
    return doubts


def _mutations(
    own: tuple[Factor, ...], pseudo: Dataset
) -> tuple[tuple[Factor, ...], list[Integers]]:
    n, carriers = len(pseudo), pseudo.baseline.carriers(pseudo.patients)
    known = pseudo.patients.categorical.T[: len(pseudo.baseline.mutations)] >= 0
    if own and not isinstance(own[0], MutationFlag):
        count = sum(carriers.values(), np.zeros(n))
        members: dict[str | None, Flags] = {k: has & (count == 1) for k, has in carriers.items()}
        members[None] = (count == 0) & known.all(axis=0) & bool(carriers)
        label, codes = _relabeled(own[0], members, n)
        return (label,), [codes]
    # A label tells of every mutation, and a column of one.
    rows = range(len(carriers)) if len(pseudo.baseline.mutations) > 1 else [0] * len(carriers)
    flags = {
        as_key(name): np.where(known[row], has, -1)
        for row, (name, has) in zip(rows, carriers.items(), strict=True)
    }
    names = (one.name for one in own if isinstance(one, MutationFlag))
    return own, [flags.get(as_key(name), np.full(n, -1)) for name in names]


def _relabeled(own: Label, members: Mapping[Any, Flags], n: int) -> tuple[Label, Integers]:
    """None is the label of those who have no mutation."""
    levels: list[str | None] = list(own.levels)
    places = {level and as_key(level): code for code, level in enumerate(levels)}
    codes = np.full(n, -1)
    for label, has in members.items():
        if has.any():
            code = places.setdefault(label and as_key(label), len(levels))
            levels += [label] * (code == len(levels))
            codes[has] = code
    return replace(own, levels=tuple(levels)), codes  # type: ignore[arg-type]


def _covariate(
    own: Covariate, found: tuple[Covariate, Floats] | None, n: int
) -> tuple[Covariate, Floats]:
    if found is None:
        return own, np.full(n, np.nan)
    theirs, values = found
    if isinstance(own, Categorical) and isinstance(theirs, Categorical):
        own, codes = _relabeled(own, {one: values == k for k, one in enumerate(theirs.levels)}, n)
        return own, np.where(codes < 0, np.nan, codes)
    if isinstance(theirs, Continuous):
        values = values * theirs.deviation + theirs.mean
    if isinstance(own, Continuous) and not isinstance(theirs, Categorical):
        return own, (values - own.mean) / own.deviation
    if own.kind != theirs.kind:
        raise InputError(
            f"{own.name!r} is {own.kind} in the trial and {theirs.kind} in the pseudo-patients. "
            f"Read both with covariates={{{own.name!r}: {own.kind!r}}}."
        )
    return own, values
