"""The groups that a trial's figures show, each with its own estimate and the model's."""

from __future__ import annotations

from collections.abc import Iterable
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
    Name,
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
_FEW = 7  # So few pairs and subgroups all get one.
_DRAWS = 250  # Of each chain, for the model's estimate in a group that is no pair.


class GroupResult(NamedTuple):
    name: Name
    members: Flags
    own: Record  # As a row of the claims, with no model.
    model: Record
    test: Record | None  # Its row of the claims, if it was tested.
    picked: bool  # By the decision on what to study next.

    @property
    def verdict(self) -> str:
        if self.test is None:
            return "Not tested"
        could_tell = self.test["weight"] or self.test["p_value"] < 1
        return verdict(self.test).capitalize() or ("No" if could_tell else "Not tested")


class Analysis:
    """A finding with the fit that it came from."""

    def __init__(
        self, finding: Finding, posterior: Posterior | None, given: EndpointLabel | None = None
    ) -> None:
        expect("finding", finding, Finding)
        if not isinstance(posterior, Posterior) or not np.array_equal(
            posterior.benefit()["benefit"], finding.pairs["benefit"]
        ):
            raise InputError("This Finding needs the posterior that it came from. Give it.")
        self.finding, self.posterior, self.fit = finding, posterior, fit_of(posterior)
        self.data, self.names = self.fit.data, FigureLabels(posterior.trial, given)
        self.record = finding.to_dict()
        self.claims = claims_of(self.record)
        self.figures = EstimateFormat.of(self.claims)

    @cached_property
    def rows(self) -> dict[Name, GroupResult]:
        """All patients, each mutation followed by its pairs, each tumor type, and the subgroups."""
        data, names = self.data, self._every_name()
        members = members_of(data, names)
        names = [name for name, has in zip(names, members, strict=True) if has.any()]
        family = Family(names, members := members[members.any(axis=1)], None, {})
        estimates = estimate_benefits(GroupRows(data, family))
        columns = estimate_columns(data, family, estimates) | {"corrected": estimates.corrected}
        tested = (*self.claims["groups"], *self.claims["subgroups"])
        tests = {self._usual(name_of(one)): one for one in tested}
        picked = {EVERYBODY} if self.finding.decision == "overall" else set(self._selected)
        return {
            name: GroupResult(
                name,
                members[k],
                {key: values[k] for key, values in columns.items()},
                model,
                tests.get(name),
                name in picked,
            )
            for k, (name, model) in enumerate(zip(names, self._modeled(members), strict=True))
        }

    @cached_property
    def named(self) -> list[GroupResult]:
        """All patients, the conclusion's groups, and a protocol's or else all, if they are few."""
        clauses = [[self._usual(name_of(k)) for k in one] for one in named_groups(self.claims)]
        clauses.append(self._selected)
        if self.claims["protocol"]:
            clauses.append([name for name, row in self.rows.items() if row.test])
        if sum(map(len, clauses)) > _MOST_SHOWN:
            clauses = [one[: MOST_NAMED + 1] for one in clauses]
        parts = [*self._pairs, *(Subgroup(*one) for one in self.data.subgroups)]
        if len(parts) <= _FEW and not self.claims["protocol"]:
            clauses.append(parts)
        names = dict.fromkeys([EVERYBODY, *(name for one in clauses for name in one)])
        return [row for name, row in self.rows.items() if name in names]

    @cached_property
    def crossings(self) -> dict[Name, Crossing | None]:
        """In each of the named groups."""
        return {row.name: crossing_in(self.data, row.members) for row in self.named}

    def _every_name(self) -> list[Name]:
        mutations, tumors = self._dividing
        pairs: dict[str | None, list[Name]] = {}
        for pair in self._pairs:
            assert isinstance(pair, tuple)
            pairs.setdefault(pair[0], []).append(pair)
        pairs[NO_MUTATION] = [
            self._usual(name_of(one))
            for one in self.claims["not_shown"]
            if one["mutation"] == NO_MUTATION
        ]
        names: list[Name] = [EVERYBODY]
        for mutation in (*mutations, NO_MUTATION):
            names += [(mutation, None), *pairs.get(mutation, ())]
        names += [(None, tumor) for tumor in tumors]
        return list(dict.fromkeys([*names, *(Subgroup(*one) for one in self.data.subgroups)]))

    @cached_property
    def _dividing(self) -> list[dict[str, None]]:
        baseline, patients = self.data.baseline, self.data.patients
        sides = baseline.carriers(patients), baseline.sites(patients)
        return [{label: None for label, has in side.items() if not has.all()} for side in sides]

    def _usual(self, name: Name) -> Name:
        """A label that everyone has makes no group of its own."""
        if isinstance(name, Subgroup):
            return name
        (mutation, tumor), (mutations, tumors) = name, self._dividing
        divides = mutation in mutations or mutation == NO_MUTATION
        return mutation if divides else None, tumor if tumor in tumors else None

    @cached_property
    def _pairs(self) -> list[Name]:
        return list(map(self._usual, pair_groups(self.data)))

    @cached_property
    def _selected(self) -> list[Name]:
        by_labels = dict(zip(self.data.pairs, self._pairs, strict=True))
        return [by_labels[pair] for pair in self.finding.selected]

    def _modeled(self, members: Flags) -> Iterable[Record]:
        """The finding has those of pairs, subgroups and all patients. The others are predicted."""
        data, record = self.data, self.record
        groups = [*data.subgroups.values(), *data.groups()]
        estimates = [*record["subgroups"], *record["pairs"], record["overall"]]
        known = dict(zip(map(bytes, groups), estimates, strict=True))
        if len(others := members[[bytes(one) not in known for one in members]]):
            fit = Fit(self.fit.regression, self.fit.spaced(_DRAWS), self.fit.horizon)
            found = fit.estimates(others, fit.regression.benefits(fit.draws, fit.horizon, others))
            for k, one in enumerate(others):
                known[bytes(one)] = {key: values[k] for key, values in found.items()}
        return (known[bytes(one)] for one in members)
