"""Find the least size of a design that has a wanted power."""

from __future__ import annotations

import os
from concurrent.futures import Executor
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import pandas as pd

from basketppmx._analysis.claims.groups import Group, Subgroup, labels_of, protocol_of
from basketppmx._checks import check_number, check_seed, check_whole
from basketppmx._design.baskets import MOST_PATIENTS
from basketppmx._design.design import Design
from basketppmx._design.file import DesignSource, open_design, write_file
from basketppmx._output.document import Displayed, TextBlock
from basketppmx._output.strict_json import as_record
from basketppmx._simulation.simulate import Scenarios, engine_for, resolve
from basketppmx._simulation.studies.manifest import Manifest, settings_of
from basketppmx._simulation.tuning.power import PowerSimulation, Tally, power_targets
from basketppmx._simulation.tuning.resizing import SCALED_SETTINGS, resized
from basketppmx._simulation.tuning.search import Search
from basketppmx._simulation.tuning.wording import size_blocks, size_conclusion

if TYPE_CHECKING:
    from distributed import Client

_FEWEST_REPLICATES, _MOST_REPLICATES = 100, 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class SampleSize(Displayed):
    """A sample size comes with its power, as `find_sample_size` returns it.

    Printing it gives the report.

    Attributes
    ----------
    size : int
        The most patients that the trial enrolls.
    design : Design
        The design at that size.
    power, se : float
        The power in the worst `scenario`, and its Monte Carlo standard error. They come from fresh
        trials, which the search did not use.
    scenario : str
    met : bool
        Whether `power` is above the target, or within two standard errors of it.
    curve : DataFrame
        For the worst scenario, a row for each `size` that was tried: its `power` and `se`; the mean
        `patients`, `events` and `duration`; the `trials`; and whether they are the `fresh` ones.
    check : DataFrame
        The same figures from the fresh trials, for each scenario that has a power.
    seed : int
    """

    size: int
    design: Design
    power: float
    se: float
    scenario: str
    met: bool
    curve: pd.DataFrame
    check: pd.DataFrame
    seed: int
    _about: dict[str, Any] = field(kw_only=True)

    @property
    def conclusion(self) -> str:
        """Give the size and its power, in a few sentences."""
        return str(self.to_dict()["conclusion"])

    def _blocks(self) -> list[TextBlock]:
        return size_blocks(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """Give what ``basketppmx size --json`` prints. An undefined number is None."""
        names = ("size", "power", "se", "scenario", "met", "seed", "design")
        content = {name: getattr(self, name) for name in names}
        content["curve"] = self.curve.to_dict("records")
        content["check"] = self.check.to_dict("records")
        record = as_record(content | self._about)
        return {"conclusion": size_conclusion(record), **record}

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the design and its scenarios to a new file, or the new size into the design's own.

        An existing file keeps its comments and all its other settings.
        """
        write_file(path, self.design, self._about["scenarios"], SCALED_SETTINGS)


def find_sample_size(
    design: Design | DesignSource,
    scenarios: Scenarios = None,
    power: float = 0.8,
    seed: int | None = 1,
    executor: Executor | Client | None = None,
    *,
    group: Group | None = None,
    replicates: int = 2000,
    limit: int = 10_000,
    workers: int | None = None,
    progress: bool | None = None,
) -> SampleSize:
    """Find the fewest patients with whom a design has the wanted power, by simulating it.

    Power is the chance of confirming a group in which everybody benefits, in the worst scenario
    that has one. Each pair, cap, cohort and look keeps its share of the trial, as does
    `max_events`. The rate of accrual and the follow-up stay as they are.

    Parameters
    ----------
    design, scenarios, seed, executor, workers, progress
        As in `simulate`. The design's own size is only where the search starts.
    power : float
        From 0.2 to 0.99.
    group : (mutation, tumor), optional
        The group to power for, with None for any mutation or tumor type. Power is then the chance
        of confirming this group, in the worst scenario in which everybody in it benefits. If there
        is no such scenario, the worst in which some of them benefit is used.
    replicates : int
        The fresh trials that check the answer, from 100 to a million. The search takes about four
        times as many. The default settles a size to about 2%.
    limit : int
        The largest size to try, up to a million.

    Returns
    -------
    SampleSize

    Raises
    ------
    InputError
        If the input cannot be used, or the power is out of reach within `limit`.

    Examples
    --------
    >>> import basketppmx as bp
    >>> design = bp.Design(
    ...     mutations=["BRAF"], tumors=["Lung"], sizes={"BRAF": {"Lung": 50}}, horizon=9,
    ...     adaptive=False,
    ... )
    >>> works = bp.Scenario(name="works", outcome="exponential", median=6, hazard_ratio=0.5)
    >>> 45 < bp.find_sample_size(design, works, replicates=100, workers=1).size < 70
    True
    """
    _, listed = open_design(design)
    design, chosen = resolve(design, scenarios)
    power = check_number("power", power, 0.2, 0.99)
    seed = check_seed(seed)
    replicates = check_whole("replicates", replicates, _FEWEST_REPLICATES, _MOST_REPLICATES)
    limit = check_whole("limit", limit, 2, MOST_PATIENTS)
    group = _checked_group(design, group)
    manifest = Manifest(
        design, grid=[], seed=seed, version=version("basketppmx"), identity="", scenarios={}
    ).with_scenarios(chosen, 0)
    targets = power_targets(manifest, chosen, group)
    trials = PowerSimulation(manifest, targets, engine_for(executor, workers, chosen), progress)
    size, fresh, met = Search(design, trials, power, replicates, limit).run()

    check = pd.DataFrame([{"scenario": name} | _row(tally) for name, tally in fresh.items()])
    worst = check.iloc[int(check["power"].argmin())]
    tallies = {n: tally for (n, name), tally in trials.tallies.items() if name == worst["scenario"]}
    tallies[size] = fresh[worst["scenario"]]
    curve = [{"size": n} | _row(tallies[n]) | {"fresh": n == size} for n in sorted(tallies)]
    settings = {scenario.name: settings_of(scenario) for scenario in (*listed, *chosen)}
    about = {
        "target": power,
        "group": None if group is None else labels_of(group),
        "trials": trials.count,
        "least": trials.design_at(size - 1) is None,
        "tried": list(manifest.scenarios),
        "scenarios": list(settings.values()),
    }
    return SampleSize(
        size=size,
        design=resized(design, size),
        power=float(worst["power"]),
        se=float(worst["se"]),
        scenario=str(worst["scenario"]),
        met=met,
        curve=pd.DataFrame(curve),
        check=check,
        seed=seed,
        _about=about,
    )


def _checked_group(design: Design, group: object) -> Group | None:
    """Return the user's group in the design's own labels, and refuse one that it lacks."""
    if group is None:
        return None
    name = next(iter(protocol_of([group], design.mutations, design.tumors) or {}))
    assert not isinstance(name, Subgroup)
    return name


def _row(tally: Tally) -> dict[str, Any]:
    """Return a tally as a row of `SampleSize.curve` or `SampleSize.check`."""
    means = {key: float(mean.estimate) for key, mean in tally.items()}
    power = {"power": means.pop("power"), "se": float(tally["power"].se)}
    return {**power, **means, "trials": int(tally["power"].count)}
