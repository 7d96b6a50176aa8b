"""Choose what a trial's figures call its endpoint, its arms and its groups."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain

from basketppmx._analysis.claims.groups import (
    GroupName,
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
from basketppmx._report.drawing.layout import short_labels
from basketppmx._report.figures.arms import ARM_STYLES, style_of
from basketppmx._stats.endpoints.naming import EndpointLabel


class FigureLabels:
    """A trial's figures take their labels from here, so that all of them agree.

    `given` is the user's name and unit for the endpoint, which go before those in the table.

    Attributes
    ----------
    endpoint, unit : str
        The endpoint's name, and the unit of its times if that is known.
    arms : dict
        Each arm's role, by whether it is the treated one. The therapy comes first.
    style : ComparisonStyle
        The words and the layout that go with the trial's comparison.
    """

    def __init__(self, trial: Trial, given: EndpointLabel | None = None) -> None:
        self.data = data = data_of(trial)
        from_table = provenance_of(trial).naming.otherwise(EndpointLabel(data.endpoint.words.title))
        self.endpoint, self.unit = given.over(from_table) if given else from_table
        self.arms = {arm: ARM_STYLES[arm].role for arm in reversed(data.comparison.arms)}
        self.style = style_of(data.comparison)
        self._arm_labels = list(map(str, trial.arms))
        self._columns = columns_of(data)
        self._short = _short_labels(
            mutations=data.baseline.carriers(data.patients),
            tumors=data.baseline.sites(data.patients),
            subgroups=data.subgroups,
            columns=self._columns,
        )

    def arms_in_full(self, most: int = 24) -> dict[bool, str]:
        """Return each arm's role with its label in the table, cut to `most` characters."""
        # A number alone would seem to be a count.
        labels = [f"arm {label}" if label.isdigit() else label for label in self._arm_labels]
        shortened = short_labels(labels, most)
        control, treated = (shortened[label] for label in labels)
        return {
            arm: self.style.arm_in_full.format(role=role, label=treated if arm else control)
            for arm, role in self.arms.items()
        }

    def whole(self, name: GroupName) -> str:
        """Return a group's name with nothing left out, for a table or a sentence."""
        return _capitalized(group_name(labels_of(name), self._columns, in_full=True))

    def brief(self, name: GroupName) -> str:
        """Return a group's name with its long labels cut, for a chart."""
        return _brief_name(name, self._columns, self._short)

    def tumor(self, label: str) -> str:
        """Return a tumor type's label, cut if it is long."""
        return self._short[label]

    @property
    def pairs(self) -> list[str]:
        """Return the brief name of each pair, in the order of `Dataset.pairs`."""
        return list(map(self.brief, pair_groups(self.data)))


def pair_labels(pairs: Iterable[tuple[str, str]], columns: Record | None = None) -> list[str]:
    """Return the names that `FigureLabels.pairs` would give, where there is no trial at hand."""
    pairs = list(pairs)
    columns = columns or {"mutation": None, "tumor": None}
    shortened = _short_labels(
        mutations=[mutation for mutation, _ in pairs],
        tumors=[tumor for _, tumor in pairs],
        subgroups=(),
        columns=columns,
    )
    records = [{"mutation": mutation, "tumor": tumor} for mutation, tumor in pairs]
    sides = side_headings(columns, records, EVERYONE)
    return [_brief_name(name_of(as_group(pair, sides)), columns, shortened) for pair in records]


def _short_labels(
    mutations: Iterable[str],
    tumors: Iterable[str],
    subgroups: Iterable[Iterable[str]],
    columns: Record,
) -> dict[str, str]:
    """Return the short form of every label and column name.

    The two labels of a pair get less room than one that stands alone.
    """
    column_names = [name for name in columns.values() if name]
    alone = len(column_names) == 1
    shortened = short_labels(chain(*subgroups, column_names))
    shortened |= short_labels(mutations, 36 if alone else 20)
    shortened |= short_labels(tumors, 36 if alone else 28)
    return shortened


def _brief_name(name: GroupName, columns: Record, shortened: dict[str, str]) -> str:
    """Return a group's name with its long labels cut, and a pair's without its parentheses."""

    def cut(labels: Record) -> Record:
        return {key: shortened[label] if label else label for key, label in labels.items()}

    text = group_name(cut(labels_of(name)), cut(columns))
    is_pair = isinstance(name, tuple) and all(name)
    return text[1:-1] if is_pair else _capitalized(text)


def _capitalized(text: str) -> str:
    """Capitalize a name that begins with our own words. A user's column keeps its case."""
    ours = text == "all patients" or text.startswith("patients with no known mutation")
    return text[0].upper() + text[1:] if ours else text
