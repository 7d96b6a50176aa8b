"""What analyze takes from a trial's design and its log."""

from __future__ import annotations

from dataclasses import fields, replace

import basketppmx as bp
from basketppmx._analysis.claims.groups import Group, Subgroup, protocol_of
from basketppmx._analysis.decision.wording import constants
from basketppmx._checks import warn
from basketppmx._cli.console import Options, reading_of
from basketppmx._data.reading.options import ReadOptions
from basketppmx._design.design import baskets_of, protocol_for
from basketppmx._design.file import as_begun
from basketppmx._design.settings import differences, from_table
from basketppmx._labels import listing
from basketppmx._live.final import read_history, read_planned_trial
from basketppmx._live.intake import check_unit
from basketppmx._live.log import as_logged
from basketppmx._output.progress import tell
from basketppmx._output.strict_json import plain

_CONSTANTS = ("u0", "u1", "claim_cost")


def design_of(options: Options) -> bp.Design:
    """The file's may have been calibrated since the log began, but is otherwise the same."""
    if "log" not in options:
        return bp.read_design(options["design"])
    logged = read_history(options["log"]).design
    if "design" not in options:
        return logged
    design = as_begun(bp.read_design(options["design"]), logged)
    own = {key: getattr(design.utility, key) for key in _CONSTANTS}
    tuned = replace(logged, utility=replace(logged.utility, **own), calibrated=design.calibrated)
    if found := list(differences(*as_logged([tuned, design]))):
        raise bp.InputError(
            f"{options['design']} is not what {options['log']} has followed: {listing(found)}. "
            "Give the design as last amended, or leave it out."
        )
    if tuned.utility != logged.utility:
        warn(
            f"The constants are the design file's. The log has {constants(plain(logged.utility))}."
        )
    return design


def with_protocol(options: Options, design: bp.Design) -> Options:
    """The design's settings, but for those that the user gives."""
    planned: Options = {key: getattr(design, key) for key in ("model", "horizon", "error_rate")}
    planned |= {one.name: getattr(design.utility, one.name) for one in fields(bp.Utility)}
    differing = [key for key, value in planned.items() if options.get(key, value) != value]
    if "type_one_error" in options:
        differing.append("u0")
    if "groups" in options and _other_groups(options["groups"], design):
        differing.append("groups")
    differing += [key for key in ("prior", "effect_prior") if key in options]
    source = "the design" if "design" in options else "the log's design"
    claims = [key for key in differing if key in ("error_rate", "groups")]
    claims += ["min_size"] * ("min_size" in differing and not design.efficacy)
    if claims:
        warn(f"The claims depart from {source} in {listing(claims)}.")
    if others := [key for key in differing if key not in claims]:
        warn(f"The model's analysis departs from {source} in {listing(dict.fromkeys(others))}.")
    taken = {k: one for k, one in planned.items() if k not in differing and one is not None}
    named = [f"{key} = {one if key == 'model' else f'{one:g}'}" for key, one in taken.items()]
    named += ["the groups"] * ("groups" not in differing)
    tell(f"From {source}: {listing(named, 20)}.")
    taken["calibrated"] = design.calibrated and not (others or "min_size" in claims)
    return taken | {"planned_groups": _groups(options, design)} | options


def read_by(options: Options, design: bp.Design) -> bp.Trial:
    reading = reading_of(options)
    check_unit(design, from_table(ReadOptions, reading))
    if "log" in options:
        return bp.read_live_trial(options["file"], options["log"], **reading)
    return read_planned_trial(options["file"], design, **reading)


def _groups(options: Options, design: bp.Design) -> dict[Group, float] | None:
    """A design's only mutation or tumor type needs no column."""
    protocol, groups = protocol_for(design), dict[Group, float]()
    if protocol is None:
        return None
    for group, weight in protocol.items():
        assert not isinstance(group, Subgroup)
        mutation, tumor = baskets_of(design).as_tested(group)
        read = "mutation" in options or "mutations" in options, "tumor" in options
        name = group[0] if read[0] else mutation, group[1] if read[1] else tumor
        groups[name] = groups.get(name, 0) + weight
    return groups


def _other_groups(groups: list[Options], design: bp.Design) -> bool:
    if any("variable" in one for one in groups):  # No design has a subgroup.
        return True
    return protocol_of(groups, design.mutations, design.tumors) != protocol_for(design)
