"""A live trial's patients, read together with how its log randomized them."""

from __future__ import annotations

import os
from typing import Any

from basketppmx._design.settings import from_table
from basketppmx._labels import listing
from basketppmx._live.history import History
from basketppmx._live.intake import Data, by_design
from basketppmx._live.log import Log
from basketppmx._tables.files import Source
from basketppmx._trial.options import Reading
from basketppmx._trial.trial import Trial
from ppmx_core import InputError


def read_live_trial(source: Source, log: str | os.PathLike[str], **reading: Any) -> Trial:
    """Read a trial that `enroll` randomized, with each `probability` and `entry` from its log.

    The arms must be those of the log, and the labels those of its design. Nothing is written.

    Parameters
    ----------
    source : path or DataFrame
        The patients, with their IDs.
    log : path
    **reading
        The arguments of `read_trial`. The log knows `treated`, `control`, `reference` and `better`.

    Returns
    -------
    Trial
    """
    history = read_history(log)
    options = by_design(from_table(Reading, reading), history.design)
    data = Data.open(source, options)
    history.check_arms(options)
    unknown = data.entry(history)["earlier"]
    for patients, text in (
        (data.lacks(history), "The data lack {} patient(s) of the log: {}."),
        (unknown, "The log has never seen {} patient(s) of the data: {}. Check their IDs."),
    ):
        if patients:
            data.table.note(text.format(f"{len(patients):,}", listing(patients, 5)), aloud=True)
    return data.trial(history)


def read_history(log: str | os.PathLike[str]) -> History:
    book = Log(log)
    contents = book.read_existing()
    if contents.faults:
        raise InputError(
            f"{book.path} is not as it was written. {contents.faults[0]} Restore it from a copy."
        )
    return History.of(list(contents.entries.values()))
