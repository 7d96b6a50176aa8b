"""Describe the public names, arguments, flags and defaults of the installed packages.

Run as a script, this prints them in the form of tests/releases/*.json. Each name has two lists: the
arguments that it takes by position, and those that it takes only by name. An optional argument is
written "name=default". The record of 94b6e9f has no defaults, and writes it "name=". A name that is
not called, such as an attribute, has None. So does a plain fact, such as a choice that is offered.
"""

import argparse
import dataclasses
import inspect
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import basketppmx
import ppmx_core
from basketppmx import estimators, plots
from basketppmx._cli.parser import build_parser

# Users make these and the estimators. Any other class is a result, whose constructor is not public.
MADE_BY_USERS = {"Design", "EffectPrior", "Effects", "Prior", "Scenario", "Utility"}
PROTOCOLS = {"__bool__", "__len__", "_repr_html_"}
SCIKIT_LEARN_METHODS = ("get_params", "score", "set_params")
BUILT_IN_DESIGNS = ("impact2", "realistic", "single-arm")


class ChangedDefault(NamedTuple):
    """An argument or flag of a public name has another default than it had in a release."""

    name: str
    argument: str
    old: str
    new: str


def surface():
    """Return the whole public surface, sorted by name."""
    found = {"basketppmx.__version__": None}
    for module in (basketppmx, estimators, plots, ppmx_core):
        for name in module.__all__:
            found |= described(f"{module.__name__}.{name}", getattr(module, name))
    found |= commands("basketppmx", build_parser())
    return dict(sorted((found | covariate_settings() | built_in_designs()).items()))


def described(name, value):
    """Describe a function, or a class and its members."""
    if not inspect.isclass(value):
        return constructor_or_function(name, value)
    if issubclass(value, Exception):
        bases = (base for base in value.__mro__[:-3] if base.__module__ == "builtins")
        return {name: None} | {f"{name} is a {base.__name__}": None for base in bases}
    members = dict(inspect.getmembers(value))
    found = {name: None}
    if value.__name__ in MADE_BY_USERS:
        found = constructor_or_function(name, value)
    elif value.__name__ in estimators.__all__:
        found = constructor_or_function(name, value)
        found |= {f"{name} has {key}": None for key in SCIKIT_LEARN_METHODS if key in members}
        members = without_scikit_learn(members)
    if dataclasses.is_dataclass(value):
        members |= dict.fromkeys(field.name for field in dataclasses.fields(value))
    if value is ppmx_core.Draws:  # Its constructor sets some.
        members |= dict.fromkeys(vars(ppmx_core.sample([0.0], chains=1, warmup=0, draws=1)))
    for key, member in members.items():
        if key in PROTOCOLS or not key.startswith("_"):
            found[f"{name}.{key}"] = arguments(member) if inspect.isfunction(member) else None
    return found


def without_scikit_learn(members):
    """Keep an estimator's own methods. Those that it inherits vary with scikit-learn's version."""
    return {
        key: member
        for key, member in members.items()
        if inspect.isfunction(member) and member.__module__.startswith("basketppmx")
    }


def constructor_or_function(name, value):
    """Describe the arguments of a call, and the choices that it offers for them."""
    found = {name: arguments(value)}
    for argument, offered in choices(value).items():
        found |= {f"{name}: {argument} may be {choice}": None for choice in offered}
    return found


def choices(function):
    """Return the choices that a docstring lists, as in `unit : {"days", "weeks"}`."""
    listed = re.findall(r'^(\w+) : \{(".*?")\}', inspect.getdoc(function) or "", re.MULTILINE)
    return {argument: json.loads(f"[{values}]") for argument, values in listed}


def arguments(function):
    """Return the arguments that a function takes by position, and those it takes only by name."""
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    factories = {
        field.name: field.default_factory
        for field in fields
        if field.default_factory is not dataclasses.MISSING
    }
    by_position, by_name = [], []
    for one in inspect.signature(function).parameters.values():
        if one.kind is one.VAR_KEYWORD:
            by_name.append("**=")
        elif one.name != "self":
            text = f"/{one.name}" if one.kind is one.POSITIONAL_ONLY else one.name
            if one.default is not one.empty:
                default = factories[one.name]() if one.name in factories else one.default
                text += f"={default_text(default)}"
            listed = by_name if one.kind is one.KEYWORD_ONLY else by_position
            listed.append(text)
    return [by_position, by_name]


def default_text(value):
    """Write a default by its value alone, so that no private class or library shows in it."""
    if value is None:
        return "None"
    for kind in (bool, int, float, str):
        if isinstance(value, kind):
            return kind.__repr__(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(default_text, value))}]"
    if isinstance(value, Mapping):
        items = (f"{default_text(key)}: {default_text(one)}" for key, one in value.items())
        return f"{{{', '.join(items)}}}"
    if type(value).__name__ in MADE_BY_USERS:
        # The class has its own entry, so only the fields that depart from it are written.
        usual = type(value)()
        settings = (
            f"{field.name}={default_text(getattr(value, field.name))}"
            for field in dataclasses.fields(value)
            if getattr(value, field.name) != getattr(usual, field.name)
        )
        return f"{type(value).__name__}({', '.join(settings)})"
    raise TypeError(f"The default {value!r} has no stable text. Add its type to default_text.")


def covariate_settings():
    """Describe the table that users give for each covariate of a scenario."""
    scenario = basketppmx.Scenario(name="any", sigma=1, covariates={"age": {}})
    return {"basketppmx.Scenario: a covariate": arguments(type(scenario.covariates["age"]))}


def built_in_designs():
    """Describe the built-in designs that open, and their scenarios."""
    found = {}
    for design in BUILT_IN_DESIGNS:
        with suppress(basketppmx.InputError):
            for scenario in basketppmx.read_scenarios(design):
                found[f"The design {design} has the scenario {scenario.name}"] = None
    return found


def commands(name, parser):
    """Describe a command and those under it. A flag is written with the values that follow it."""
    # The parser passes these flags on, and the functions check them.
    passed_on = choices(basketppmx.read_trial) | choices(basketppmx.fit)
    found, by_position, by_name = {}, [], []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, own in action.choices.items():
                found |= commands(f"{name} {command}", own)
            continue
        default = "" if action.required else f"={flag_default(action)}"
        if action.option_strings:
            values = {0: "", None: " VALUE"}.get(action.nargs, " VALUE...")
            by_name += [flag + values + default for flag in action.option_strings]
            if isinstance(action, argparse._AppendAction):
                by_name += [f"{flag} again=" for flag in action.option_strings]
        else:
            by_position.append(action.dest + default)
        for label in action.option_strings or [action.dest]:
            for choice in action.choices or passed_on.get(action.dest, ()):
                found[f"$ {name}: {label} may be {choice}"] = None
    return found | {f"$ {name}": [by_position, by_name]}


def flag_default(action):
    """Write a flag's default.

    A flag that is left out is seldom passed on, so that the function's own default applies. It is
    then "unset", unless its help states a number or a word as the default.
    """
    if action.default is not argparse.SUPPRESS:
        return default_text(action.default)
    stated = re.search(r"default:? (\d+(?:\.\d+)?)|([\w-]+) \(the default\)", action.help or "")
    return stated[1] or stated[2] if stated else "unset"


def defaults_of(call):
    """Return each argument's default, which is None if it is needed and "" if none is recorded."""
    parts = (text.partition("=") for text in call[0] + call[1])
    return {argument: default if optional else None for argument, optional, default in parts}


def breaks(released, current):
    """Yield each way in which a program written against `released` could fail on `current`."""
    for name, old in released.items():
        if name not in current:
            yield f"{name} is gone"
        elif (old is None) != (current[name] is None):
            yield f"{name} is called in another way"
        elif old is not None:
            yield from (f"{name}: {fault}" for fault in broken_calls(old, current[name]))


def broken_calls(old, new):
    """Yield each way in which a call that suits the `old` arguments could fail on the `new`."""
    before, now = defaults_of(old), defaults_of(new)
    positions_before, positions_now = list(before)[: len(old[0])], list(now)[: len(new[0])]
    if positions_now[: len(positions_before)] != positions_before:
        yield "the arguments by position have changed"
    for argument in before:
        if argument not in now:
            yield f"{argument} is gone"
    for argument, default in now.items():
        was_needed = argument in before and before[argument] is None
        if default is None and not was_needed:
            yield f"{argument} is now needed"


def changed_defaults(released, current):
    """Yield each default that `released` records, and for which `current` has another."""
    for name, old in released.items():
        if old is None or current.get(name) is None:
            continue
        now = defaults_of(current[name])
        for argument, default in defaults_of(old).items():
            if default and now.get(argument) and now[argument] != default:
                yield ChangedDefault(name, argument.split()[0], default, now[argument])


def unannounced(changes, listed, upgrading):
    """Yield a fault for each change that is not both listed and named in the text `upgrading`.

    A listed change that has not been made is a fault too, so that the list stays true.
    """
    for change in sorted({*changes, *listed}):
        name, argument, old, new = change
        what = f"{name}: the default of {argument}, from {old} to {new},"
        if change not in listed:
            yield f"{what} is not listed"
        elif change not in changes:
            yield f"{what} is listed but has not changed so"
        elif not re.search(rf"`{re.escape(argument)}[`= ]", upgrading):
            yield f"{what} is not in docs/upgrading.md"


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(one)}" for name, one in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
