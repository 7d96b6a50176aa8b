"""An audit checks a log by computing it again."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from basketppmx._data.formats.files import Source
from basketppmx._design.design import Design
from basketppmx._design.file import DesignSource, as_begun, open_design
from basketppmx._design.settings import differences
from basketppmx._labels import listing
from basketppmx._live.intake import source_hash
from basketppmx._live.log import Log, as_logged
from basketppmx._live.reconciliation import check_final_data, reading_for_final_data
from basketppmx._live.verifier import Verifier
from basketppmx._output.document import Displayed, Items, TextBlock
from basketppmx._output.strict_json import as_record

_ALLOCATION_COLUMNS = (
    "line",
    "patient",
    "number",
    "cohort",
    "superiority",
    "probability",
    "random_number",
    "arm",
    "time",
)


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Displayed):
    """An audit is the check of an allocation log, as `verify_log` returns it.

    It is true if the log passed, and printing it gives the report.

    Attributes
    ----------
    faults : list of str
    notes : list of str
        What could not be checked.
    allocations : DataFrame
        A row for each allocation in the log, with its line.
    checksum : str or None
        The checksum of the log's last line. Keep a copy elsewhere, to tell whether the whole log is
        ever rewritten.
    """

    faults: list[str]
    notes: list[str]
    allocations: pd.DataFrame
    checksum: str | None

    def __bool__(self) -> bool:
        return not self.faults

    def _blocks(self) -> list[TextBlock]:
        if self.faults:
            verdict = f"The log fails, with {len(self.faults):,} fault(s)."
        else:
            verdict = f"The log passes: all {len(self.allocations):,} allocations were recomputed."
        return [Items([*self.faults, *self.notes, f"Last checksum: {self.checksum}"], verdict)]

    def to_dict(self) -> dict[str, Any]:
        """Return what ``basketppmx verify --json`` prints."""
        return as_record(
            {
                "passed": bool(self),
                "faults": self.faults,
                "notes": self.notes,
                "allocations": len(self.allocations),
                "checksum": self.checksum,
            }
        )


def verify_log(
    log: str | os.PathLike[str],
    design: Design | DesignSource,
    data: Source | Iterable[Source] = (),
    **reading: Any,
) -> Audit:
    """Check each line of an allocation log, by its checksum and by recomputing it.

    Every fit and look is run again. Nothing is written.

    Parameters
    ----------
    log : path
    design : Design or path
        The design, as last amended.
    data : path, DataFrame, or a list of them
        Every version that you have of the table of patients, and of ADSL. Each is matched to the
        log by its hash. A fit whose data are not given is run again on its own stored copy. A table
        that matches no hash is taken for final data, and must agree with the log in its patients,
        arms and pairs, and in the outcomes that the last fit or look used.
    **reading
        The arguments of `read_trial`, if the final data must be read differently from the data that
        the log used.

    Returns
    -------
    Audit
    """
    design = open_design(design)[0]
    sources = [data] if isinstance(data, str | os.PathLike | pd.DataFrame) else list(data)
    log_file = Log(log)
    contents = log_file.read_existing()
    verifier = Verifier(log_file, {str(source_hash(source)): source for source in sources})
    faults = contents.faults + verifier.replay(contents.entries)
    history = verifier.history
    notes = verifier.notes
    followed = history.design if history else design
    changes = list(differences(as_logged(followed), as_logged(as_begun(design, followed))))
    if changes:
        faults.append(f"The log has followed another design: {listing(changes)}.")
    entries = contents.entries.values()
    used_hashes = [entry.get(key) for entry in entries for key in ("data_hash", "adsl_hash")]
    for digest, source in verifier.sources.items():
        if history and digest not in used_hashes:
            final_reading = reading_for_final_data(verifier.reading, reading)
            final_faults, final_notes = check_final_data(
                history, source, final_reading, verifier.fitted
            )
            faults += final_faults
            notes += final_notes
    if contents.torn:
        notes.append("The last line was never finished, and so never shown.")
    rows = [
        entry | {"line": line}
        for line, entry in contents.entries.items()
        if entry.get("kind") == "allocation"
    ]
    allocations = pd.DataFrame(rows, columns=list(_ALLOCATION_COLUMNS))
    return Audit(faults, notes, allocations, contents.checksum)
