"""The reports of a study, of a design's size and calibration, and of the paper's study."""

from __future__ import annotations

import shlex
import warnings

from basketppmx._checks import DataWarning
from basketppmx._design.file import as_toml
from basketppmx._labels import as_label
from basketppmx._output.document import Block, Code, Heading, Items, Paragraph
from basketppmx._output.strict_json import Record
from basketppmx._report.figures import study_charts as plots
from basketppmx._report.pages.protocol import design_blocks, scenario_blocks
from basketppmx._report.pages.sections import Sections, picture
from basketppmx._simulation.replay import replay
from basketppmx._simulation.replay_wording import replay_blocks
from basketppmx._simulation.reproduction import Reproduction
from basketppmx._simulation.studies import summary, wording
from basketppmx._simulation.studies.rates import HIGHER_IS_BETTER
from basketppmx._simulation.studies.study import Study, trials_of
from basketppmx._simulation.tuning.calibration import Calibration
from basketppmx._simulation.tuning.size import SampleSize
from basketppmx._simulation.tuning.wording import calibration_blocks, size_blocks
from basketppmx._stats.endpoints.naming import EndpointLabel
from ppmx_core import InputError

_MOST_PICTURED = 12  # Scenarios.
_EVIDENCE = Heading("Evidence")


def of_simulation(result: object, naming: EndpointLabel) -> Sections:
    match result:
        case Study():
            return of_study(result, naming)
        case SampleSize():
            return of_size(result, naming)
        case Calibration():
            return of_calibration(result)
        case Reproduction():
            return of_reproduction(result)
    raise InputError(
        f"result is a {type(result).__name__}. Give a Finding, Study, SampleSize, Calibration or "
        "Reproduction."
    )


def of_study(study: Study, naming: EndpointLabel) -> Sections:
    result = study.to_dict()
    subject = "do these designs" if "grid" in result else "does this design"
    return Sections(
        f"How well {subject} work?",
        [*summary.headline_blocks(result)],
        [
            *_plan(study, result, naming),
            _EVIDENCE,
            *_evidence(study, result),
            *_example(study, result),
        ],
        _warnings(result),
        [*_settings(result), *_command(study, result)],
    )


def of_size(found: SampleSize, naming: EndpointLabel) -> Sections:
    result = found.to_dict()
    lead, *tables = size_blocks(result)
    caption = "Most trials were run near the answer, so its neighbors have the shortest bars."
    return Sections(
        "How many patients does this design need?",
        [lead],
        [
            *design_blocks(found.design, naming),
            *scenario_blocks(result["scenarios"]),
            _EVIDENCE,
            picture(caption, plots.power_curve, found),
            *tables,
        ],
        ["The fresh trials fell short of the wanted power."] * (not found.met),
        [
            Paragraph(f"Seed {found.seed}. At the size that was found, the design file is:"),
            Code(as_toml(result["design"], result["scenarios"])),
        ],
    )


def of_calibration(calibration: Calibration) -> Sections:
    held_out = calibration.held_out.to_dict()
    caption = "Each curve holds the other constant as calibrated. Thin lines are the targets."
    return Sections(
        "Which constants give the error rates that are wanted?",
        [Paragraph(calibration.conclusion, lead=True), *summary.headline_blocks(held_out)[1:]],
        [
            _EVIDENCE,
            Paragraph("The even replicates tuned the constants. The odd ones are shown here."),
            *calibration_blocks(calibration.to_dict())[1:],
            *(picture(caption, plots.calibration, calibration, one) for one in ("u0", "u1")),
        ],
        [*["Not every target is met."] * (not calibration.met), *_warnings(held_out)],
        _settings(held_out, halved=True),
    )


def of_reproduction(reproduction: Reproduction) -> Sections:
    result, table = reproduction.adaptive.to_dict(), reproduction.table()
    rates = table[table["measure"].str.isupper()]
    gap = (rates["estimate"] - rates["published"]).where(
        rates["measure"].isin(HIGHER_IS_BETTER), rates["published"] - rates["estimate"]
    )
    # The paper rounds to two places.
    worse = rates[~(gap >= -0.005 - 2 * rates["se"].fillna(0))]
    named = [f"{row.measure} in scenario {row.scenario}" for row in worse.itertuples()]
    lead = (
        f"{len(rates) - len(worse)} of the paper's {len(rates)} rates are matched or bettered "
        "here, up to Monte Carlo error."
    ) + f" These are worse: {'; '.join(named)}." * bool(named)
    return Sections(
        "Does basketppmx reproduce the paper's results?",
        [Paragraph(lead, lead=True), *summary.headline_blocks(result)[1:]],
        [
            _EVIDENCE,
            *wording.reproduction_blocks(reproduction.to_dict()),
            *_evidence(reproduction.adaptive, result),
        ],
        _warnings(result),
        _settings(result),
    )


def _plan(study: Study, result: Record, naming: EndpointLabel) -> list[Block]:
    heading, *blocks = design_blocks(study.design, naming)
    varied = ", ".join(result.get("grid", [{}])[0])
    note = f"The grid varies {varied} of this design. Its table below has the values."
    scenarios = {one["name"]: one["settings"] for one in result["scenarios"]}
    return [
        heading,
        *[Paragraph(note)] * bool(varied),
        *blocks,
        *scenario_blocks([*scenarios.values()]),
    ]


def _example(study: Study, result: Record) -> list[Block]:
    """The first trial of the first scenario with a benefit. It is not picked for its result."""
    results = trials_of(study.select(1) if "grid" in result else study)
    cells = sorted(results.cells.items(), key=lambda one: one[1].truth.decision == "none")
    for (_, name), one in cells:
        if 0 in one.ledger and (one.settings["outcome"] != "function" or name in results.originals):
            with warnings.catch_warnings(record=True) as seen:
                warnings.simplefilter("always", DataWarning)
                trial = replay(study, name, 0, design=1 if "grid" in result else None)
            opening, *tables = replay_blocks(trial.to_dict())
            assert isinstance(opening, Paragraph)
            text = "It is of design 1. " * ("grid" in result) + opening.text
            text += (
                " It was not picked for its result, so compare that with the true benefits below."
            )
            notes = [str(one.message) for one in seen if one.category is DataWarning]
            return [Heading("An example trial", 3), Paragraph(text), Items(notes), *tables]
    return []


def _command(study: Study, result: Record) -> list[Block]:
    words = ["basketppmx", "simulate", "design.toml", "--seed", str(study.seed), "--replicates"]
    words.append(str(max(one["requested"] for one in result["scenarios"])))
    if grid := result.get("grid"):
        steps = [
            "/".join(as_label(one).lower().strip("[]") for one in point.values()) for point in grid
        ]
        if any("," in step for step in steps):  # The command line has no form for several looks.
            return [Paragraph(f"Version {study.version} ran it from Python, with the grid above.")]
        words += ["--grid", f"{'/'.join(grid[0])}={','.join(steps)}"]
    text = f"With that saved as design.toml, version {study.version} gives the same trials by:"
    return [Paragraph(text), Code(shlex.join(words))]


def _evidence(study: Study, result: Record) -> list[Block]:
    caption = "Blue points should lie far to the right, and orange ones far to the left."
    blocks: list[Block] = [
        Heading("Error rates", 3),
        picture(caption, plots.operating_characteristics, study),
    ]
    if "grid" in result:
        return [*blocks, *wording.grid_blocks(result)]
    blocks += wording.rate_blocks(result)
    for place, name in enumerate(one["name"] for one in result["scenarios"] if one["replicates"]):
        blocks.append(Heading(f"Scenario {name}", 3))
        if place < _MOST_PICTURED:
            captions = {
                plots.reported: "The nearer the right map is to the left one, the better. A pair "
                "counts whether it is reported by itself or as part of a benefit for all.",
                plots.allocation: "Bars past the dashed line are good for pairs with a star.",
                plots.mean_time_errors: "Further left is better. One simpler model pools all "
                "patients, and the other takes each mutation alone.",
            }
            if study.design.horizon is None:
                del captions[plots.mean_time_errors]
            if study.design.reference is not None or not study.design.adaptive:
                del captions[plots.allocation]
            if any(row["scenario"] == name for row in result["groups"]):
                power = "Further right is better with a star, and worse with a cross."
                captions = {plots.confirmed: power} | captions
            blocks += [picture(caption, plot, study, name) for plot, caption in captions.items()]
        blocks += wording.scenario_tables(result, name)
    caption = "The same trials, decided again with other values. basketppmx calibrate picks them."
    blocks.append(Heading("Other constants", 3))
    return blocks + [picture(caption, plots.calibration, study, one) for one in ("u0", "u1")]


def _warnings(study: Record) -> list[str]:
    found = [*summary.gaps(study), *summary.cautions(study)]
    if not any(one["truth"] == "none" for one in study["scenarios"]):
        found.append("No scenario is without a benefit, so the type I error is unknown.")
    return found


def _settings(study: Record, halved: bool = False) -> list[Block]:
    scenarios = {one["name"]: one["settings"] for one in study["scenarios"]}
    replicates = max(one["requested"] for one in study["scenarios"])
    count = f"about {2 * replicates:,}" if halved else f"{replicates:,}"
    blocks: list[Block] = [
        Paragraph(f"Seed {study['seed']}, with {count} replicates, and this design file:"),
        Code(as_toml(study["design"], scenarios.values())),
    ]
    if any(one["outcome"] == "function" for one in scenarios.values()):
        blocks.append(Paragraph("An outcome that reads 'function' is given in Python."))
    return blocks
