"""What a trial's figures call its endpoint, its arms and its groups."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain

from basketppmx._analysis.claims.groups import (
    Name,
    columns_of,
    labels_of,
    name_of,
    pair_groups,
)
from basketppmx._analysis.claims.wording import (
    as_group,
    group_name,
    side_headings,
)
from basketppmx._data.baseline import EVERYONE
from basketppmx._data.trial import Trial, data_of, provenance_of
from basketppmx._output.strict_json import Record
from basketppmx._report.drawing.layout import short
from basketppmx._stats.endpoints.naming import EndpointLabel


class FigureLabels:
    """`given` is the user's naming of the endpoint, which goes before the table's."""

    def __init__(self, trial: Trial, given: EndpointLabel | None = None) -> None:
        self.data = data = data_of(trial)
        usual = EndpointLabel(
            "Time to the event" if data.endpoint.timed else data.endpoint.name.title()
        )
        found = provenance_of(trial).naming.otherwise(usual)
        self.endpoint, self.unit = given.over(found) if given else found
        # By whether it is the treated one.
        self.arms = {True: "Therapy"} if data.one_arm else {True: "Therapy", False: "Control"}
        self._labels = list(map(str, trial.arms))
        self._columns = columns_of(data)
        sides = data.baseline.carriers(data.patients), data.baseline.sites(data.patients)
        self._short = _shortened(*sides, data.subgroups, self._columns)

    def arms_in_full(self, most: int = 24) -> dict[bool, str]:
        """With their labels, cut to that length. A number alone would seem to be a count."""
        whole = [f"arm {one}" if one.isdigit() else one for one in self._labels]
        labels = list(map(short(whole, most).__getitem__, whole))
        return {k: role + f" ({labels[k]})" * (len(self.arms) > 1) for k, role in self.arms.items()}

    def whole(self, name: Name) -> str:
        return _capitalized(group_name(labels_of(name), self._columns, in_full=True))

    def brief(self, name: Name) -> str:
        return _brief(name, self._columns, self._short)

    def tumor(self, label: str) -> str:
        return self._short[label]

    @property
    def pairs(self) -> list[str]:
        return list(map(self.brief, pair_groups(self.data)))


def pair_labels(pairs: Iterable[tuple[str, str]], columns: Record | None = None) -> list[str]:
    """As `FigureLabels.pairs`, where there is no trial at hand."""
    pairs, columns = list(pairs), columns or {"mutation": None, "tumor": None}
    cut = _shortened((one for one, _ in pairs), (one for _, one in pairs), (), columns)
    records = [{"mutation": mutation, "tumor": tumor} for mutation, tumor in pairs]
    sides = side_headings(columns, records, EVERYONE)
    return [_brief(name_of(as_group(one, sides)), columns, cut) for one in records]


def _shortened(
    mutations: Iterable[str],
    tumors: Iterable[str],
    subgroups: Iterable[Iterable[str]],
    columns: Record,
) -> dict[str, str]:
    """The two labels of a pair get less room than one that stands alone."""
    alone = sum(map(bool, columns.values())) == 1
    others = chain(*subgroups, filter(None, columns.values()))
    return (
        short(others) | short(mutations, 36 if alone else 20) | short(tumors, 36 if alone else 28)
    )


def _brief(name: Name, columns: Record, cut: dict[str, str]) -> str:
    """With long labels cut. A pair's stand alone, unless they would say nothing."""
    sides = (
        {k: one and cut[one] for k, one in side.items()} for side in (labels_of(name), columns)
    )
    text = group_name(next(sides), next(sides))
    return text[1:-1] if isinstance(name, tuple) and all(name) else _capitalized(text)


def _capitalized(text: str) -> str:
    """Only our own words. A user's column keeps its case."""
    ours = text == "all patients" or text.startswith("patients with no known mutation")
    return text[0].upper() + text[1:] if ours else text
