"""Write the report of a study, a sample size, a calibration or the paper's reproduction."""

from __future__ import annotations

import shlex
import warnings

from basketppmx._checks import DataWarning
from basketppmx._design.file import as_toml
from basketppmx._labels import as_label
from basketppmx._output.document import Block, Code, Heading, Items, Paragraph
from basketppmx._output.strict_json import Record
from basketppmx._report.figures import study_charts
from basketppmx._report.figures.tuning_charts import REWARDED, calibration_chart, power_chart
from basketppmx._report.pages.protocol import design_blocks, scenario_blocks
from basketppmx._report.pages.sections import Sections, figure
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

_MOST_PICTURED = 12  # Any further scenarios have only their tables.
_EVIDENCE = Heading("Evidence")


def of_simulation(result: object, naming: EndpointLabel) -> Sections:
    """Return the sections of any result that rests on simulated trials, and refuse any other."""
    match result:
        case Study():
            return _of_study(result, naming)
        case SampleSize():
            return _of_size(result, naming)
        case Calibration():
            return _of_calibration(result)
        case Reproduction():
            return _of_reproduction(result)
    raise InputError(
        f"result is a {type(result).__name__}. Give a Finding, Study, SampleSize, Calibration or "
        "Reproduction."
    )


def _of_study(study: Study, naming: EndpointLabel) -> Sections:
    record = study.to_dict()
    subject = "do these designs" if "grid" in record else "does this design"
    return Sections(
        title=f"How well {subject} work?",
        conclusion=[*summary.headline_blocks(record)],
        body=[
            *_plan(study, record, naming),
            _EVIDENCE,
            *_evidence(study, record),
            *_example(study, record),
        ],
        warnings=_warnings(record),
        settings=[*_settings(record), *_command(study, record)],
    )


def _of_size(result: SampleSize, naming: EndpointLabel) -> Sections:
    record = result.to_dict()
    lead, *tables = size_blocks(record)
    caption = "Most trials were run near the answer, so its neighbors have the shortest bars."
    return Sections(
        title="How many patients does this design need?",
        conclusion=[lead],
        body=[
            *design_blocks(result.design, naming),
            *scenario_blocks(record["scenarios"]),
            _EVIDENCE,
            figure(power_chart(result), caption),
            *tables,
        ],
        warnings=[] if result.met else ["The fresh trials fell short of the wanted power."],
        settings=[
            Paragraph(f"Seed {result.seed}. At the size that was found, the design file is:"),
            Code(as_toml(record["design"], record["scenarios"])),
        ],
    )


def _of_calibration(calibration: Calibration) -> Sections:
    held_out = calibration.held_out.to_dict()
    caption = "Each curve holds the other constant as calibrated. Thin lines are the targets."
    unmet = [] if calibration.met else ["Not every target is met."]
    return Sections(
        title="Which constants give the error rates that are wanted?",
        conclusion=_with_lead(calibration.conclusion, held_out),
        body=[
            _EVIDENCE,
            Paragraph("The even replicates tuned the constants. The odd ones are shown here."),
            *calibration_blocks(calibration.to_dict())[1:],
            *(figure(calibration_chart(calibration, constant), caption) for constant in REWARDED),
        ],
        warnings=[*unmet, *_warnings(held_out)],
        settings=_settings(held_out, halved=True),
    )


def _of_reproduction(reproduction: Reproduction) -> Sections:
    record = reproduction.adaptive.to_dict()
    return Sections(
        title="Does basketppmx reproduce the paper's results?",
        conclusion=_with_lead(_against_the_paper(reproduction), record),
        body=[
            _EVIDENCE,
            *wording.reproduction_blocks(reproduction.to_dict()),
            *_evidence(reproduction.adaptive, record),
        ],
        warnings=_warnings(record),
        settings=_settings(record),
    )


def _with_lead(lead: str, record: Record) -> list[Block]:
    """Return a study's headlines, with this lead in place of their own."""
    return [Paragraph(lead, lead=True), *summary.headline_blocks(record)[1:]]


def _against_the_paper(reproduction: Reproduction) -> str:
    """Say how many of the published rates are matched or bettered, and name the others."""
    table = reproduction.table()
    rates = table[table["measure"].str.isupper()]
    excess = rates["estimate"] - rates["published"]
    gain = excess.where(rates["measure"].isin(HIGHER_IS_BETTER), -excess)
    tolerance = 0.005 + 2 * rates["se"].fillna(0)  # The paper rounds to two places.
    worse = rates[~(gain >= -tolerance)]  # A rate that is unknown counts as worse.
    text = (
        f"{len(rates) - len(worse)} of the paper's {len(rates)} rates are matched or bettered "
        "here, up to Monte Carlo error."
    )
    names = [f"{row.measure} in scenario {row.scenario}" for row in worse.itertuples()]
    if names:
        text += f" These are worse: {'; '.join(names)}."
    return text


def _plan(study: Study, record: Record, naming: EndpointLabel) -> list[Block]:
    """Describe the design and the scenarios, as a protocol would."""
    blocks = list(design_blocks(study.design, naming))
    if "grid" in record and record["grid"][0]:
        varied = ", ".join(record["grid"][0])
        note = f"The grid varies {varied} of this design. Its table below has the values."
        blocks.insert(1, Paragraph(note))  # This goes just under the heading.
    return [*blocks, *scenario_blocks(_scenario_settings(record))]


def _evidence(study: Study, record: Record) -> list[Block]:
    """Return the figures and tables of the error rates, and for one design of each scenario."""
    caption = "Blue points should lie far to the right, and orange ones far to the left."
    blocks: list[Block] = [
        Heading("Error rates", 3),
        figure(study_charts.error_rates_chart(study), caption),
    ]
    if "grid" in record:
        return [*blocks, *wording.grid_blocks(record)]
    blocks += wording.rate_blocks(record)
    simulated = [scenario["name"] for scenario in record["scenarios"] if scenario["replicates"]]
    for place, name in enumerate(simulated):
        blocks.append(Heading(f"Scenario {name}", 3))
        if place < _MOST_PICTURED:
            blocks += _scenario_figures(study, record, name)
        blocks += wording.scenario_tables(record, name)
    blocks.append(Heading("Other constants", 3))
    caption = "The same trials, decided again with other values. basketppmx calibrate picks them."
    blocks += [figure(calibration_chart(study, constant), caption) for constant in REWARDED]
    return blocks


def _scenario_figures(study: Study, record: Record, name: str) -> list[Block]:
    """Return those figures of a scenario that have a meaning under the study's design."""
    design = study.design
    figures: list[Block] = []
    if any(group["scenario"] == name for group in record["groups"]):
        caption = "Further right is better with a star, and worse with a cross."
        figures.append(figure(study_charts.confirmed_chart(study, name), caption))
    caption = (
        "The nearer the right map is to the left one, the better. A pair counts whether it is "
        "reported by itself or as part of a benefit for all."
    )
    figures.append(figure(study_charts.reported_chart(study, name), caption))
    if design.adaptive:
        caption = "Bars past the dashed line are good for pairs with a star."
        figures.append(figure(study_charts.allocation_chart(study, name), caption))
    if design.horizon is not None:
        caption = (
            "Further left is better. One simpler model pools all patients, and the other takes "
            "each mutation alone."
        )
        figures.append(figure(study_charts.mean_time_errors_chart(study, name), caption))
    return figures


def _example(study: Study, record: Record) -> list[Block]:
    """Replay and describe one trial, of a grid's first design, or return nothing if none can be."""
    has_grid = "grid" in record
    name = _example_scenario(study.select(1) if has_grid else study)
    if name is None:
        return []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        trial = replay(study, name, 0, design=1 if has_grid else None)
    opening, *tables = replay_blocks(trial.to_dict())
    assert isinstance(opening, Paragraph)
    text = f"It is of design 1. {opening.text}" if has_grid else opening.text
    text += " It was not picked for its result, so compare that with the true benefits below."
    notes = [str(warning.message) for warning in caught if warning.category is DataWarning]
    return [Heading("An example trial", 3), Paragraph(text), Items(notes), *tables]


def _example_scenario(study: Study) -> str | None:
    """Return the first scenario whose replicate 0 can be replayed, with a benefit if any has one.

    The example is thus never picked for its result.
    """
    results = trials_of(study)
    nulls_last = sorted(results.cells.items(), key=lambda item: item[1].truth.decision == "none")
    for cell, trials in nulls_last:
        # A study that was read from its folder lacks the functions that gave its outcomes.
        has_outcomes = (
            trials.settings["outcome"] != "function" or cell.scenario in results.originals
        )
        if 0 in trials.ledger and has_outcomes:
            return cell.scenario
    return None


def _warnings(record: Record) -> list[str]:
    """Return what a study lacks, and the reasons to doubt its rates."""
    messages = [*summary.describe_missing_trials(record), *summary.cautions(record)]
    if not any(scenario["truth"] == "none" for scenario in record["scenarios"]):
        messages.append("No scenario is without a benefit, so the type I error is unknown.")
    return messages


def _settings(record: Record, halved: bool = False) -> list[Block]:
    """Give a study's seed, size and design file. If `halved`, the record has half of its trials."""
    scenarios = _scenario_settings(record)
    replicates = _replicates_requested(record)
    count = f"about {2 * replicates:,}" if halved else f"{replicates:,}"
    blocks: list[Block] = [
        Paragraph(f"Seed {record['seed']}, with {count} replicates, and this design file:"),
        Code(as_toml(record["design"], scenarios)),
    ]
    if any(scenario["outcome"] == "function" for scenario in scenarios):
        blocks.append(Paragraph("An outcome that reads 'function' is given in Python."))
    return blocks


def _command(study: Study, record: Record) -> list[Block]:
    """Give the command that simulates the same trials, if the command line can express it."""
    words = ["basketppmx", "simulate", "design.toml", "--seed", str(study.seed)]
    words += ["--replicates", str(_replicates_requested(record))]
    if grid := record.get("grid"):
        points = [
            "/".join(as_label(value).lower().strip("[]") for value in point.values())
            for point in grid
        ]
        if any("," in point for point in points):  # The command line has no form for several looks.
            return [Paragraph(f"Version {study.version} ran it from Python, with the grid above.")]
        words += ["--grid", f"{'/'.join(grid[0])}={','.join(points)}"]
    text = f"With that saved as design.toml, version {study.version} gives the same trials by:"
    return [Paragraph(text), Code(shlex.join(words))]


def _scenario_settings(record: Record) -> list[Record]:
    """Return each scenario's settings once, though a grid's record has them for each design."""
    by_name = {scenario["name"]: scenario["settings"] for scenario in record["scenarios"]}
    return list(by_name.values())


def _replicates_requested(record: Record) -> int:
    return int(max(scenario["requested"] for scenario in record["scenarios"]))
