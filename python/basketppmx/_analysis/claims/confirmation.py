"""Confirmed claims for a trial, with their groups named."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from basketppmx._analysis.claims import wording
from basketppmx._analysis.claims.evidence import (
    check_error_rate,
    draws_for,
    estimate_benefits,
    weigh_evidence,
)
from basketppmx._analysis.claims.formatting import kind_of_trial
from basketppmx._analysis.claims.groups import (
    Family,
    Group,
    Named,
    Subgroup,
    columns_of,
    family_of,
    labels_of,
    protocol_in,
    twins,
    without_mutations,
)
from basketppmx._analysis.claims.members import GroupRows
from basketppmx._analysis.claims.monitoring import Monitoring
from basketppmx._analysis.claims.randomization import RandomizationScheme
from basketppmx._arrays import Flags
from basketppmx._checks import check_seed, check_whole, expect
from basketppmx._data.dataset import Dataset
from basketppmx._data.trial import Trial, data_of, provenance_of
from basketppmx._output.document import Displayed, Paragraph, TextBlock
from basketppmx._output.strict_json import as_record
from basketppmx._stats.frequentist.rows import Estimates
from ppmx_core import InputError

Row = dict[str, Any]

_BEYOND, _BEYOND_IF_NEAR = 250, 1250  # Draws past the cut, of 5,000 and 25,000 at 0.05.
_LARGE_SHARE, _LARGE_SIZE = 0.1, 10  # What makes a part of a group large.


@dataclass(frozen=True, eq=False, repr=False)
class Confirmation(Displayed):
    """What a trial can claim, as `confirm` returns it. Printing it gives the whole report.

    Attributes
    ----------
    groups : DataFrame
        A row for each group, with these columns:

        * `mutation`, `tumor`: its labels, with None for any
        * `n`, `events`: its patients and their events
        * `hazard_ratio`: by Cox regression on its own patients
        * `benefit`, `lower`, `upper`: minus the log of that ratio, and its 95% interval
        * `p_value`, `adjusted_p`, `confirmed`: the one-sided test for a benefit, and its verdict
        * `harm_p`, `harm_adjusted_p`, `harm`: the same for harm
        * `weight`: its share of the error in the test for a benefit
        * `look`: after looks for efficacy, the one that confirmed the group, or 0

        Other endpoints have `odds_ratio` or `difference` in place of the hazard ratio, and the
        `rate` or `mean` on the therapy, beside that on control or the `reference`.
    subgroups : DataFrame
        The same for the trial's `subgroups`, with variable and level in place of mutation and
        tumor. The error is held over both tables together.
    error_rate : float
    seed : int
    """

    groups: pd.DataFrame
    error_rate: float
    seed: int
    subgroups: pd.DataFrame = field(kw_only=True)
    _about: dict[str, Any] = field(kw_only=True)

    @property
    def confirmed(self) -> list[Group]:
        """The (mutation, tumor) of each group with a confirmed benefit. None is any.

        Confirmed subgroups are in `subgroups`, and not here.
        """
        found = self.groups[self.groups["confirmed"]]
        return list(zip(found["mutation"], found["tumor"], strict=True))

    @property
    def conclusion(self) -> str:
        """What is confirmed, and any harm, in a few sentences."""
        return str(self.to_dict()["conclusion"])

    def _blocks(self) -> list[TextBlock]:
        record = self.to_dict()
        return [Paragraph(record["conclusion"], lead=True), *wording.group_blocks(record)]

    def to_dict(self) -> dict[str, Any]:
        """Give it as values for strict JSON. An undefined number is None."""
        record = as_record(
            {"error_rate": self.error_rate, "seed": self.seed, **self._about}
            | {"groups": self.groups.to_dict("records")}
            | {"subgroups": self.subgroups.to_dict("records")}
        )
        return {"conclusion": wording.conclusion(record), **record}


def confirm(
    trial: Trial,
    error_rate: float | None = None,
    seed: int | None = 1,
    *,
    groups: Named | None = None,
    min_size: int = 5,
) -> Confirmation:
    """Test for a benefit in all patients, and in each mutation, tumor type, pair and subgroup.

    The chance of confirming any group in which nobody benefits is at most `error_rate`, whatever
    is true of the others. Harm is tested in the same way, as a family of its own. It needs no fit.
    After adaptive randomization, read the trial with its `probability`. With one arm, the tests are
    against the reference, and hold the error only if that is right.

    A trial that `read_live_trial` read with looks for efficacy has its design's error rate, groups
    and `min_size`. What a look confirmed stands, and the other groups get the error that is left.

    Parameters
    ----------
    trial : Trial
    error_rate : float, optional
        One-sided and family-wise, from 0.0001 to 0.5. By default 0.05.
    seed : int or None
        The seed of the re-randomizations. None draws a fresh one.
    groups : list or dict, optional
        A protocol's groups, each as (mutation, tumor) with None for any. Those of a list share the
        error equally, and a dict gives each one's weight. ``design.groups`` serves too. A subgroup
        is ``{"variable": "age", "level": "<65"}``. Choose them before the outcomes are seen.
    min_size : int
        The patients that a pair needs. It also needs someone on each arm, and for times an event.

    Returns
    -------
    Confirmation

    Examples
    --------
    >>> import basketppmx as bp
    >>> trial = bp.read_trial(
    ...     bp.example_patients(), time="pfs", event="progressed", arm="arm", treated="targeted",
    ...     mutation="gene", tumor="site",
    ... )
    >>> bp.confirm(trial, groups={("BRAF", None): 3, ("KRAS", None): 1}).confirmed
    [('BRAF', None)]
    """
    data = data_of(expect("trial", trial, Trial, "what read_trial returns"))
    seed, min_size = check_seed(seed), check_whole("min_size", min_size, 1)
    protocol, monitoring = protocol_in(data, groups), monitoring_in(trial, error_rate, groups)
    if monitoring:
        error_rate, min_size, protocol = (
            monitoring.error_rate,
            monitoring.min_size,
            monitoring.protocol,
        )
    error_rate = check_error_rate(0.05 if error_rate is None else error_rate)
    family = family_of(data, min_size, protocol)
    for group in monitoring.confirmed if monitoring else ():
        if group in family.left_out:
            raise InputError(
                f"A look confirmed {group!r}, and in these data it has {family.left_out[group]}. "
                "Give all of the trial's patients."
            )
    scheme = RandomizationScheme.of(data) if data.comparison.has_control else None
    members, weigh = GroupRows(data, family), monitoring.conclude if monitoring else weigh_evidence
    evidence = weigh(members, draws_for(error_rate, _BEYOND), seed)
    if evidence.near(error_rate, 3).any():
        evidence = weigh(members, draws_for(error_rate, _BEYOND_IF_NEAR), seed)
    confirmed, harm = evidence.adjusted <= error_rate

    # A group may have a part without benefit that is not itself tested.
    every = family_of(data, min_size).joined(family) if protocol else family
    every = without_mutations(data).joined(every)
    estimates = estimate_benefits(GroupRows(data, every))
    places = {name: place for place, name in enumerate(every.names)}
    tested = np.array([places[name] for name in family.names], int)
    columns = estimate_columns(data, every, estimates)
    table = {key: values[tested] for key, values in columns.items()}
    table |= {"p_value": evidence.p_values[0], "adjusted_p": evidence.adjusted[0]}
    table |= {"confirmed": confirmed, "harm": harm, "harm_p": evidence.p_values[1]}
    table |= {"harm_adjusted_p": evidence.adjusted[1], "weight": evidence.weights[0]}
    near = evidence.near(error_rate, 2)
    if monitoring:
        table["look"] = monitoring.confirmed_at[monitoring.places(members)]
        near &= table["look"] == 0

    def row(place: int) -> Row:
        return {**labels_of(every.names[place]), **{k: one[place] for k, one in columns.items()}}

    distinct = twins(family) == np.arange(len(tested))
    about = {
        **kind_of_trial(data),
        "protocol": bool(protocol),
        "randomization": scheme and scheme.kind,
        "rerandomizations": evidence.draws,
        "censored_unalike": evidence.censored_unalike,
        "adjusted_for": [*trial.covariates, *["entry"] * (data.entry is not None)] * bool(scheme),
        "columns": columns_of(data),
        "claims": [
            row(tested[k]) | {"harm": bad, "on_average": _is_mixed(data, family.members[k])}
            for bad, verdicts in ((False, confirmed), (True, harm))
            for k in _once_each(family, verdicts)
        ],
        "not_shown": list(map(row, _parts_not_shown(every, estimates, tested[confirmed].tolist()))),
        "not_eligible": [
            {"mutation": mutation, "tumor": tumor, "reason": reason}
            for (mutation, tumor), reason in family.left_out.items()
        ],
        "too_close": list(map(row, tested[near & distinct])),
        "corrected": list(map(row, tested[estimates.corrected[tested] & distinct])),
        "uncompared": int((scheme.chance % 1 == 0).sum()) if scheme else 0,
        **({"looks": len(monitoring.looks), "spent": monitoring.spent} if monitoring else {}),
    }
    own, subgroups = (_table(family, table, apart) for apart in (False, True))
    return Confirmation(own, error_rate, seed, subgroups=subgroups, _about=about)


def monitoring_in(
    trial: Trial, error_rate: float | None, groups: Named | None
) -> Monitoring | None:
    """The trial's looks, if it has any planned. The user may repeat their settings."""
    if (record := provenance_of(trial).monitoring) is None:
        return None
    monitoring, data = Monitoring.from_record(record), data_of(trial)
    protocol_in(data, list(monitoring.groups))  # Their columns may not have been named.
    fix = (
        "No other can hold the error after looks for efficacy. Leave it out, or for an exploratory "
        "analysis, read the trial without its log."
    )
    if error_rate not in (None, monitoring.error_rate):
        raise InputError(
            f"error_rate is {error_rate!r}, and the log's is {monitoring.error_rate:g}. {fix}"
        )
    if given := protocol_in(data, groups):
        own = [family_of(data, 1, one) for one in (given, monitoring.protocol)]
        if _shares(own[0]) != _shares(own[1]):
            raise InputError(f"groups is not the list that the log has followed. {fix}")
    return monitoring


def _once_each(family: Family, chosen: Flags) -> list[int]:
    """Of chosen groups that have the very same patients, the last."""
    same = twins(family)
    return sorted({same[place]: place for place in np.flatnonzero(chosen).tolist()}.values())


def _shares(family: Family) -> set[tuple[bytes, float]]:
    """Each group's patients and share, whatever it is called."""
    assert family.weights is not None
    shares = (family.weights / family.weights.sum()).round(9).tolist()
    return set(zip(map(bytes, family.members), shares, strict=True))


def _table(family: Family, columns: dict[str, Any], subgroups: bool) -> pd.DataFrame:
    rows = [k for k, name in enumerate(family.names) if isinstance(name, Subgroup) == subgroups]
    labels = {
        key: pd.Series([labels_of(family.names[k])[key] for k in rows], dtype=object)
        for key in (("variable", "level") if subgroups else ("mutation", "tumor"))
    }
    return pd.DataFrame(labels | {key: values[rows] for key, values in columns.items()})


def estimate_columns(data: Dataset, family: Family, estimates: Estimates) -> dict[str, Any]:
    return {
        **data.counts(family.members),
        "benefit": estimates.benefit,
        "lower": estimates.lower,
        "upper": estimates.upper,
        data.endpoint.words.effect[0]: data.endpoint.effect(estimates.benefit),
        **estimates.further,
    }


def _is_mixed(data: Dataset, members: Flags) -> bool:
    """Whether it is more than the patients of one pair, or is all of a trial with subgroups."""
    n = members.sum()
    if data.subgroups and n == len(data):
        return True
    return not any(n == (one & members).sum() == one.sum() for one in data.pairs.values())


def _parts_not_shown(family: Family, estimates: Estimates, confirmed: list[int]) -> list[int]:
    """Large parts of confirmed groups that hold no confirmed one, and whose interval reaches 0.

    Each confirmed group gives the part that falls most clearly short of it, and any other with
    under half of its benefit. The clearest come first.
    """
    benefit, error = estimates.benefit, estimates.error
    sizes, packed = family.members.sum(axis=1), np.packbits(family.members, axis=1)

    def holding(part: int) -> Flags:
        return np.asarray(~(packed[part] & ~packed).any(axis=1))

    doubtful = (sizes >= _LARGE_SIZE) & ~(estimates.lower > 0)
    doubtful &= twins(family) == np.arange(len(sizes))
    for one in confirmed:
        doubtful &= ~holding(one)
    found: list[tuple[bool, float, int]] = []
    for whole in confirmed:
        inside = ~(packed & ~packed[whole]).any(axis=1)
        large = doubtful & inside & (sizes >= _LARGE_SHARE * sizes[whole])
        widest = [
            one for one in np.flatnonzero(large).tolist() if (holding(one) & large).sum() == 1
        ]
        lead = np.nan_to_num((benefit - benefit[whole]) / error)
        for rank, part in enumerate(sorted(widest, key=lead.__getitem__)):
            if not (rank and benefit[part] > benefit[whole] / 2):
                found.append((rank > 0, lead[part], part))
    parts = list(dict.fromkeys(part for *_, part in sorted(found)))
    return [part for part in parts if holding(part)[parts].sum() == 1]
