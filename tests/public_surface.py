"""The public names, arguments and flags of the installed packages, as plain values.

Run as a script, it prints them in the form of tests/releases/*.json.
"""

import argparse
import dataclasses
import inspect
import json

import basketppmx
import ppmx_core
from basketppmx import plots
from basketppmx._cli.parser import build_parser

# Users make these themselves. Any other class is a result, whose constructor is not public.
MADE_BY_USERS = {"Design", "Effects", "Prior", "Scenario", "Utility"}
PROTOCOLS = {"__bool__", "__len__", "_repr_html_"}


def surface():
    """By name: the arguments that it takes by position, and those that it takes only by name.

    An optional one ends in "=". A name that takes none, such as an attribute, has None.
    """
    found = {"basketppmx.__version__": None}
    for module in (basketppmx, plots, ppmx_core):
        for name in module.__all__:
            found |= described(f"{module.__name__}.{name}", getattr(module, name))
    return dict(sorted((found | commands("basketppmx", build_parser())).items()))


def described(name, value):
    if not inspect.isclass(value):
        return {name: arguments(value)}
    found = {name: arguments(value) if value.__name__ in MADE_BY_USERS else None}
    if issubclass(value, Exception):
        bases = (base for base in value.__mro__[:-3] if base.__module__ == "builtins")
        return found | {f"{name} is a {base.__name__}": None for base in bases}
    members = dict(inspect.getmembers(value))
    if dataclasses.is_dataclass(value):
        members |= dict.fromkeys(field.name for field in dataclasses.fields(value))
    if value is ppmx_core.Draws:  # Its constructor sets some.
        members |= dict.fromkeys(vars(ppmx_core.sample([0.0], chains=1, warmup=0, draws=1)))
    for key, member in members.items():
        if key in PROTOCOLS or not key.startswith("_"):
            found[f"{name}.{key}"] = arguments(member) if inspect.isfunction(member) else None
    return found


def arguments(function):
    by_position, by_name = [], []
    for one in inspect.signature(function).parameters.values():
        if one.kind is one.VAR_KEYWORD:
            by_name.append("**=")
        elif one.name != "self":
            listed = by_name if one.kind is one.KEYWORD_ONLY else by_position
            name = "/" * (one.kind is one.POSITIONAL_ONLY) + one.name
            listed.append(name + "=" * (one.default is not one.empty))
    return [by_position, by_name]


def commands(name, parser):
    """A flag is written with what follows it: nothing, one value, or several. Some repeat."""
    found, by_position, by_name = {}, [], []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, own in action.choices.items():
                found |= commands(f"{name} {command}", own)
        elif action.option_strings:
            values = {0: "", None: " VALUE"}.get(action.nargs, " VALUE...")
            by_name += [
                flag + values + "=" * (not action.required) for flag in action.option_strings
            ]
            if isinstance(action, argparse._AppendAction):
                by_name += [f"{flag} again=" for flag in action.option_strings]
        else:
            by_position.append(action.dest + "=" * (not action.required))
    return found | {f"$ {name}": [by_position, by_name]}


def breaks(released, current):
    """Each way in which a program written against `released` could fail on `current`."""
    for name, old in released.items():
        if name not in current:
            yield f"{name} is gone"
        elif (old is None) != (current[name] is None):
            yield f"{name} is called in another way"
        elif old is not None:
            yield from (f"{name}: {fault}" for fault in broken_calls(old, current[name]))


def broken_calls(old, new):
    def bare(names):
        return [name.removesuffix("=") for name in names]

    before, now = old[0] + old[1], new[0] + new[1]
    if bare(new[0])[: len(old[0])] != bare(old[0]):
        yield "the arguments by position have changed"
    yield from (f"{name} is gone" for name in bare(before) if name not in bare(now))
    yield from (f"{name} is now needed" for name in now if name[-1] != "=" and name not in before)


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(one)}" for name, one in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
