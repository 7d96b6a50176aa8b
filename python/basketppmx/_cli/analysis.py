"""The commands that analyze one trial: demo and analyze."""

from __future__ import annotations

import argparse
import secrets
from dataclasses import fields

import basketppmx as bp
from basketppmx._cli.columns import add_reading_options, reading_of
from basketppmx._cli.console import (
    Declare,
    Options,
    add_json_option,
    check_new,
    given,
    items,
    show,
    tell,
    tell_seed,
    write_new,
)
from basketppmx._decision import eligible_pairs
from basketppmx._labels import listing, suggestion
from basketppmx._model.posterior_file import check_target
from basketppmx._permutation import check_permutations
from basketppmx._spreadsheet import as_csv
from basketppmx._wording import describe_finding

_DEMO = {
    "time": "pfs",
    "event": "progressed",
    "arm": "arm",
    "treated": "targeted",
    "mutation": "gene",
    "tumor": "site",
}
_DEMO_OPTIONS = " ".join(f"--{option} {value}" for option, value in _DEMO.items())
_CALIBRATION = ("type_one_error", "permutations", "calibrated")
_SAMPLING = ("model", "horizon", "chains", "warmup", "draws", "max_sweeps", "threads", "min_size")


def declare_commands(declare: Declare) -> None:
    demo = declare(_demo, "demo", "analyze a synthetic trial", "--save trial.csv")
    demo.add_argument("--save", metavar="FILE", help="also write its patients to a new CSV file")
    demo.add_argument("--seed", type=int, help="of the sampler (default 1)")
    add_json_option(demo)

    example = f"trial.csv {_DEMO_OPTIONS}"
    analyze = declare(_analyze, "analyze", "analyze a table of patients", example)
    analyze.add_argument("file", help="CSV, Excel, Parquet, SAS, Stata or SPSS: a row a patient")
    analyze.add_argument("--csv", metavar="FILE", help="also write the pairs to a new CSV file")
    analyze.add_argument("--save-posterior", metavar="FILE", help="for read_posterior, in Python")
    add_reading_options(analyze)
    _add_model_options(analyze)
    add_json_option(analyze)


def _demo(options: Options) -> None:
    patients = bp.example_patients()
    if "save" in options:
        write_new(options["save"], patients.to_csv(index=False, lineterminator="\n"))
    tell("A synthetic trial. The therapy works in (BRAF, Lung) and (PIK3CA, Breast) alone.")
    _analyze({"seed": 1} | options | _DEMO | {"file": patients})


def _analyze(options: Options) -> None:
    utility = bp.Utility(**given(options, [field.name for field in fields(bp.Utility)]))
    prior = _prior(options.get("prior", []))
    if "type_one_error" in options or "permutations" in options:
        check_permutations(options.get("type_one_error"), options.get("permutations"))
        if "u0" in options:
            raise bp.InputError("--type-one-error sets u0. Leave out one of it and --u0.")
    check_new(options.get("csv"))
    if "save_posterior" in options:
        check_target(options["save_posterior"])
    trial = bp.read_trial(options["file"], **reading_of(options))
    eligible_pairs(trial.pairs["n"], utility)
    seed = options.get("seed", secrets.randbelow(10**9))
    posterior = bp.fit(trial, seed=seed, prior=prior, **given(options, _SAMPLING))
    finding = bp.find_subpopulation(posterior, utility, **given(options, _CALIBRATION))
    tell(str(trial))
    tell_seed(seed, options)
    for caution in finding.cautions:
        tell(f"warning: {caution}")
    if "json" in options:
        show(finding, options)
    else:
        tell("")
        print(describe_finding(finding.to_dict(), cautions=False))
    if "csv" in options:
        write_new(options["csv"], as_csv(finding.pairs))
    if "save_posterior" in options:
        posterior.save(options["save_posterior"])


def _prior(settings: list[str]) -> bp.Prior:
    known, values = [field.name for field in fields(bp.Prior)], {}
    for setting in settings:
        name, _, value = setting.partition("=")
        name = name.strip().replace("-", "_")
        if name not in known:
            raise bp.InputError(
                f"The prior has no {name!r}.{suggestion(name, known)} It has {listing(known, 20)}."
            )
        try:
            values[name] = float(value)
        except ValueError:
            raise bp.InputError(f"The prior's {name} is {value!r}. Write {name}=NUMBER.") from None
    return bp.Prior(**values)


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("decision").add_argument
    add("--horizon", type=float, help="when to measure benefit (default: third quartile of times)")
    add("--beta", type=float, help="the smallest meaningful benefit (default 0.4)")
    add("--u0", type=float, help="reward for rightly reporting no benefit (default 1.3)")
    add("--u1", type=float, help="reward for rightly reporting a benefit for all (default 20)")
    add("--alpha", type=float, help="preference for large pairs, 0 to 1 (default 0.125)")
    add("--min-size", type=int, metavar="N", help="patients that a pair needs (default 5)")

    add = parser.add_argument_group("calibration").add_argument
    add(
        "--type-one-error",
        type=float,
        metavar="RATE",
        help="set u0 by permuting arms within pairs; this assumes fixed randomization",
    )
    add("--permutations", type=int, metavar="N", help="default 199")
    add("--calibrated", action="store_true", help="u0 and u1 were calibrated for this design")

    add = parser.add_argument_group("sampler").add_argument
    add("--model", help="ppmx-effects (the default), or ppmx, the paper's")
    add("--prior", type=items, metavar="NAME=VALUE,...", help="such as mass=2,dirichlet=0.1")
    add("--seed", type=int, help="default: draw one and print it")
    add("--chains", type=int, metavar="N", help="default 4")
    add("--warmup", type=int, metavar="N", help="sweeps to discard at first (default 500)")
    add("--draws", type=int, metavar="N", help="a fixed length (default: go on until converged)")
    add("--max-sweeps", type=int, metavar="N", help="the longest that a chain may grow")
    add("--threads", type=int, metavar="N", help="default: all available cores")
