"""What a study is, apart from its trials: its design, scenarios, truths and seed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from basketppmx._decision import KINDS
from basketppmx._design.design import Design
from basketppmx._design.scenario import Scenario
from basketppmx._design.settings import from_table
from basketppmx._simulation.records import Records
from basketppmx._simulation.study import Simulated, Study
from basketppmx._simulation.truth import Truth
from basketppmx._strict_json import plain

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Manifest:
    design: Design
    seed: int
    version: str
    scenarios: dict[str, tuple[dict[str, Any], Truth]]  # Settings, as `settings_of` gives them.
    identity: str  # Random, and stamped on each of a stored study's files.

    def to_json(self) -> dict[str, Any]:
        scenarios = [{"settings": one, "truth": truth} for one, truth in self.scenarios.values()]
        result: dict[str, Any] = plain(
            {"format": FORMAT, "version": self.version, "identity": self.identity}
            | {"seed": self.seed, "design": self.design}
            | {"pairs": self.design._pairs, "scenarios": scenarios}
        )
        return result

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Manifest:
        design = from_table(Design, stored["design"])
        scenarios = {
            one["settings"]["name"]: (one["settings"], _truth(one["truth"], len(design._pairs)))
            for one in stored["scenarios"]
        }
        return cls(
            design, int(stored["seed"]), str(stored["version"]), scenarios, stored["identity"]
        )

    def differences(self, wanted: Manifest) -> list[str]:
        """Why trials of `wanted` could not join this study. It may bring new scenarios."""

        def compared(one: Manifest) -> dict[str, Any]:
            result = {"seed": one.seed, "design": one.design}
            for name in self.scenarios.keys() & wanted.scenarios.keys():
                settings, truth = one.scenarios[name]
                result[f"scenario {name!r}"] = settings
                if settings["outcome"] == "function":  # Only its draws tell if it has changed.
                    pairs = ["/".join(pair) for pair in one.design._pairs]
                    values = {"benefit": truth.benefit, "mean time": truth.mean_times.mean(axis=0)}
                    result[f"scenario {name!r}"] = settings | {
                        f"true {key}": dict(zip(pairs, by_pair, strict=True))
                        for key, by_pair in values.items()
                    }
            return result

        return sorted(_differences(plain(compared(self)), plain(compared(wanted)), ""))

    def study(self, records: Mapping[str, Records]) -> Study:
        scenarios = {name: Simulated(*self.scenarios[name], one) for name, one in records.items()}
        return Study(self.design, self.seed, self.version, _scenarios=scenarios)


def settings_of(scenario: Scenario) -> dict[str, Any]:
    """A scenario as plain values. A function is not stored, so reading a study runs no code."""
    settings: dict[str, Any] = plain(scenario)
    return settings | ({"outcome": "function"} if callable(scenario.outcome) else {})


def _truth(stored: Mapping[str, Any], pairs: int) -> Truth:
    return Truth(
        KINDS[KINDS.index(stored["decision"])],
        np.array(stored["eligible"], bool).reshape(pairs),
        np.array(stored["meaningful"], bool).reshape(pairs),
        np.array(stored["benefit"], float).reshape(pairs),
        float(stored["overall_benefit"]),
        np.array(stored["mean_times"], float).reshape(2, pairs),
    )


def _differences(stored: Any, wanted: Any, key: str) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for name in stored | wanted:
            yield from _differences(stored.get(name), wanted.get(name), f"{key}.{name}")
    elif stored != wanted and not (
        # The last digits of a logarithm vary with the processor.
        isinstance(stored, float)
        and isinstance(wanted, float)
        and math.isclose(stored, wanted, rel_tol=1e-12, abs_tol=1e-14)
    ):
        yield f"{key[1:]} is {stored!r} there and {wanted!r} here"
