"""Choose the groups that a trial's figures show, and give each its estimate and the model's."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from basketppmx._analysis.claims.confirmation import estimate_columns
from basketppmx._analysis.claims.evidence import estimate_benefits
from basketppmx._analysis.claims.formatting import EstimateFormat
from basketppmx._analysis.claims.groups import (
    NO_MUTATION,
    Family,
    Group,
    GroupName,
    Subgroup,
    members_of,
    name_of,
    pair_groups,
)
from basketppmx._analysis.claims.members import GroupRows
from basketppmx._analysis.claims.wording import (
    MOST_NAMED,
    named_groups,
    verdict,
)
from basketppmx._analysis.decision.cautions import crossing_in
from basketppmx._analysis.decision.finding import Finding
from basketppmx._analysis.decision.wording import claims_of
from basketppmx._analysis.posterior.fitted import Fit
from basketppmx._analysis.posterior.posterior import Posterior, fit_of
from basketppmx._arrays import Flags
from basketppmx._checks import expect
from basketppmx._output.strict_json import Record
from basketppmx._report.figures.names import FigureLabels
from basketppmx._stats.endpoints.naming import EndpointLabel
from basketppmx._stats.frequentist.crossing import Crossing
from ppmx_core import InputError

EVERYBODY: Group = None, None
_MOST_SHOWN = 60  # With more groups than this, only those that are spelled out get a figure.
_FEW = 7  # With no more pairs and subgroups than this, each of them gets a figure.
_DRAWS = 250  # The model's estimate in a group that is no pair rests on so many of each chain.


class GroupResult(NamedTuple):
    """A group's result holds all that the figures show of it."""

    name: GroupName
    members: Flags
    own: Record  # The estimate from its own patients, in the form of a row of the claims.
    model: Record  # The model's estimate.
    test: Record | None  # The group's row of the claims, if it was tested.
    picked: bool  # Whether the decision picks it for further study.

    @property
    def verdict(self) -> str:
        """Return the group's entry in the column "Confirmed"."""
        if self.test is None:
            return "Not tested"
        if confirmed := verdict(self.test):
            return confirmed.capitalize()
        had_a_chance = self.test["weight"] or self.test["p_value"] < 1
        return "No" if had_a_chance else "Not tested"


class Analysis:
    """An analysis joins a finding with the fit that it came from, for the figures of both.

    Attributes
    ----------
    record, claims : dict
        The JSON forms of the finding and of its confirmation.
    """

    def __init__(
        self, finding: Finding, posterior: Posterior | None, given: EndpointLabel | None = None
    ) -> None:
        expect("finding", finding, Finding)
        if not isinstance(posterior, Posterior) or not np.array_equal(
            posterior.benefit()["benefit"], finding.pairs["benefit"]
        ):
            raise InputError("This Finding needs the posterior that it came from. Give it.")
        self.finding = finding
        self.posterior = posterior
        self.fit = fit_of(posterior)
        self.data = self.fit.data
        self.labels = FigureLabels(posterior.trial, given)
        self.record = finding.to_dict()
        self.claims = claims_of(self.record)
        self.formatter = EstimateFormat.of(self.claims)

    @cached_property
    def rows(self) -> dict[GroupName, GroupResult]:
        """Return the result of every group that has any patients.

        The order is all patients, each mutation and its pairs, each tumor type, and the subgroups.
        """
        data = self.data
        names = self._every_name()
        members = members_of(data, names)
        occupied = np.flatnonzero(members.any(axis=1))
        names = [names[place] for place in occupied]
        members = members[occupied]

        family = Family(names, members, weights=None, left_out={})
        estimates = estimate_benefits(GroupRows(data, family))
        columns = estimate_columns(data, family, estimates) | {"corrected": estimates.corrected}
        modeled = self._model_estimates(members)
        tested = (*self.claims["groups"], *self.claims["subgroups"])
        tests = {self._canonical(name_of(test)): test for test in tested}
        picked = {EVERYBODY} if self.finding.decision == "overall" else set(self._selected)
        return {
            name: GroupResult(
                name,
                members[place],
                own={key: values[place] for key, values in columns.items()},
                model=modeled[place],
                test=tests.get(name),
                picked=name in picked,
            )
            for place, name in enumerate(names)
        }

    @cached_property
    def featured(self) -> list[GroupResult]:
        """Return the groups that get a row in the first table, and a figure of their outcomes.

        These are all patients, who come first, the groups that the conclusion names, and those of
        a protocol. With no protocol they include all pairs and subgroups, if there are few.
        """
        clauses = [
            [self._canonical(name_of(group)) for group in clause]
            for clause in named_groups(self.claims)
        ]
        clauses.append(self._selected)
        if self.claims["protocol"]:
            clauses.append([name for name, row in self.rows.items() if row.test])
        if sum(map(len, clauses)) > _MOST_SHOWN:
            clauses = [clause[: MOST_NAMED + 1] for clause in clauses]
        narrowest = [*self._pairs, *self._subgroups]
        if len(narrowest) <= _FEW and not self.claims["protocol"]:
            clauses.append(narrowest)
        names = {EVERYBODY, *(name for clause in clauses for name in clause)}
        return [row for name, row in self.rows.items() if name in names]

    @property
    def everybody(self) -> GroupResult:
        """Return the result in all patients."""
        return self.rows[EVERYBODY]

    @cached_property
    def crossings(self) -> dict[GroupName, Crossing | None]:
        """Return how the arms' curves cross in each featured group, or None where they do not."""
        return {row.name: crossing_in(self.data, row.members) for row in self.featured}

    def _every_name(self) -> list[GroupName]:
        """Return the names of the groups in the order of `rows`, with any that are empty."""
        mutations, tumors = self._dividing_labels
        pairs_of: dict[str | None, list[GroupName]] = {}
        for pair in self._pairs:
            assert isinstance(pair, tuple)
            pairs_of.setdefault(pair[0], []).append(pair)
        pairs_of[NO_MUTATION] = [
            self._canonical(name_of(group))
            for group in self.claims["not_shown"]
            if group["mutation"] == NO_MUTATION
        ]
        names: list[GroupName] = [EVERYBODY]
        for mutation in (*mutations, NO_MUTATION):
            names += [(mutation, None), *pairs_of.get(mutation, ())]
        names += [(None, tumor) for tumor in tumors]
        names += self._subgroups
        return list(dict.fromkeys(names))

    @cached_property
    def _dividing_labels(self) -> tuple[dict[str, None], dict[str, None]]:
        """Return the mutations and the tumor types that not everyone has, as ordered sets."""

        def dividing(groups: Mapping[str, Flags]) -> dict[str, None]:
            return {label: None for label, members in groups.items() if not members.all()}

        baseline, patients = self.data.baseline, self.data.patients
        return dividing(baseline.carriers(patients)), dividing(baseline.sites(patients))

    def _canonical(self, name: GroupName) -> GroupName:
        """Return a group's name without any label that everyone has, which makes no group."""
        if isinstance(name, Subgroup):
            return name
        mutation, tumor = name
        mutations, tumors = self._dividing_labels
        if mutation not in mutations and mutation != NO_MUTATION:
            mutation = None
        if tumor not in tumors:
            tumor = None
        return mutation, tumor

    @cached_property
    def _pairs(self) -> list[GroupName]:
        return list(map(self._canonical, pair_groups(self.data)))

    @property
    def _subgroups(self) -> list[GroupName]:
        return [Subgroup(variable, level) for variable, level in self.data.subgroups]

    @cached_property
    def _selected(self) -> list[GroupName]:
        by_labels = dict(zip(self.data.pairs, self._pairs, strict=True))
        return [by_labels[pair] for pair in self.finding.selected]

    def _model_estimates(self, groups: Flags) -> list[Record]:
        """Return the model's estimate in each group.

        The finding has those of pairs, subgroups and all patients. The others are predicted.
        """
        data, record = self.data, self.record
        in_finding = [*data.subgroups.values(), *data.groups()]
        estimates = [*record["subgroups"], *record["pairs"], record["overall"]]
        by_members = dict(zip(map(bytes, in_finding), estimates, strict=True))
        others = groups[[bytes(members) not in by_members for members in groups]]
        if len(others):
            fit = Fit(self.fit.regression, self.fit.spaced(_DRAWS), self.fit.horizon)
            columns = fit.estimates(others, fit.regression.benefits(fit.draws, fit.horizon, others))
            for place, members in enumerate(others):
                by_members[bytes(members)] = {key: values[place] for key, values in columns.items()}
        return [by_members[bytes(members)] for members in groups]
