"""The report: one page with its pictures inside, which loads nothing and runs no script."""

from __future__ import annotations

import os
import platform
from collections.abc import Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import NamedTuple

from basketppmx._decision.finding import Finding
from basketppmx._model.posterior import Posterior
from basketppmx._output.document import Block, Code, Heading, Items, Paragraph, Table, as_html
from basketppmx._output.durable import check_target, write_whole
from basketppmx._report.sections import Sections
from basketppmx._running.reproduction import Reproduction
from basketppmx._study.study import Study
from basketppmx._tuning.calibration import Calibration
from basketppmx._tuning.size import SampleSize
from ppmx_core import InputError

Result = Finding | Study | Calibration | Reproduction | SampleSize

_OPENING = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="generator" content="basketppmx">
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Run(NamedTuple):
    """What the command line knows and a result does not."""

    command: str = ""
    hashes: Sequence[tuple[str, str]] = ()  # Of each input file.
    warnings: Sequence[str] = ()


def write_report(
    result: Result, path: str | os.PathLike[str], posterior: Posterior | None = None
) -> None:
    """Write one HTML page that works offline: conclusion, evidence, warnings and how to rerun it.

    Parameters
    ----------
    result : Finding, Study, SampleSize, Calibration or Reproduction
    path : path
        It may replace an earlier report, and no other file.
    posterior : Posterior
        Needed with a Finding: the one that it came from.
    """
    write_page(result, check_report_target(path), posterior, Run())


def check_report_target(path: object) -> Path:
    def is_report(path: Path) -> bool:
        with path.open("rb") as file:
            return file.read(len(_OPENING)) == _OPENING.encode()

    return check_target("report", path, is_report)


def write_page(result: Result, path: Path, posterior: Posterior | None, run: Run) -> None:
    sections = _sections(result, posterior)
    warnings = list(dict.fromkeys([*sections.warnings, *run.warnings]))
    count = f"Read the {len(warnings)} warnings" if len(warnings) > 1 else "Read the warning"
    versions = (f"{name} {metadata.version(name)}" for name in ("basketppmx", "numpy", "scipy"))
    blocks: list[Block] = [
        Heading(sections.title, 1),
        *sections.conclusion,
        *[Paragraph(f"{count} below before relying on this.")] * bool(warnings),
        *sections.plan,
        Heading("Evidence"),
        *sections.evidence,
        Heading("Warnings"),
        Items(warnings) if warnings else Paragraph("There are none."),
        Heading("To run it again"),
        *[Code(run.command)] * bool(run.command),
        *[Table([[("File", "SHA-256"), *run.hashes]], 2)] * bool(run.hashes),
        *sections.settings,
        Paragraph(
            f"Written by {', '.join(versions)} and Python {platform.python_version()}, on "
            f"{platform.system()} {platform.machine()}. This is research software."
        ),
    ]
    style = (resources.files("basketppmx._report") / "page.css").read_text(encoding="utf-8")
    page = (
        f'{_OPENING}<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{sections.title}</title>\n<style>\n{style}</style>\n</head>\n"
        f"<body>\n{as_html(blocks)}\n</body>\n</html>\n"
    )
    write_whole(path, page.encode())


def _sections(result: object, posterior: Posterior | None) -> Sections:
    from basketppmx._report import study_sections, trial_sections  # They load matplotlib.

    match result:
        case Finding():
            return trial_sections.of_finding(result, posterior)
        case Study():
            return study_sections.of_study(result)
        case SampleSize():
            return study_sections.of_size(result)
        case Calibration():
            return study_sections.of_calibration(result)
        case Reproduction():
            return study_sections.of_reproduction(result)
    raise InputError(
        f"result is a {type(result).__name__}. Give a Finding, Study, SampleSize, Calibration or "
        "Reproduction."
    )
