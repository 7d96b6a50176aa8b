"""The commands that analyze one trial: demo and analyze."""

from __future__ import annotations

import warnings
from dataclasses import fields, replace
from typing import Any

import basketppmx as bp
from basketppmx._analysis.claims.confirmation import monitoring_in
from basketppmx._analysis.claims.evidence import check_error_rate
from basketppmx._analysis.claims.groups import protocol_in
from basketppmx._analysis.decision.permutation import check_permutations
from basketppmx._analysis.decision.rule import eligible_sizes
from basketppmx._analysis.decision.wording import finding_blocks
from basketppmx._checks import check_seed, warn
from basketppmx._cli.console import (
    Options,
    deliver,
    given,
    naming_of,
    reading_of,
    report,
    say,
    show,
    tell_seed,
    write_new,
    write_table,
)
from basketppmx._cli.parser import DEMO
from basketppmx._data.trial import data_of, provenance_of
from basketppmx._labels import listing, suggestion
from basketppmx._output.document import as_text
from basketppmx._output.progress import tell

_FINDING = ("type_one_error", "permutations", "calibrated", "error_rate", "groups")
_SAMPLING = ("model", "horizon", "chains", "warmup", "draws", "max_sweeps", "threads", "min_size")
# Pseudo-patients are read without these.
_OF_THE_TRIAL = ("probability", "entry", "adsl", "sheet", "subgroups")


def demo(options: Options) -> None:
    patients = bp.example_patients()
    if "save" in options:
        write_new(options["save"], patients.to_csv(index=False, lineterminator="\n"))
    tell("A synthetic trial. The therapy works in (BRAF, Lung) and (PIK3CA, Breast) alone.")
    analyze({"seed": 1, "time_unit": "months"} | options | DEMO | {"file": patients})


def analyze(options: Options) -> None:
    design = None
    if "log" in options or "design" in options:  # Designs take a tenth of an analysis to import.
        from basketppmx._cli import protocol

        design = protocol.design_of(options)
        options = protocol.with_protocol(options, design)
    utility = bp.Utility(**given(options, [field.name for field in fields(bp.Utility)]))
    settings = given(options, _SAMPLING)
    planned = design if design and design.model == options["model"] else None
    for key, default in (("prior", bp.Prior()), ("effect_prior", bp.EffectPrior())):
        base = getattr(planned, key, default)
        settings[key] = _changed(base, key.replace("_", " "), options.get(key, []))
    if "type_one_error" in options or "permutations" in options:
        check_permutations(options.get("type_one_error"), options.get("permutations"))
        if "u0" in options:
            raise bp.InputError("--type-one-error sets u0. Leave out one of it and --u0.")
    if "error_rate" in options:
        check_error_rate(options["error_rate"])
    if design is None:
        trial = bp.read_trial(options["file"], **reading_of(options))
    else:
        trial = protocol.read_by(options, design)
        if provenance_of(trial).monitoring is None:  # Or else it has its own.
            options = {"groups": options["planned_groups"]} | options
    eligible_sizes(data_of(trial), utility)  # These fail now, and not after the fit.
    naming_of(options).over(provenance_of(trial).naming)
    protocol_in(data_of(trial), options.get("groups"))
    monitoring_in(trial, options.get("error_rate"), options.get("groups"))
    seed = check_seed(options.get("seed"))
    if "pseudo_patients" in options:
        settings["pseudo_patients"] = _pseudo_patients(options, trial, design)
    posterior = bp.fit(trial, seed=seed, **settings)
    finding = bp.find_subpopulation(posterior, utility, **given(options, _FINDING))
    tell(str(trial))
    tell_seed(seed, options)
    for caution in finding.cautions:
        if caution not in options["warnings"]:
            tell(f"warning: {caution}")
    deliver(
        lambda: _show_finding(finding, options),
        lambda: write_table(options, "csv", finding.pairs),
        lambda: posterior.save(options["save_posterior"]) if "save_posterior" in options else None,
        lambda: report(finding, options, seed, posterior),
    )


def _show_finding(finding: bp.Finding, options: Options) -> None:
    if "json" in options:
        show(finding, options)
    else:
        tell("")
        say(as_text(finding_blocks(finding.to_dict(), cautions=False)))


def _pseudo_patients(options: Options, trial: bp.Trial, design: bp.Design | None) -> bp.Trial:
    from basketppmx._design.file import located

    reading = {k: one for k, one in reading_of(options).items() if k not in _OF_THE_TRIAL}
    reading["covariates"] = trial.covariates
    if design:
        reading = {"reference": design.reference, "better": design.better} | reading
        reading |= {"priority": design.priority} if "mutations" in reading else {}
    if data_of(trial).comparison.has_control:
        reading |= {"control": trial.arms[0], "treated": trial.arms[1]}
    with located(place := "In the pseudo-patients"), warnings.catch_warnings(record=True) as seen:
        pseudo = bp.read_trial(options["pseudo_patients"], **reading)
    for one in seen:
        warn(f"{place}: {one.message}")
    return pseudo


def _changed(prior: Any, what: str, settings: list[str]) -> Any:
    known, values = [field.name for field in fields(prior)], {}
    for setting in settings:
        name, _, value = setting.partition("=")
        name = name.strip().replace("-", "_")
        if name not in known:
            raise bp.InputError(
                f"The {what} has no {name!r}.{suggestion(name, known)} It has {listing(known, 20)}."
            )
        try:
            values[name] = float(value)
        except ValueError:
            raise bp.InputError(f"The {what}'s {name} is {value!r}. Write {name}=NUMBER.") from None
    return replace(prior, **values)
