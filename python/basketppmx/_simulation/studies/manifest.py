"""What a study is, apart from its trials: its designs, scenarios, truths and seed."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from basketppmx._analysis.decision.rule import KINDS
from basketppmx._design.design import Design, baskets_of, groups_of
from basketppmx._design.file import located
from basketppmx._design.grid import Point, at_point, label_of
from basketppmx._design.scenario import Scenario
from basketppmx._design.settings import differences, from_table
from basketppmx._output.strict_json import as_record, plain
from basketppmx._simulation.trials.records import FORMAT, RowType, row_type
from basketppmx._simulation.trials.truth import EffectSigns, Truth, find_truth

MOST_REPLICATES = 100_000_000
# The second has a grid. The third has confirmed claims, and the fourth looks for efficacy.
FORMATS = (1, 2, 3, FORMAT)
_KEYS_SINCE = {
    3: "error_rate groups claim_cost signs effect_prior endpoint better reference outcome_delay",
    4: "cap priority blocks max_events efficacy looks looks_by calibrated",
}


class Cell(NamedTuple):
    """One design under one scenario. Outside a grid, the design's label is empty."""

    design: str
    scenario: str

    @property
    def names(self) -> dict[str, str]:
        """As the first columns of a table."""
        return {key: name for key, name in self._asdict().items() if name}


class ScenarioEntry(NamedTuple):
    """One scenario of a study."""

    settings: dict[str, Any]  # A function is not stored, so reading a study runs no code.
    truths: list[Truth]  # Under each design.
    replicates: int  # The most that were asked for.


@dataclass(frozen=True, eq=False)
class Manifest:
    design: Design
    grid: list[Point]
    seed: int
    version: str
    identity: str  # Random, and stamped on each of a stored study's files.
    scenarios: dict[str, ScenarioEntry]
    format: int = FORMATS[-1]  # A folder keeps the one that it was started in.

    @property
    def row_type(self) -> RowType:
        return row_type(
            len(baskets_of(self.design).pairs), len(groups_of(self.design)), self.format
        )

    @cached_property
    def designs(self) -> dict[str, Design]:
        return {label_of(point): at_point(self.design, point) for point in self.grid or [{}]}

    def with_scenarios(self, scenarios: list[Scenario], replicates: int) -> Manifest:
        entries = {}
        for scenario in scenarios:
            truths = []
            for label, design in self.designs.items():
                with located(f"In scenario {scenario.name!r}{label and ', with '}{label}"):
                    truths.append(find_truth(design, scenario))
            entries[scenario.name] = ScenarioEntry(settings_of(scenario), truths, replicates)
        return replace(self, scenarios=entries)

    def joined(self, other: Manifest) -> Manifest:
        """With the other's new scenarios, and its larger numbers of replicates."""
        entries = dict(self.scenarios)
        for name, entry in other.scenarios.items():
            own = entries.get(name, entry)
            entries[name] = own._replace(replicates=max(own.replicates, entry.replicates))
        return replace(self, scenarios=entries)

    def to_json(self) -> dict[str, Any]:
        scenarios = [
            {"settings": settings, "replicates": replicates}
            | ({"truths": truths} if self.grid else {"truth": truths[0]})
            for settings, truths, replicates in self.scenarios.values()
        ]
        result = as_record(
            {"format": self.format, "version": self.version, "identity": self.identity}
            | {"seed": self.seed, "design": self.design}
            | ({"grid": self.grid} if self.grid else {})
            | {"pairs": baskets_of(self.design).pairs, "scenarios": scenarios}
        )
        later = [key for k, keys in _KEYS_SINCE.items() if k > self.format for key in keys.split()]
        truths = (one.get("truths") or [one["truth"]] for one in result["scenarios"])
        for table in (result["design"], result["design"]["utility"], *chain(*truths)):
            for key in later:
                table.pop(key, None)
        return result | {"checksum": _checksum(result)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Manifest:
        if stored.get("checksum") not in (None, _checksum(stored)):
            raise ValueError("it has been changed since it was written")
        design, grid = from_table(Design, stored["design"]), list(stored.get("grid", []))
        scenarios = {
            one["settings"]["name"]: ScenarioEntry(
                one["settings"],
                [_truth(each, design) for each in (one["truths"] if grid else [one["truth"]])],
                int(one.get("replicates", 0)),
            )
            for one in stored["scenarios"]
        }
        seed, version = int(stored["seed"]), str(stored["version"])
        return cls(design, grid, seed, version, stored["identity"], scenarios, stored["format"])

    def differences(self, wanted: Manifest) -> list[str]:
        """Why trials of `wanted` could not join this study. It may bring new scenarios."""

        def compared(one: Manifest) -> dict[str, Any]:
            labels = "; ".join(one.designs) or None
            result = {"seed": one.seed, "design": one.design, "grid": labels}
            for name in self.scenarios.keys() & wanted.scenarios.keys():
                settings, (truth, *_), _ = one.scenarios[name]
                result[f"scenario {name!r}"] = settings
                if settings["outcome"] == "function":  # Only its draws tell if it has changed.
                    pairs = ["/".join(pair) for pair in baskets_of(one.design).pairs]
                    values = {"benefit": truth.benefit, "mean time": truth.mean_times.mean(axis=0)}
                    result[f"scenario {name!r}"] = settings | {
                        f"true {key}": dict(zip(pairs, by_pair, strict=True))
                        for key, by_pair in values.items()
                    }
            return result

        return sorted(differences(plain(compared(self)), plain(compared(wanted))))


def settings_of(scenario: Scenario) -> dict[str, Any]:
    settings: dict[str, Any] = plain(scenario)
    for key in ("covariates", "rate", "rates", "mean", "means", "medians", "hazard_ratio"):
        if settings[key] in (None, {}):  # Then it equals what a release without them stored.
            del settings[key]
    return settings | ({"outcome": "function"} if callable(scenario.outcome) else {})


def _checksum(stored: Mapping[str, Any]) -> str:
    """Of all that the trials depend on."""
    values = [stored.get(key) for key in ("identity", "seed", "design", "grid", "scenarios")]
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _truth(stored: Mapping[str, Any], design: Design) -> Truth:
    pairs = len(baskets_of(design).pairs)
    return Truth(
        KINDS[KINDS.index(stored["decision"])],
        np.array(stored["eligible"], bool).reshape(pairs),
        np.array(stored["meaningful"], bool).reshape(pairs),
        np.array(stored["benefit"], float).reshape(pairs),
        float(stored["overall_benefit"]),
        np.array(stored["mean_times"], float).reshape(2, pairs),
        EffectSigns(*np.array(stored["signs"], bool).reshape(3, pairs))
        if "signs" in stored
        else None,
    )
