"""A manifest says what a study is, apart from its trials."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from basketppmx._analysis.decision.rule import KINDS
from basketppmx._design.design import Design, baskets_of, groups_of
from basketppmx._design.file import locate_errors
from basketppmx._design.grid import GridPoint, at_point, label_of
from basketppmx._design.scenario import Scenario
from basketppmx._design.settings import differences, from_table
from basketppmx._output.strict_json import as_record, to_json_value
from basketppmx._simulation.trials.records import FORMAT, RowType, row_type
from basketppmx._simulation.trials.truth import EffectSigns, Truth, find_truth

MOST_REPLICATES = 100_000_000
# Format 2 added grids, 3 added confirmed claims, and 4 added looks for efficacy.
FORMATS = (1, 2, 3, FORMAT)
# A manifest in an earlier format is written without these keys.
_KEYS_SINCE = {
    3: "error_rate groups claim_cost signs effect_prior endpoint better reference outcome_delay",
    4: "cap priority blocks max_events efficacy looks looks_by calibrated",
}


class Cell(NamedTuple):
    """A cell is one design under one scenario. Outside a grid, the design's label is empty."""

    design: str
    scenario: str

    @property
    def names(self) -> dict[str, str]:
        """Return the cell's names, as the first columns of a table have them."""
        return {key: name for key, name in self._asdict().items() if name}


class ScenarioEntry(NamedTuple):
    """An entry describes one scenario of a study."""

    settings: dict[str, Any]  # A function is not stored, so reading a study runs no code.
    truths: list[Truth]  # Under each design.
    replicates: int  # The most that were asked for.


@dataclass(frozen=True, eq=False)
class Manifest:
    """A manifest holds a study's designs, scenarios, truths and seed."""

    design: Design
    grid: list[GridPoint]
    seed: int
    version: str
    identity: str  # Random, and stamped on each of a stored study's files.
    scenarios: dict[str, ScenarioEntry]
    format: int = FORMATS[-1]  # A folder keeps the one that it was started in.

    @property
    def row_type(self) -> RowType:
        """Return the dtype of the study's records."""
        return row_type(
            len(baskets_of(self.design).pairs), len(groups_of(self.design)), self.format
        )

    @cached_property
    def designs(self) -> dict[str, Design]:
        """Return each design of the grid by its label, or the only design under an empty one."""
        return {label_of(point): at_point(self.design, point) for point in self.grid or [{}]}

    def with_scenarios(self, scenarios: list[Scenario], replicates: int) -> Manifest:
        """Return a manifest that has just these scenarios, with their truths under each design."""
        entries = {}
        for scenario in scenarios:
            truths = []
            for label, design in self.designs.items():
                with_design = f", with {label}" if label else ""
                with locate_errors(f"In scenario {scenario.name!r}{with_design}"):
                    truths.append(find_truth(design, scenario))
            entries[scenario.name] = ScenarioEntry(settings_of(scenario), truths, replicates)
        return replace(self, scenarios=entries)

    def joined(self, other: Manifest) -> Manifest:
        """Return this manifest with the other's new scenarios and larger numbers of replicates."""
        entries = dict(self.scenarios)
        for name, entry in other.scenarios.items():
            known = entries.get(name, entry)
            entries[name] = known._replace(replicates=max(known.replicates, entry.replicates))
        return replace(self, scenarios=entries)

    def to_json(self) -> dict[str, Any]:
        """Return the content of manifest.json, in the study's own format."""
        content: dict[str, Any] = {
            "format": self.format,
            "version": self.version,
            "identity": self.identity,
            "seed": self.seed,
            "design": self.design,
        }
        if self.grid:
            content["grid"] = self.grid
        content["pairs"] = baskets_of(self.design).pairs
        content["scenarios"] = []
        for settings, truths, replicates in self.scenarios.values():
            truth = {"truths": truths} if self.grid else {"truth": truths[0]}
            content["scenarios"].append({"settings": settings, "replicates": replicates, **truth})
        result = as_record(content)

        tables = [result["design"], result["design"]["utility"]]
        for scenario in result["scenarios"]:
            tables += scenario["truths"] if self.grid else [scenario["truth"]]
        for since, keys in _KEYS_SINCE.items():
            if since > self.format:
                for table, key in product(tables, keys.split()):
                    table.pop(key, None)
        return result | {"checksum": _checksum(result)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Manifest:
        """Return the manifest that `to_json` stored, and refuse one that has been changed."""
        if stored.get("checksum") not in (None, _checksum(stored)):
            raise ValueError("it has been changed since it was written")
        design = from_table(Design, stored["design"])
        grid = list(stored.get("grid", []))
        scenarios = {}
        for scenario in stored["scenarios"]:
            name = scenario["settings"]["name"]
            truths = scenario["truths"] if grid else [scenario["truth"]]
            scenarios[name] = ScenarioEntry(
                settings=scenario["settings"],
                truths=[_truth(truth, design) for truth in truths],
                replicates=int(scenario.get("replicates", 0)),
            )
        return cls(
            design=design,
            grid=grid,
            seed=int(stored["seed"]),
            version=str(stored["version"]),
            identity=stored["identity"],
            scenarios=scenarios,
            format=stored["format"],
        )

    def differences(self, wanted: Manifest) -> list[str]:
        """Return the reasons why trials of `wanted` cannot join this study.

        A new scenario is no such reason.
        """

        def compared(manifest: Manifest) -> dict[str, Any]:
            labels = "; ".join(manifest.designs) or None
            result = {"seed": manifest.seed, "design": manifest.design, "grid": labels}
            for name in self.scenarios.keys() & wanted.scenarios.keys():
                settings = manifest.scenarios[name].settings
                truth = manifest.scenarios[name].truths[0]
                result[f"scenario {name!r}"] = settings
                if settings["outcome"] == "function":  # Only its draws tell if it has changed.
                    pairs = ["/".join(pair) for pair in baskets_of(manifest.design).pairs]
                    values = {"benefit": truth.benefit, "mean time": truth.mean_times.mean(axis=0)}
                    result[f"scenario {name!r}"] = settings | {
                        f"true {key}": dict(zip(pairs, by_pair, strict=True))
                        for key, by_pair in values.items()
                    }
            return result

        return sorted(differences(to_json_value(compared(self)), to_json_value(compared(wanted))))


def settings_of(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario's settings as they are stored, with a word in place of any function."""
    settings: dict[str, Any] = to_json_value(scenario)
    for key in ("covariates", "rate", "rates", "mean", "means", "medians", "hazard_ratio"):
        if settings[key] in (None, {}):  # A release from before this key stored nothing for it.
            del settings[key]
    if callable(scenario.outcome):
        settings["outcome"] = "function"
    return settings


def _checksum(stored: Mapping[str, Any]) -> str:
    """Return a hash of all that the trials depend on."""
    values = [stored.get(key) for key in ("identity", "seed", "design", "grid", "scenarios")]
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _truth(stored: Mapping[str, Any], design: Design) -> Truth:
    pairs = len(baskets_of(design).pairs)
    return Truth(
        decision=KINDS[KINDS.index(stored["decision"])],
        eligible=np.array(stored["eligible"], bool).reshape(pairs),
        meaningful=np.array(stored["meaningful"], bool).reshape(pairs),
        benefit=np.array(stored["benefit"], float).reshape(pairs),
        overall_benefit=float(stored["overall_benefit"]),
        mean_times=np.array(stored["mean_times"], float).reshape(2, pairs),
        signs=EffectSigns(*np.array(stored["signs"], bool).reshape(3, pairs))
        if "signs" in stored
        else None,
    )
