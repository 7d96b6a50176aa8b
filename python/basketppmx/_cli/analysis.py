"""The commands demo and analyze each analyze one trial."""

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
    announce_seed,
    endpoint_label_of,
    given,
    print_output,
    read_arguments,
    show,
    write_new,
    write_outputs,
    write_report,
    write_table,
)
from basketppmx._cli.parser import DEMO
from basketppmx._data.trial import data_of, provenance_of
from basketppmx._labels import listing, suggestion
from basketppmx._output.document import as_text
from basketppmx._output.progress import print_status

_FINDING = ("type_one_error", "permutations", "calibrated", "error_rate", "groups")
_SAMPLING = ("model", "horizon", "chains", "warmup", "draws", "max_sweeps", "threads", "min_size")
# Pseudo-patients are read without these options.
_OF_THE_TRIAL = ("probability", "entry", "adsl", "sheet", "subgroups")


def demo(options: Options) -> None:
    """Analyze the built-in synthetic trial."""
    patients = bp.example_patients()
    if "save" in options:
        write_new(options["save"], patients.to_csv(index=False, lineterminator="\n"))
    print_status("A synthetic trial. The therapy works in (BRAF, Lung) and (PIK3CA, Breast) alone.")
    analyze({"seed": 1, "time_unit": "months", **options, **DEMO, "file": patients})


def analyze(options: Options) -> None:
    """Read a table of patients, fit the model, and write the finding wherever it was asked for."""
    design = None
    if "log" in options or "design" in options:  # Designs take a tenth of an analysis to import.
        from basketppmx._cli import protocol

        design = protocol.design_of(options)
        options = protocol.with_protocol(options, design)
    utility = bp.Utility(**given(options, [field.name for field in fields(bp.Utility)]))
    settings = given(options, _SAMPLING) | _priors(options, design)
    _check_error_rates(options)

    if design is None:
        trial = bp.read_trial(options["file"], **read_arguments(options))
    else:
        trial = protocol.read_by_design(options, design)
        if provenance_of(trial).monitoring is None:  # A monitored trial has its own groups.
            options = {"groups": options["planned_groups"]} | options
    _check_against_trial(options, utility, trial)

    seed = check_seed(options.get("seed"))
    if "pseudo_patients" in options:
        settings["pseudo_patients"] = _pseudo_patients(options, trial, design)
    posterior = bp.fit(trial, seed=seed, **settings)
    finding = bp.find_subpopulation(posterior, utility, **given(options, _FINDING))

    print_status(str(trial))
    announce_seed(seed, options)
    for caution in finding.cautions:
        if caution not in options["warnings"]:
            print_status(f"warning: {caution}")
    write_outputs(
        lambda: _show_finding(finding, options),
        lambda: write_table(options, "csv", finding.pairs),
        lambda: _save_posterior(posterior, options),
        lambda: write_report(finding, options, seed, posterior),
    )


def _priors(options: Options, design: bp.Design | None) -> Options:
    """Return the priors for `fit`, with the user's changes.

    They start from the design's if its model is the one being fitted, and else from the defaults.
    """
    priors: Options = {"prior": bp.Prior(), "effect_prior": bp.EffectPrior()}
    if design is not None and design.model == options["model"]:
        priors = {key: getattr(design, key) for key in priors}
    return {
        key: _changed_prior(prior, key.replace("_", " "), options.get(key, []))
        for key, prior in priors.items()
    }


def _changed_prior(prior: Any, what: str, changes: list[str]) -> Any:
    """Return a prior with changes that are written as NAME=NUMBER. Errors call it `what`."""
    known = [field.name for field in fields(prior)]
    values = {}
    for change in changes:
        name, _, value = change.partition("=")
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


def _check_error_rates(options: Options) -> None:
    """Refuse a bad error rate or calibration, before the table is read."""
    if "type_one_error" in options or "permutations" in options:
        check_permutations(options.get("type_one_error"), options.get("permutations"))
        if "u0" in options:
            raise bp.InputError("--type-one-error sets u0. Leave out one of it and --u0.")
    if "error_rate" in options:
        check_error_rate(options["error_rate"])


def _check_against_trial(options: Options, utility: bp.Utility, trial: bp.Trial) -> None:
    """Refuse options that do not suit the trial now, and not after the fit.

    Each call is made only for the error that it may raise.
    """
    eligible_sizes(data_of(trial), utility)
    endpoint_label_of(options).over(provenance_of(trial).naming)
    protocol_in(data_of(trial), options.get("groups"))
    monitoring_in(trial, options.get("error_rate"), options.get("groups"))


def _pseudo_patients(options: Options, trial: bp.Trial, design: bp.Design | None) -> bp.Trial:
    """Read the pseudo-patients as the trial was read, and name them in any error or warning."""
    from basketppmx._design.file import locate_errors

    arguments = {
        name: value for name, value in read_arguments(options).items() if name not in _OF_THE_TRIAL
    }
    arguments["covariates"] = trial.covariates
    if design is not None:
        arguments.setdefault("reference", design.reference)
        arguments.setdefault("better", design.better)
        if "mutations" in arguments:
            arguments["priority"] = design.priority
    if data_of(trial).comparison.has_control:
        arguments["control"], arguments["treated"] = trial.arms
    place = "In the pseudo-patients"
    with locate_errors(place), warnings.catch_warnings(record=True) as caught:
        pseudo_patients = bp.read_trial(options["pseudo_patients"], **arguments)
    for warning in caught:
        warn(f"{place}: {warning.message}")
    return pseudo_patients


def _show_finding(finding: bp.Finding, options: Options) -> None:
    if "json" in options:
        show(finding, options)
    else:
        print_status("")
        print_output(as_text(finding_blocks(finding.to_dict(), cautions=False)))


def _save_posterior(posterior: bp.Posterior, options: Options) -> None:
    if "save_posterior" in options:
        posterior.save(options["save_posterior"])
