"""Read a trial from its table. Its data are checked here, once."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from typing import Literal

import numpy as np

from basketppmx._data.baseline import Baseline, DesignLabels, Encoded
from basketppmx._data.dataset import Dataset
from basketppmx._data.formats.files import Source
from basketppmx._data.reading import outcomes
from basketppmx._data.reading.baseline import describe_baseline, encode_patients, learn_baseline
from basketppmx._data.reading.enrollment import LoggedAllocation, read_enrollment
from basketppmx._data.reading.omissions import complete_rows
from basketppmx._data.reading.options import ReadOptions
from basketppmx._data.reading.outcomes import TooFewOutcomesError
from basketppmx._data.reading.patients import POPULATIONS, open_patients
from basketppmx._data.reading.responses import read_responses
from basketppmx._data.reading.subgroups import Subgroups
from basketppmx._data.tables.codings import NO, YES
from basketppmx._data.tables.dialect import Missing
from basketppmx._data.tables.duplicates import warn_of_identical_rows
from basketppmx._data.tables.table import Table
from basketppmx._data.trial import ONE_ARM_LABELS, Provenance, Trial, as_trial
from basketppmx._labels import listing
from basketppmx._stats.comparison import CONTROL, Comparison, Reference
from basketppmx._stats.endpoints.registry import by_tumor
from ppmx_core import InputError

_READERS = {
    "survival": outcomes.read_times,
    "response": read_responses,
    "measure": outcomes.read_measures,
}


def read_trial(
    source: Source,
    *,
    time: str | Sequence[str] | None = None,
    arm: str | None = None,
    treated: Hashable | None = None,
    event: str | None = None,
    censored: str | None = None,
    event_value: Hashable | None = None,
    control: Hashable | None = None,
    mutation: str | None = None,
    mutations: Sequence[str] | None = None,
    tumor: str | None = None,
    covariates: Sequence[str] | Mapping[str, str | None] | None = None,
    id: str | Literal[False] | None = None,
    start: str | None = None,
    end: str | Sequence[str] | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    cutoff: str | date | None = None,
    where: Mapping[str, Hashable] | None = None,
    parameter: str | None = None,
    adsl: Source | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    probability: str | None = None,
    entry: str | None = None,
    missing: Missing = None,
    drop_incomplete: bool = False,
    subgroups: Subgroups = None,
    response: str | None = None,
    response_value: Hashable | Sequence[Hashable] | None = None,
    size: str | None = None,
    measure: str | None = None,
    better: Literal["higher", "lower"] | None = None,
    reference: float | Mapping[str, float] | None = None,
    priority: Sequence[str] | None = None,
) -> Trial:
    """Read and check a table with a row for each patient, or with counts of responders.

    Give one endpoint: `time` with its events, `response`, or `measure`. Give `arm` for a trial with
    two arms, and `reference` for a trial with one.

    Parameters
    ----------
    source : path or DataFrame
        Delimited text, or an Excel, Parquet, SAS, Stata or SPSS file. In a CDISC ADTTE, the time,
        the status and the arm need not be named.
    time : str or list of str
        The column of times to the event or to censoring, in any one unit, or of durations. Of
        several columns, each patient's first that is not missing counts.
    arm : str
        The column of arms.
    treated, control : label
        The arms to compare. `control` is needed only when there are three or more.
    event, censored : str
        Give one: the column that is 1 for an event, or the column that is 1 for censoring.
    event_value : label, optional
        The value of that column that means an event, when it is coded some other way.
    mutation : str, optional
        A column with one mutation for each patient.
    mutations : list of str, optional
        Or a column for each mutation, of 1, 0 and missing. They may overlap.
    tumor : str, optional
        The column of tumor types.
    covariates : list of str, or dict, optional
        Further baseline columns. A dict states their kinds: "categorical", "continuous",
        "count", or None to infer it.
    id : str or False, optional
        The column of patient IDs, which may not repeat. By default one with a usual name, such
        as USUBJID, patient or id. False looks for none.
    start, end : str, optional
        In place of `time`, columns of dates: of randomization, and of the event or last visit.
        `end` may be a list, as `time` may.
    unit : {"days", "weeks", "months", "years"}, optional
        For durations, and the times between dates. By default, days.
    date_order : {"dmy", "mdy", "ymd"}, optional
        Needed if the dates do not show it.
    cutoff : date or str, optional
        The last day that counts. Follow-up is censored there, and later patients are left out.
        It needs `start`, and either `end` or the `unit` of `time`.
    where : dict, optional
        Keep only the rows with these values, as ``{"ITTFL": "Y"}``. None picks the missing.
    parameter : str, optional
        The endpoint to keep, where the column PARAMCD has several.
    adsl : path or DataFrame, optional
        Further columns, which are joined by ID.
    sheet : str or int, optional
        The sheet of a workbook, by its name or its number from 1.
    encoding : str, optional
        The encoding of a file that is not Unicode or Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark of any column whose numbers do not show it.
    probability : str, optional
        The column of each patient's chance of the therapy. `confirm` needs it if that chance
        varied within a pair, as under adaptive randomization.
    entry : str, optional
        A column of dates or numbers that orders enrollment. `fit` and `confirm` allow for a drift
        along it.
    missing : list or dict, optional
        Further words or numbers that mean missing, as ``["unknown", -999]``. A dict gives them by
        column, as ``{"age": 99}``, with the key None for every column.
    drop_incomplete : bool
        Leave out rows with no outcome or arm even if their outcomes or arms differ from the
        others'. That biases the result, and is otherwise an error.
    subgroups : dict or list, optional
        Further columns by which to report and test the benefit, with the cut points of those that
        are numbers, as ``{"sex": None, "age": [65]}``. Each is also a covariate.
    response : str, optional
        The column of responses: 1 and 0, yes and no, or RECIST's labels, of which CR and PR are
        responses. With `size`, the column that counts responders.
    response_value : label or list, optional
        The values of that column that are a response, when it is coded some other way.
    size : str, optional
        In a table of counts, the column that counts patients. The limit is a million in all.
    measure : str, optional
        The column of a continuous outcome.
    better : {"higher", "lower"}, optional
        Which way a measure, or a rate of response, is good. By default, higher.
    reference : float or dict, optional
        With no `arm`, what patients would have without the therapy: a rate of response, a mean, or
        a median time. A dict gives one for each tumor type.
    priority : list of str, optional
        The tumor board's list, of columns in `mutations`. A patient then counts only for the first
        that was found in them. Those that it leaves out follow, in the order of `mutations`.

    Returns
    -------
    Trial

    Raises
    ------
    InputError
        If the table cannot be read without guessing, or without a bias.

    Examples
    --------
    >>> import basketppmx as bp
    >>> trial = bp.read_trial(
    ...     bp.example_patients(), time="pfs", event="progressed", arm="arm", treated="targeted",
    ...     mutation="gene", tumor="site", covariates=["age", "prior_lines"],
    ... )
    >>> trial.covariates
    {'age': 'continuous', 'prior_lines': 'count'}
    """
    given = {name: value for name, value in locals().items() if name != "source"}
    return trial_of(*open_patients(source, ReadOptions(**given)))


def trial_of(
    table: Table,
    options: ReadOptions,
    labels: DesignLabels | None = None,
    log: Mapping[str, LoggedAllocation] | None = None,
    *,
    enrolling: bool = False,
) -> Trial:
    """Return the trial in an open table, with any live trial's design `labels` and `log`."""
    table = complete_rows(table, options, enrolling=enrolling)
    table, arms, treated_key = _compared_arms(table, options)
    table, outcome, event, lines = _READERS[options.endpoint.name](table, options)
    treated = np.ones(len(table), bool)
    if treated_key is not None:
        treated = table.column(options.arm, "arm").has(treated_key)
        if treated.all() or not treated.any():
            fix = "By the cut-off, only one arm has patients. Give a later one."
            raise TooFewOutcomesError(
                fix if options.size is None else "One arm has a size of 0. Check it."
            )
    _warn_of_doubtful_rows(table, options)

    baseline = learn_baseline(table, options, labels)
    patients = encode_patients(baseline, table)
    probability, entry = read_enrollment(table, options, treated, log)
    comparison = _comparison(table, options, baseline, patients)
    data = Dataset(
        outcome,
        event,
        treated,
        baseline,
        patients,
        probability,
        entry,
        options.endpoint,
        comparison,
    )
    _check_reference_unit(table, data)
    if not data.pairs:
        raise InputError("No patient has both a mutation and a tumor type. Check those columns.")
    unpaired = np.ones(len(table), bool)
    for members in data.pairs.values():
        unpaired &= ~members
    if unpaired.any():
        table.note(
            f"{unpaired.sum():,} patient(s) lack a mutation or a tumor type. They inform the "
            f"model and the overall benefit, but are in no pair: {table.locate_all(unpaired)}."
        )
    provenance = Provenance(
        table.cells.index,
        (*_describe(options, data, lines), *describe_baseline(baseline, table, data.patients)),
        tuple(note for note, as_warning in table.notes.items() if as_warning),
        options.dialect,
        naming=outcomes.naming_of(table, options),
        left_out=tuple(table.left_out.values()),
    )
    return as_trial(data, arms, tuple(table.notes), provenance)


def _compared_arms(
    table: Table, options: ReadOptions
) -> tuple[Table, tuple[Hashable, Hashable], str | None]:
    """Return the patients on the compared arms, the arms' labels, and any treated arm's key."""
    if options.arm is None:
        return table, ONE_ARM_LABELS, None
    column = table.column(options.arm, "arm")
    keys = outcomes.find_arms(column, options.treated, options.control)
    labels = [column.distinct[column.labels.index(column.levels()[key])] for key in keys]
    if not (compared := column.has(*keys)).all():
        others = [repr(label) for key, label in column.levels().items() if key not in keys]
        rows = "patient(s)" if options.size is None else "row(s)"
        table.note(f"{(~compared).sum():,} {rows} on other arms are left out: {listing(others)}.")
        table = table.without(~compared, "Not in the comparison", options.arm)
    return table, (_tidy(labels[0]), _tidy(labels[1])), keys[1]


def _comparison(
    table: Table, options: ReadOptions, baseline: Baseline, patients: Encoded
) -> Comparison:
    """Return what each patient is compared with."""
    if options.reference is None:
        return CONTROL
    if not isinstance(options.reference, Mapping):
        return Reference(np.full(len(table), options.reference))
    assert baseline.tumor is not None
    codes = patients.categorical[:, len(baseline.mutations)]
    fix = "The reference goes by tumor type, so fill it in."
    table.column(options.tumor, "tumor").require(codes >= 0, "gives no tumor type", fix)
    return Reference(by_tumor(options.reference, baseline.tumor.levels)).take(codes)


def _check_reference_unit(table: Table, data: Dataset) -> None:
    """Warn if outcomes that have a unit all lie on one side of their reference."""
    if data.comparison.has_control or not data.endpoint.words.magnitude:
        return
    gaps = data.outcome - data.comparison.known_reference
    if gaps.max() < 0 or gaps.min() > 0:
        table.note(
            f"Every {data.endpoint.words.outcome} is {'above' if gaps[0] > 0 else 'below'} the "
            "reference. Check that both are in one unit.",
            as_warning=True,
        )


def _warn_of_doubtful_rows(table: Table, options: ReadOptions) -> None:
    """Warn of rows that may be duplicates, or outside the population that is to be analyzed."""
    if options.id is None and options.response is None:  # Responses are often alike.
        names = filter(None, (*options.outcome, options.arm))
        outcome = [table.column(name, "outcome") for name in names]
        baseline = [table.column(name, "covariate") for name in options.baseline]
        baseline += [table.column(one, "entry") for one in (options.start, options.entry) if one]
        warn_of_identical_rows(table, outcome, baseline)
    for name in POPULATIONS:
        if any(one is not None and one.first_of([name]) for one in (table, table.joined)):
            flags = table.column(name, "population")
            if (outside := flags.has(*NO) | (flags.missing & flags.has(*YES).any())).any():
                table.note(
                    f"{outside.sum():,} patient(s) whose {name} is not Y are analyzed too: "
                    f"{table.locate_all(outside)}. To leave them out, give where "
                    f"(--where {name}=Y).",
                    as_warning=True,
                )


def _describe(options: ReadOptions, data: Dataset, outcome: list[str]) -> list[str]:
    lines = [f"ID: {options.id!r}."] if options.id else []
    lines += outcome
    if isinstance(options.reference, Mapping):
        values = (f"{value:.12g} in {tumor}" for tumor, value in options.reference.items())
        lines.append(f"Reference: {listing(values, 20)}.")
    elif options.reference is not None:
        lines.append(f"Reference: {options.reference:.12g}.")
    else:
        lines.append(f"Arm: {options.arm!r}.")
    chance = data.probability
    if chance is not None:
        source = "the log's" if options.probability is None else repr(options.probability)
        lines.append(f"Chance of the therapy: {source}, from {chance.min():g} to {chance.max():g}.")
    if options.entry is not None:
        lines.append(f"Entry: {options.entry!r}.")
    return lines


def _tidy(label: Hashable) -> Hashable:
    if isinstance(label, float) and label.is_integer():  # As a workbook or SAS holds a 1.
        return int(label)
    return label.strip() if isinstance(label, str) else label
