"""Test a user's trial, and return its confirmed claims with their groups named."""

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
    GroupWeights,
    Named,
    Subgroup,
    columns_of,
    family_of,
    labels_of,
    protocol_in,
    representatives,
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

# At an error rate of 0.05, these give 4,999 re-randomizations, or 24,999 in a close case.
_BEYOND = 250
_BEYOND_IF_NEAR = 1250
# A part of a group is large if it has at least this share of the group, and this many patients.
_LARGE_SHARE = 0.1
_LARGE_SIZE = 10


@dataclass(frozen=True, eq=False, repr=False)
class Confirmation(Displayed):
    """A confirmation is what a trial can claim, as `confirm` returns it. It prints as a report.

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
        """Return the (mutation, tumor) of each group with a confirmed benefit. None is any.

        Confirmed subgroups are in `subgroups`, and not here.
        """
        rows = self.groups[self.groups["confirmed"]]
        return list(zip(rows["mutation"], rows["tumor"], strict=True))

    @property
    def conclusion(self) -> str:
        """State what is confirmed, and any harm, in a few sentences."""
        return str(self.to_dict()["conclusion"])

    def _blocks(self) -> list[TextBlock]:
        record = self.to_dict()
        return [Paragraph(record["conclusion"], lead=True), *wording.group_blocks(record)]

    def to_dict(self) -> dict[str, Any]:
        """Give the confirmation as values for strict JSON. An undefined number is None."""
        record = as_record(
            {
                "error_rate": self.error_rate,
                "seed": self.seed,
                **self._about,
                "groups": self.groups.to_dict("records"),
                "subgroups": self.subgroups.to_dict("records"),
            }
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
    seed = check_seed(seed)
    min_size = check_whole("min_size", min_size, 1)
    protocol = protocol_in(data, groups)
    monitoring = monitoring_in(trial, error_rate, groups)
    if monitoring:
        error_rate = monitoring.error_rate
        min_size = monitoring.min_size
        protocol = monitoring.protocol
    error_rate = check_error_rate(0.05 if error_rate is None else error_rate)
    family = family_of(data, min_size, protocol)
    if monitoring:
        _check_still_eligible(family, monitoring)

    # If a verdict is close, the tests are repeated with more re-randomizations.
    rows = GroupRows(data, family)
    test = monitoring.conclude if monitoring else weigh_evidence
    evidence = test(rows, draws_for(error_rate, _BEYOND), seed)
    if evidence.near(error_rate, errors=3).any():
        evidence = test(rows, draws_for(error_rate, _BEYOND_IF_NEAR), seed)
    confirmed, harm = evidence.adjusted <= error_rate
    too_close = evidence.near(error_rate, errors=2)

    # More groups are estimated than tested, since a confirmed group may have an untested part that
    # shows no benefit. `tested` has the places of the family's groups among the estimated.
    estimated = family_of(data, min_size).joined(family) if protocol else family
    estimated = without_mutations(data).joined(estimated)
    estimates = estimate_benefits(GroupRows(data, estimated))
    columns = estimate_columns(data, estimated, estimates)
    places = {name: place for place, name in enumerate(estimated.names)}
    tested = np.array([places[name] for name in family.names], int)

    table = {
        **{key: values[tested] for key, values in columns.items()},
        "p_value": evidence.p_values[0],
        "adjusted_p": evidence.adjusted[0],
        "confirmed": confirmed,
        "harm": harm,
        "harm_p": evidence.p_values[1],
        "harm_adjusted_p": evidence.adjusted[1],
        "weight": evidence.weights[0],
    }
    if monitoring:
        table["look"] = monitoring.confirmed_at[monitoring.places(rows)]
        too_close &= table["look"] == 0  # No seed can undo a look's claim.

    def describe(place: int) -> dict[str, Any]:
        """Return the labels, counts and estimates of one of the estimated groups."""
        labels = labels_of(estimated.names[place])
        return labels | {key: values[place] for key, values in columns.items()}

    claims = []
    for is_harm, verdicts in ((False, confirmed), (True, harm)):
        for place in _distinct(family, verdicts):
            on_average = _holds_on_average(data, family.members[place])
            claims.append(describe(tested[place]) | {"harm": is_harm, "on_average": on_average})
    not_shown = _parts_not_shown(estimated, estimates, tested[confirmed].tolist())
    is_distinct = representatives(family) == np.arange(len(tested))

    randomization = None
    adjusted_for = []
    uncompared = 0
    if data.comparison.has_control:
        scheme = RandomizationScheme.of(data)
        randomization = scheme.kind
        adjusted_for = list(trial.covariates)
        if data.entry is not None:
            adjusted_for.append("entry")
        uncompared = int(np.isin(scheme.chance, (0, 1)).sum())
    about = {
        **kind_of_trial(data),
        "protocol": bool(protocol),
        "randomization": randomization,
        "rerandomizations": evidence.draws,
        "censored_unalike": evidence.censored_unalike,
        "adjusted_for": adjusted_for,
        "columns": columns_of(data),
        "claims": claims,
        "not_shown": list(map(describe, not_shown)),
        "not_eligible": [
            {"mutation": mutation, "tumor": tumor, "reason": reason}
            for (mutation, tumor), reason in family.left_out.items()
        ],
        "too_close": list(map(describe, tested[too_close & is_distinct])),
        "corrected": list(map(describe, tested[estimates.corrected[tested] & is_distinct])),
        "uncompared": uncompared,
    }
    if monitoring:
        about["looks"] = len(monitoring.looks)
        about["spent"] = monitoring.spent
    return Confirmation(
        groups=_table(family, table, subgroups=False),
        error_rate=error_rate,
        seed=seed,
        subgroups=_table(family, table, subgroups=True),
        _about=about,
    )


def monitoring_in(
    trial: Trial, error_rate: float | None, groups: Named | None
) -> Monitoring | None:
    """Return a trial's looks for efficacy, or None if it planned none.

    The user may repeat their `error_rate` and `groups`, but any others are refused.
    """
    record = provenance_of(trial).monitoring
    if record is None:
        return None
    monitoring = Monitoring.from_record(record)
    data = data_of(trial)
    protocol_in(data, list(monitoring.groups))  # This fails if their columns were not read.
    fix = (
        "No other can hold the error after looks for efficacy. Leave it out, or for an exploratory "
        "analysis, read the trial without its log."
    )
    if error_rate not in (None, monitoring.error_rate):
        raise InputError(
            f"error_rate is {error_rate!r}, and the log's is {monitoring.error_rate:g}. {fix}"
        )
    given = protocol_in(data, groups)
    if given and _weighted_members(data, given) != _weighted_members(data, monitoring.protocol):
        raise InputError(f"groups is not the list that the log has followed. {fix}")
    return monitoring


def _check_still_eligible(family: Family, monitoring: Monitoring) -> None:
    """Refuse data in which a pair that a look confirmed is no longer eligible."""
    for group in monitoring.confirmed:
        if group in family.left_out:
            raise InputError(
                f"A look confirmed {group!r}, and in these data it has {family.left_out[group]}. "
                "Give all of the trial's patients."
            )


def _distinct(family: Family, chosen: Flags) -> list[int]:
    """Return the places of the chosen groups. Of those with the same patients, the last is kept."""
    representative = representatives(family)
    last_chosen = {representative[place]: place for place in np.flatnonzero(chosen).tolist()}
    return sorted(last_chosen.values())


def _weighted_members(data: Dataset, protocol: GroupWeights) -> set[tuple[bytes, float]]:
    """Return each group's patients and share of the error, which identify it under any name."""
    family = family_of(data, 1, protocol)
    assert family.weights is not None
    shares = (family.weights / family.weights.sum()).round(9).tolist()
    return set(zip(map(bytes, family.members), shares, strict=True))


def _table(family: Family, columns: dict[str, Any], subgroups: bool) -> pd.DataFrame:
    """Return the table of a family's subgroups, or else that of its other groups."""
    places = [
        place for place, name in enumerate(family.names) if isinstance(name, Subgroup) == subgroups
    ]
    keys = ("variable", "level") if subgroups else ("mutation", "tumor")
    labels = {
        key: pd.Series([labels_of(family.names[place])[key] for place in places], dtype=object)
        for key in keys
    }
    return pd.DataFrame(labels | {key: values[places] for key, values in columns.items()})


def estimate_columns(data: Dataset, family: Family, estimates: Estimates) -> dict[str, Any]:
    """Return the groups' counts and estimates, as columns of `Confirmation.groups`."""
    return {
        **data.counts(family.members),
        "benefit": estimates.benefit,
        "lower": estimates.lower,
        "upper": estimates.upper,
        data.endpoint.words.effect[0]: data.endpoint.effect(estimates.benefit),
        **estimates.further,
    }


def _holds_on_average(data: Dataset, members: Flags) -> bool:
    """Return whether a claim for these patients holds only on average, over unlike patients.

    That is so of any group but a single pair, and of the whole trial if it has subgroups.
    """
    n = members.sum()
    if data.subgroups and n == len(data):
        return True
    return not any(n == (pair & members).sum() == pair.sum() for pair in data.pairs.values())


def _parts_not_shown(family: Family, estimates: Estimates, confirmed: list[int]) -> list[int]:
    """Return the places of large parts of confirmed groups in which no benefit is shown.

    Such a part contains no confirmed group, and its interval is not wholly above 0. Each confirmed
    group gives the part that falls most clearly short of it, and any other with at most half of its
    benefit. The clearest come first, and a part that lies inside another is left out.
    """
    benefit = estimates.benefit
    sizes = family.members.sum(axis=1)
    packed = np.packbits(family.members, axis=1)

    def containing(part: int) -> Flags:
        """Return which groups have all of this one's patients, as it does itself."""
        return np.asarray(~(packed[part] & ~packed).any(axis=1))

    doubtful = (sizes >= _LARGE_SIZE) & ~(estimates.lower > 0)
    doubtful &= representatives(family) == np.arange(len(sizes))
    for group in confirmed:
        doubtful &= ~containing(group)

    ranked: list[tuple[bool, float, int]] = []  # Each group's clearest part sorts before any other.
    for whole in confirmed:
        inside = ~(packed & ~packed[whole]).any(axis=1)
        large = doubtful & inside & (sizes >= _LARGE_SHARE * sizes[whole])
        widest = [
            part for part in np.flatnonzero(large).tolist() if (containing(part) & large).sum() == 1
        ]
        z = np.nan_to_num((benefit - benefit[whole]) / estimates.error)
        for rank, part in enumerate(sorted(widest, key=z.__getitem__)):
            if rank == 0 or not benefit[part] > benefit[whole] / 2:  # A benefit may be NaN.
                ranked.append((rank > 0, z[part], part))
    parts = list(dict.fromkeys(part for _, _, part in sorted(ranked)))
    return [part for part in parts if containing(part)[parts].sum() == 1]
