"""Pseudo-patients are another trial's, recoded in this trial's terms so as to inform its fit."""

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

LabeledColumn = TypeVar("LabeledColumn", bound=Categorical | ExclusiveMutations)

_SUSPECT_RATIO = 5  # Median outcomes that differ by more than this factor suggest another unit.


def with_pseudo_patients(data: Dataset, pseudo: Dataset) -> Dataset:
    """Return the trial's patients followed by the pseudo-patients.

    Mutations and tumor types are matched by label, and covariates by name. The trial's labels keep
    their codes, and new ones follow. What the pseudo-patients lack is missing, as is their entry.
    """
    n = len(pseudo)
    mutations, codes = _recode_mutations(data.baseline.mutations, pseudo)
    tumor = data.baseline.tumor
    if tumor:
        tumor, tumor_codes = _recode_labels(tumor, pseudo.baseline.sites(pseudo.patients), n)
        codes.append(tumor_codes)

    pseudo_columns = pseudo.baseline.covariate_values(pseudo.patients)
    by_name = {
        as_key(covariate.name): (covariate, values)
        for covariate, values in zip(pseudo.baseline.covariates, pseudo_columns, strict=True)
    }
    covariates, columns = [], []
    for covariate in data.baseline.covariates:
        joint, values = _recode_covariate(covariate, by_name.get(as_key(covariate.name)), n)
        covariates.append(joint)
        columns.append(values)

    baseline = Baseline(mutations, tumor, tuple(covariates), data.baseline.subgroups)
    recoded = baseline.encoded(np.array(codes, int).reshape(-1, n).T, columns)
    return Dataset(
        outcome=np.append(data.outcome, pseudo.outcome),
        event=np.append(data.event, pseudo.event),
        treated=np.append(data.treated, pseudo.treated),
        baseline=baseline,
        patients=Encoded._make(map(np.concatenate, zip(data.patients, recoded, strict=True))),
        entry=None if data.entry is None else np.append(data.entry, np.full(n, np.nan)),
        endpoint=data.endpoint,
        comparison=data.comparison.followed_by(pseudo.comparison),
    )


def pseudo_patient_warnings(data: Dataset, sampled: Dataset) -> list[str]:
    """Return a warning for each sign that the pseudo-patients do not match the trial as was meant.

    `sampled` is what `with_pseudo_patients` returned for `data`.
    """
    n = len(data)
    warnings = []
    if new_pairs := [" x ".join(pair) for pair in sampled.pairs if pair not in data.pairs]:
        warnings.append(
            f"The trial has nobody in these pairs of the pseudo-patients: {listing(new_pairs)}. "
            "They inform it only through the effects that pairs share. Check their labels."
        )

    pair_columns = len(data.baseline.mutations) + bool(data.baseline.tumor)
    lacks_label = (sampled.patients.categorical[n:, :pair_columns] < 0).any(axis=1)
    in_a_pair = sampled.groups()[:-1, n:].any(axis=0)
    if unpaired := np.count_nonzero(lacks_label & ~in_a_pair):
        warnings.append(
            f"{unpaired:,} pseudo-patient(s) lack a tumor type or a mutation's status, or have "
            "several mutations where the trial's have one. They are in no pair, and inform only "
            "the effects that pairs share."
        )

    columns = sampled.baseline.covariate_values(sampled.patients)
    for original, joint, values in zip(
        data.baseline.covariates, sampled.baseline.covariates, columns, strict=True
    ):
        name = original.name
        if np.isnan(values[n:]).all():
            warnings.append(
                f"The pseudo-patients lack {name!r}, or all have one value of it. It counts as "
                "missing in them, so they inform patients of every value alike."
            )
        elif (
            isinstance(original, Categorical)
            and isinstance(joint, Categorical)
            and original != joint
        ):
            labels = listing(map(repr, joint.levels[len(original.levels) :]))
            warnings.append(f"In {name!r}, only the pseudo-patients have {labels}. Check those.")

    in_trial = np.median(np.abs(sampled.outcome[:n]))
    in_pseudo = np.median(np.abs(sampled.outcome[n:]))
    magnitude = data.endpoint.words.magnitude
    if magnitude and not in_pseudo / _SUSPECT_RATIO <= in_trial <= in_pseudo * _SUSPECT_RATIO:
        warnings.append(
            f"The median {magnitude} is {in_trial:g} in the trial and {in_pseudo:g} in the "
            "pseudo-patients. Check that both are in one unit."
        )
    return warnings


def _recode_mutations(
    factors: tuple[Factor, ...], pseudo: Dataset
) -> tuple[tuple[Factor, ...], list[Integers]]:
    """Return the trial's mutation columns with any new labels, and the pseudo-patients' codes."""
    n = len(pseudo)
    carriers = pseudo.baseline.carriers(pseudo.patients)
    known = pseudo.patients.categorical.T[: len(pseudo.baseline.mutations)] >= 0
    if factors and not isinstance(factors[0], MutationFlag):
        # The trial has one label for each patient. It is missing for one with several mutations.
        count = sum(carriers.values(), np.zeros(n))
        members: dict[str | None, Flags] = {
            name: carries & (count == 1) for name, carries in carriers.items()
        }
        if carriers:
            members[None] = (count == 0) & known.all(axis=0)
        factor, codes = _recode_labels(factors[0], members, n)
        return (factor,), [codes]

    # The trial has a flag for each mutation. The pseudo-patients have either flags too, or a single
    # column that tells of every mutation.
    has_flags = len(pseudo.baseline.mutations) > 1
    flags = {}
    for place, (name, carries) in enumerate(carriers.items()):
        flags[as_key(name)] = np.where(known[place if has_flags else 0], carries, -1)
    names = (factor.name for factor in factors if isinstance(factor, MutationFlag))
    return factors, [flags.get(as_key(name), np.full(n, -1)) for name in names]


def _recode_labels(
    column: LabeledColumn, members: Mapping[Any, Flags], n: int
) -> tuple[LabeledColumn, Integers]:
    """Return a column of the trial with any new labels, and the pseudo-patients' codes in it.

    `members` says who has each label. None is the label of those who have no mutation.
    """

    def key(label: str | None) -> str | None:
        return as_key(label) if label else label

    levels: list[str | None] = list(column.levels)
    code_of = {key(level): code for code, level in enumerate(levels)}
    codes = np.full(n, -1)
    for label, has_label in members.items():
        if has_label.any():
            code = code_of.setdefault(key(label), len(levels))
            if code == len(levels):
                levels.append(label)
            codes[has_label] = code
    return replace(column, levels=tuple(levels)), codes  # type: ignore[arg-type]


def _recode_covariate(
    covariate: Covariate, match: tuple[Covariate, Floats] | None, n: int
) -> tuple[Covariate, Floats]:
    """Return a covariate of the trial with any new labels, and the pseudo-patients' values of it.

    `match` is their own covariate of that name with its encoded values, if they have one.
    """
    if match is None:
        return covariate, np.full(n, np.nan)
    source, values = match
    if isinstance(covariate, Categorical) and isinstance(source, Categorical):
        members = {level: values == code for code, level in enumerate(source.levels)}
        joint, codes = _recode_labels(covariate, members, n)
        return joint, np.where(codes < 0, np.nan, codes)
    if isinstance(source, Continuous):
        values = values * source.deviation + source.mean
    if isinstance(covariate, Continuous) and not isinstance(source, Categorical):
        return covariate, (values - covariate.mean) / covariate.deviation
    name, kind = covariate.name, covariate.kind
    if kind != source.kind:
        raise InputError(
            f"{name!r} is {kind} in the trial and {source.kind} in the pseudo-patients. "
            f"Read both with covariates={{{name!r}: {kind!r}}}."
        )
    return covariate, values
