"""A report is one page with its pictures inside, which loads nothing and runs no script."""

from __future__ import annotations

import os
import platform
from collections.abc import Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from basketppmx._analysis.decision.finding import Finding
from basketppmx._analysis.posterior.posterior import Posterior
from basketppmx._output.document import Block, Code, Heading, Items, Paragraph, TextTable, as_html
from basketppmx._output.durable import check_target, write_atomically
from basketppmx._report.pages.sections import Sections
from basketppmx._stats.endpoints.naming import EndpointLabel

if TYPE_CHECKING:
    from basketppmx._simulation.reproduction import Reproduction
    from basketppmx._simulation.studies.study import Study
    from basketppmx._simulation.tuning.calibration import Calibration
    from basketppmx._simulation.tuning.size import SampleSize

    Result = Finding | Study | Calibration | Reproduction | SampleSize

_OPENING = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="generator" content="basketppmx">
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Invocation(NamedTuple):
    """An invocation holds what the command line knows of a run, and its result does not."""

    command: str = ""
    hashes: Sequence[tuple[str, str]] = ()  # Each input file has its name and its SHA-256 here.
    warnings: Sequence[str] = ()


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    posterior: Posterior | None = None,
    *,
    endpoint_name: str | None = None,
    time_unit: str | None = None,
) -> None:
    """Write one HTML page that works offline: conclusion, evidence, warnings and how to rerun it.

    Parameters
    ----------
    result : Finding, Study, SampleSize, Calibration or Reproduction
    path : path
        It may replace an earlier report, and no other file.
    posterior : Posterior
        Needed with a Finding: the one that it came from.
    endpoint_name, time_unit : str, optional
        What the page of a Finding, Study or SampleSize calls the endpoint and the unit of its
        times, such as "Overall survival" and "months", in up to 80 characters. They convert
        nothing. By default a trial's are taken from its table, where that shows them.
    """
    endpoint_label = EndpointLabel.given(endpoint_name, time_unit)
    write_page(result, check_report_target(path), posterior, Invocation(), endpoint_label)


def check_report_target(path: object) -> Path:
    """Return the path for a report, and refuse one that holds any file but an earlier report."""

    def is_report(path: Path) -> bool:
        with path.open("rb") as file:
            return file.read(len(_OPENING)) == _OPENING.encode()

    return check_target("report", path, is_report)


def write_page(
    result: Result,
    path: Path,
    posterior: Posterior | None,
    invocation: Invocation,
    endpoint_label: EndpointLabel,
) -> None:
    """Write a result's page to a path that has been checked."""
    sections = _sections(result, posterior, endpoint_label)
    blocks = _blocks(sections, invocation)
    style = (resources.files("basketppmx._report.pages") / "page.css").read_text(encoding="utf-8")
    page = (
        f'{_OPENING}<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{sections.title}</title>\n<style>\n{style}</style>\n</head>\n"
        f"<body>\n{as_html(blocks)}\n</body>\n</html>\n"
    )
    write_atomically(path, page.encode())


def _sections(
    result: object, posterior: Posterior | None, endpoint_label: EndpointLabel
) -> Sections:
    """Return a result's sections. Only the modules that its kind of page needs are imported."""
    if isinstance(result, Finding):
        from basketppmx._report.pages.trial_sections import trial_sections

        return trial_sections(result, posterior, endpoint_label)
    from basketppmx._report.pages.study_sections import of_simulation

    return of_simulation(result, endpoint_label)


def _blocks(sections: Sections, invocation: Invocation) -> list[Block]:
    """Return the whole page in order, with the warnings and the way to run it again."""
    warnings = list(dict.fromkeys([*sections.warnings, *invocation.warnings]))
    blocks: list[Block] = [Heading(sections.title, 1), *sections.conclusion]
    if any(warning not in sections.summarized_warnings for warning in warnings):
        which = f"the {len(warnings)} warnings" if len(warnings) > 1 else "the warning"
        blocks.append(Paragraph(f"Read {which} below before relying on this."))
    blocks += sections.body

    blocks.append(Heading("Warnings"))
    blocks.append(Items(warnings) if warnings else Paragraph("There are none."))

    blocks.append(Heading("To run it again"))
    if invocation.command:
        blocks.append(Code(invocation.command))
    if invocation.hashes:
        blocks.append(TextTable([[("File", "SHA-256"), *invocation.hashes]], left=2))
    blocks += sections.settings
    blocks += sections.closing

    versions = (f"{name} {metadata.version(name)}" for name in ("basketppmx", "numpy", "scipy"))
    colophon = (
        f"Written by {', '.join(versions)} and Python {platform.python_version()}, on "
        f"{platform.system()} {platform.machine()}. This is research software."
    )
    return [*blocks, Paragraph(colophon)]
