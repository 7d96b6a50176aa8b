"""The command analyze takes its settings from a trial's design and log, if it is given them."""

from __future__ import annotations

from dataclasses import fields, replace

import basketppmx as bp
from basketppmx._analysis.claims.groups import Group, Subgroup, protocol_of
from basketppmx._analysis.decision.wording import describe_constants
from basketppmx._checks import warn
from basketppmx._cli.console import Options, read_arguments
from basketppmx._data.reading.options import ReadOptions
from basketppmx._design.design import baskets_of, protocol_for
from basketppmx._design.file import as_begun
from basketppmx._design.settings import differences, from_table
from basketppmx._labels import listing
from basketppmx._live.final import read_history, read_planned_trial
from basketppmx._live.intake import check_unit
from basketppmx._live.log import as_logged
from basketppmx._output.progress import print_status
from basketppmx._output.strict_json import to_json_value

_CONSTANTS = ("u0", "u1", "claim_cost")


def design_of(options: Options) -> bp.Design:
    """Return the design that --design or --log gives.

    With both, the file's may have been calibrated since the log began, but may differ in no more.
    """
    if "log" not in options:
        return bp.read_design(options["design"])
    logged = read_history(options["log"]).design
    if "design" not in options:
        return logged
    design = as_begun(bp.read_design(options["design"]), logged)
    new_constants = {key: getattr(design.utility, key) for key in _CONSTANTS}
    utility = replace(logged.utility, **new_constants)
    recalibrated = replace(logged, utility=utility, calibrated=design.calibrated)
    if changes := list(differences(*as_logged([recalibrated, design]))):
        raise bp.InputError(
            f"{options['design']} is not what {options['log']} has followed: {listing(changes)}. "
            "Give the design as last amended, or leave it out."
        )
    if recalibrated.utility != logged.utility:
        constants = describe_constants(to_json_value(logged.utility))
        warn(f"The constants are the design file's. The log has {constants}.")
    return design


def with_protocol(options: Options, design: bp.Design) -> Options:
    """Return the options with the design's settings for any that the user leaves out.

    The user is told what is taken from the design, and warned of what departs from it. The design's
    groups are put under "planned_groups", since a monitored trial will bring its own.
    """
    planned: Options = {key: getattr(design, key) for key in ("model", "horizon", "error_rate")}
    planned |= {field.name: getattr(design.utility, field.name) for field in fields(bp.Utility)}
    departures = _departures(options, planned, design)
    source = "the design" if "design" in options else "the log's design"

    in_claims = [key for key in departures if key in ("error_rate", "groups")]
    # min_size says which pairs are tested, unless looks for efficacy have fixed those already.
    if "min_size" in departures and not design.efficacy:
        in_claims.append("min_size")
    in_model = [key for key in departures if key not in in_claims]
    if in_claims:
        warn(f"The claims depart from {source} in {listing(in_claims)}.")
    if in_model:
        warn(f"The model's analysis departs from {source} in {listing(dict.fromkeys(in_model))}.")

    taken = {
        key: value for key, value in planned.items() if key not in departures and value is not None
    }
    described = [
        f"{key} = {value}" if key == "model" else f"{key} = {value:g}"
        for key, value in taken.items()
    ]
    if "groups" not in departures:
        described.append("the groups")
    print_status(f"From {source}: {listing(described, 20)}.")
    taken["calibrated"] = design.calibrated and not (in_model or "min_size" in in_claims)
    taken["planned_groups"] = _planned_groups(options, design)
    return taken | options


def _departures(options: Options, planned: Options, design: bp.Design) -> list[str]:
    """Return the names of the settings in which the options depart from the design."""
    departures = [key for key, value in planned.items() if options.get(key, value) != value]
    if "type_one_error" in options:
        departures.append("u0")
    if "groups" in options and _are_other_groups(options["groups"], design):
        departures.append("groups")
    return departures + [key for key in ("prior", "effect_prior") if key in options]


def _are_other_groups(groups: list[Options], design: bp.Design) -> bool:
    """Return whether the groups that the user gave differ from the design's."""
    if any("variable" in group for group in groups):  # No design has a subgroup.
        return True
    return protocol_of(groups, design.mutations, design.tumors) != protocol_for(design)


def _planned_groups(options: Options, design: bp.Design) -> dict[Group, float] | None:
    """Return the weight of each group that the design names, or None if it names none.

    A design's only mutation or tumor type needs no column. If the table is read without one, that
    label is left out of the groups' names.
    """
    protocol = protocol_for(design)
    if protocol is None:
        return None
    weights: dict[Group, float] = {}
    for group, weight in protocol.items():
        assert not isinstance(group, Subgroup)
        mutation, tumor = baskets_of(design).as_tested(group)
        if "mutation" in options or "mutations" in options:
            mutation = group[0]
        if "tumor" in options:
            tumor = group[1]
        weights[mutation, tumor] = weights.get((mutation, tumor), 0) + weight
    return weights


def read_by_design(options: Options, design: bp.Design) -> bp.Trial:
    """Read the table of patients as a trial of this design, with its log if one was given."""
    arguments = read_arguments(options)
    check_unit(design, from_table(ReadOptions, arguments))
    if "log" in options:
        return bp.read_live_trial(options["file"], options["log"], **arguments)
    return read_planned_trial(options["file"], design, **arguments)
