"""Learn a trial's `Baseline` from its table, and encode any table of patients by it."""

from __future__ import annotations

import numpy as np

from basketppmx._arrays import Integers
from basketppmx._data.baseline import Baseline, DesignLabels, Encoded, Factor
from basketppmx._data.covariates import Categorical, Continuous
from basketppmx._data.mutations import (
    ExclusiveMutations,
    MutationFlag,
    RankedMutations,
    are_one_label,
    by_priority,
    first_found,
)
from basketppmx._data.reading.covariates import (
    encode_covariate,
    encode_labels,
    learn_covariate,
    learn_labels,
    read_values,
    require_labels,
)
from basketppmx._data.reading.mutations import encode_exclusive, encode_flag, read_flags
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.reading.subgroups import learn_split
from basketppmx._data.tables.table import Table
from basketppmx._labels import as_key, listing, natural_order
from ppmx_core import InputError

_MOST_MEMBERSHIPS = 2_000_000_000  # Patients times mutations times tumor types.


def learn_baseline(table: Table, options: ReadOptions, labels: DesignLabels | None) -> Baseline:
    """Learn how to encode a trial's patients. A design's labels, if given, are the only ones."""

    def categorical(name: str, role: str) -> Categorical:
        column = table.column(name, role)
        if labels is None:
            return learn_labels(column, genes=role == "mutation")
        return require_labels(column, getattr(labels, f"{role}s"))

    factors: tuple[Factor, ...] = ()
    if options.mutation is not None:
        factors = (categorical(options.mutation, "mutation"),)
    elif options.flags:
        factors = _learn_mutation_columns(table, options, labels)
    site = None if options.tumor is None else categorical(options.tumor, "tumor")
    mutations = len(factors[0].levels) if len(factors) == 1 else len(factors)
    pairs = mutations * (len(site.levels) if site else 1)
    if pairs * len(table) > _MOST_MEMBERSHIPS:
        raise InputError(
            f"{pairs:,} mutation-tumor pairs are too many for {len(table):,} patients: the "
            f"limit of their product is {_MOST_MEMBERSHIPS:,}. Pool some labels."
        )
    covariates, splits = [], []
    named = {as_key(name): cuts for name, cuts in options.cuts.items()}
    for name, kind in options.kinds.items():
        cuts = named.get(as_key(name))
        column = table.column(name, "subgroups" if as_key(name) in named else "covariate")
        if covariate := learn_covariate(column, kind, options.id, numeric=bool(cuts)):
            covariates.append(covariate)
            if as_key(name) in named:
                splits.append(learn_split(table, covariate, cuts))
    return Baseline(factors, site, tuple(covariates), tuple(splits))


def encode_patients(baseline: Baseline, table: Table) -> Encoded:
    """Return the patients of a table as the sampler takes them."""
    factors = [_encode_factor(factor, table) for factor in baseline.factors]
    continuous = [
        encode_covariate(covariate, table)
        for covariate in baseline.covariates
        if isinstance(covariate, Continuous)
    ]
    counts = [encode_covariate(count, table) for count in baseline.counts]
    no_columns = np.empty((len(table), 0), int)
    return Encoded(
        np.column_stack([no_columns, *factors]),
        np.column_stack([no_columns.astype(float), *continuous]),
        np.column_stack([no_columns, *counts]),
    )


def describe_baseline(baseline: Baseline, table: Table, patients: Encoded) -> list[str]:
    """Return lines that say what was understood of each baseline column."""

    def labeled(one: Categorical) -> str:
        return f"{one.name!r}, with {listing(one.levels)}"

    lines = []
    if baseline.mutations:
        first = baseline.mutations[0]
        if isinstance(first, Categorical):
            lines.append(f"Mutation: {labeled(first)}.")
        else:
            order = ", by priority" if isinstance(first, RankedMutations) else ""
            lines.append(f"Mutations{order}: {listing(map(repr, baseline.mutation_columns), 20)}.")
    if baseline.tumor:
        lines.append(f"Tumor: {labeled(baseline.tumor)}.")
    kinds, ranges = [], []
    for one, values in zip(baseline.covariates, baseline.covariate_values(patients), strict=True):
        count = np.count_nonzero(np.isnan(values))
        missing = f", {count:,} missing" if count else ""
        kinds.append(f"{one.name} ({one.kind}{missing})")
        if not isinstance(one, Categorical):
            raw = read_values(one, table)
            ranges.append(f"{one.name} from {np.nanmin(raw):g} to {np.nanmax(raw):g}")
    if kinds:
        lines.append(f"Covariates: {', '.join(kinds)}.")
    if ranges:
        lines.append(f"Ranges: {', '.join(ranges)}.")
    return lines + [
        f"Subgroups by {one.name}: {listing(one.levels)}." for one in baseline.subgroups
    ]


def _encode_factor(factor: Factor, table: Table) -> Integers:
    if isinstance(factor, MutationFlag):
        return encode_flag(factor, table)
    if isinstance(factor, ExclusiveMutations):
        return encode_exclusive(factor, table)
    return encode_labels(factor, table)


def _learn_mutation_columns(
    table: Table, options: ReadOptions, labels: DesignLabels | None
) -> tuple[Factor, ...]:
    """Return a flag for each column, or one label where no patient counts for two mutations."""
    given = labels.mutations if labels else options.flags
    names = (
        labels.mutations if labels else sorted(given, key=lambda one: natural_order(as_key(one)))
    )
    columns = by_priority(given, options.priority) if options.priority else names
    flags = read_flags(table, columns)
    if options.priority:
        several = (flags == 1).sum(axis=1) > 1
        table.note(
            f"{several.sum():,} patient(s) have several mutations, and count for the first by "
            "priority alone."
        )
        flags = first_found(flags)
    elif are_one_label(flags):
        table.note(
            "No patient has two mutations or an untested one, so they are modeled as a label."
        )
    else:
        table.note("The mutation columns overlap or have gaps, so each is a covariate of its own.")
        return tuple(MutationFlag(name) for name in names)
    found = dict(zip(columns, (flags == 1).any(axis=0), strict=True))
    levels: list[str | None] = [name for name in names if labels or found[name]]
    if (flags == 0).all(axis=1).any():
        levels.append(None)
    kind = RankedMutations if options.priority else ExclusiveMutations
    return (kind(tuple(columns), tuple(levels)),)
