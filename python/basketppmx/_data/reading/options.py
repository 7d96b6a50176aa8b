"""The options say how a table is to be read, and are checked against each other."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal

from basketppmx._data.formats.files import Source
from basketppmx._data.mutations import by_priority
from basketppmx._data.reading.subgroups import Subgroups, check_subgroups
from basketppmx._data.tables.dates import ORDERS, check_cutoff
from basketppmx._data.tables.dialect import Dialect, Missing, check_missing
from basketppmx._labels import as_key, listing
from basketppmx._stats.endpoints.endpoint import Endpoint
from basketppmx._stats.endpoints.naming import DAYS_IN
from basketppmx._stats.endpoints.registry import ENDPOINTS, References, check_reference, endpoint_of
from ppmx_core import InputError

Columns = str | tuple[str, ...]  # Of several, each patient's first that is not missing counts.

_MOST_COVARIATES = 1000  # With the columns of mutations.
_MOST_ALTERNATIVES = 100  # Columns of times, or of end dates.
_CHOICES = {"unit": list(DAYS_IN), "date_order": list(ORDERS), "decimal": [".", ","]}
_CHOICES["better"] = ["higher", "lower"]
_ONE_COLUMN = ["time", "arm", "event", "censored", "mutation", "tumor", "id", "start", "end"]
_ONE_COLUMN += ["probability", "entry", "response", "measure", "size"]
# The arguments that only one endpoint has. The first is its outcome.
_OWN_ARGUMENTS = {
    "response": ("response", "response_value", "size"),
    "measure": ("measure",),
    "survival": ("time", "end", "event", "censored", "event_value", "start", "cutoff", "unit"),
}


@dataclass(frozen=True, eq=False)
class ReadOptions:
    """These are the arguments of `read_trial`, which documents them."""

    time: Columns | None = None
    arm: str | None = None
    treated: Hashable | None = None
    event: str | None = None
    censored: str | None = None
    event_value: Hashable | None = None
    control: Hashable | None = None
    mutation: str | None = None
    mutations: Sequence[str] | None = None
    tumor: str | None = None
    covariates: Sequence[str] | Mapping[str, str | None] | None = None
    id: str | Literal[False] | None = None
    start: str | None = None
    end: Columns | None = None
    unit: str | None = None
    date_order: str | None = None
    cutoff: str | date | None = None
    where: Mapping[str, Hashable] | None = None
    parameter: str | None = None
    adsl: Source | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    probability: str | None = None
    entry: str | None = None
    missing: Missing = None
    drop_incomplete: bool | None = None
    subgroups: Subgroups = None
    response: str | None = None
    response_value: Hashable | Sequence[Hashable] | None = None
    size: str | None = None
    measure: str | None = None
    better: str | None = None
    reference: References | None = None
    priority: Sequence[str] | None = None

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            if (value := getattr(self, key)) is not None and value not in choices:
                raise InputError(f"{key} is {value!r}. Give one of {listing(map(repr, choices))}.")
        if not isinstance(self.where, Mapping | None):
            raise InputError(f"where is {self.where!r}. Give a dict, as {{'ITTFL': 'Y'}}.")
        if not isinstance(self.encoding, str | None):
            raise InputError(f"encoding is {self.encoding!r}. Give a name, such as 'cp1250'.")
        if self.drop_incomplete not in (None, True, False):
            raise InputError(f"drop_incomplete is {self.drop_incomplete!r}. Give True or False.")
        # A log records the options that are not None.
        object.__setattr__(self, "drop_incomplete", self.drop_incomplete or None)
        object.__setattr__(self, "missing", check_missing(self.missing))
        for key in ("time", "end"):
            object.__setattr__(self, key, _one_or_several(key, getattr(self, key)))
        for key in _ONE_COLUMN:
            if not isinstance(value := getattr(self, key), Hashable):
                raise InputError(f"{key} is a {type(value).__name__}. Give the name of one column.")
        # Each may be an iterator, which a copy of this object would find empty.
        object.__setattr__(self, "subgroups", self.cuts)
        object.__setattr__(self, "mutations", self.flags)
        object.__setattr__(self, "covariates", self.kinds)
        if isinstance(self.priority, Set | Mapping):
            raise InputError(f"priority is {self.priority!r}, which has no order. Give a list.")
        object.__setattr__(self, "priority", _names("priority", self.priority) or None)
        self._check_endpoint()
        self._check_roles()
        self._check_dates()

    @cached_property
    def endpoint(self) -> Endpoint:
        """Return the endpoint whose column is named, or a time to an event if none is."""
        for name, kind in ENDPOINTS.items():
            if getattr(self, kind.words.outcome) is not None:
                return endpoint_of(name, self.better)
        return endpoint_of("survival", self.better)

    @cached_property
    def response_values(self) -> list[Hashable]:
        """Return the values that the user names as a response, in order."""
        given = self.response_value
        values = list(given) if isinstance(given, list | tuple | Set) else [given]
        if not 0 < len(values) <= _MOST_ALTERNATIVES or not all(
            isinstance(one, Hashable) for one in values
        ):
            raise InputError(
                f"response_value is {given!r}. Give one value, or a list of up to "
                f"{_MOST_ALTERNATIVES}."
            )
        return [] if given is None else sorted(values, key=str)

    @cached_property
    def flags(self) -> list[str]:
        """Return the names of the columns that each hold one mutation."""
        return _names("mutations", self.mutations)

    @cached_property
    def kinds(self) -> dict[str, str | None]:
        """Return each covariate's stated kind, or None. The variables of subgroups are included."""
        if isinstance(self.covariates, Mapping):
            kinds = dict(self.covariates)
        else:
            names = _names("covariates", self.covariates)
            _check_one_role_each(names)
            kinds = dict.fromkeys(names)
        named = set(map(as_key, kinds))
        return kinds | {name: None for name in self.cuts if as_key(name) not in named}

    @cached_property
    def cuts(self) -> dict[str, list[float] | None]:
        """Return the cut points of each variable of subgroups, or None for its labels."""
        cuts = check_subgroups(self.subgroups)
        _check_one_role_each(list(cuts))
        return cuts

    @cached_property
    def dialect(self) -> Dialect:
        """Return what the options say of how the table is written."""
        named = [one for one in (self.treated, self.control, self.event_value) if one is not None]
        named += self.response_values
        missing = check_missing(self.missing)
        labels = tuple(map(as_key, named))
        return Dialect(self.encoding, self.decimal, missing, labels, shared=self.adsl is not None)

    @property
    def status(self) -> str | None:
        """Return the column that tells an event from censoring, in either direction."""
        return self.event if self.censored is None else self.censored

    @property
    def baseline(self) -> list[str]:
        """Return the columns that are known before treatment."""
        names = [self.mutation, self.tumor, *self.flags, *self.kinds]
        return [name for name in names if name is not None]

    @property
    def follow_up(self) -> list[str]:
        """Return the columns of `time`, or of `end`."""
        given = [one for one in (self.time, self.end) if one is not None]
        return [name for one in given for name in (one if isinstance(one, tuple) else [one])]

    @property
    def outcome(self) -> list[str]:
        """Return the columns that tell how a patient fared."""
        names = [*self.follow_up, self.status, self.response, self.measure]
        return [name for name in names if name is not None]

    @property
    def roles(self) -> list[str]:
        """Return the columns that can have no second use. That of `entry` may have one."""
        names = [*self.outcome, self.size, self.start, self.arm, self.probability, *self.baseline]
        return [name for name in names if name is not None]

    @property
    def lacks_time(self) -> bool:
        """Return whether the endpoint has a column of times, and none has been named."""
        return "time" in self.endpoint.columns and not self.follow_up

    @property
    def lacks_comparison(self) -> bool:
        """Return whether neither a column of arms nor a reference has been given."""
        return self.arm is None and self.reference is None

    def require_outcome(self) -> None:
        """Refuse options that lack a column of the outcome. Call it once the table is open."""
        if self.lacks_time:
            raise InputError(
                "Give time (--time), or the dates start and end (--start, --end). For another "
                "endpoint, give response (--response) or measure (--measure)."
            )
        if "event" in self.endpoint.columns and self.status is None:
            raise InputError(STATUS_FIX)

    def require_arm(self) -> None:
        """Refuse options that name no comparison. An ADTTE's arm is found when it is opened."""
        if self.lacks_comparison:
            raise InputError(
                "Give arm (--arm), the column of each patient's arm. For a trial with one arm, "
                f"give reference (--reference): {self.endpoint.references[2]}."
            )

    def _check_endpoint(self) -> None:
        endpoint = self.endpoint
        for name, keys in _OWN_ARGUMENTS.items():
            if name == endpoint.name:
                continue
            for key in keys:
                if getattr(self, key) is not None:
                    raise InputError(
                        f"{key} (--{key.replace('_', '-')}) is for a trial that is read by "
                        f"{keys[0]}, and this one is read by {endpoint.words.outcome}. Give one of "
                        "time, response and measure, with its own arguments."
                    )
        if self.response_values:
            object.__setattr__(self, "response_value", self.response_values)
            if self.size is not None:
                raise InputError("With size, response counts responders. Leave out response_value.")
        if self.reference is None:
            return
        object.__setattr__(self, "reference", check_reference(endpoint, self.reference))
        for key in ("arm", "treated", "control", "probability"):
            if getattr(self, key) is not None:
                raise InputError(
                    f"reference is for a trial with one arm, and {key} for one with two. Leave out "
                    "one. To take one arm of several, pick it with where (--where NAME=VALUE)."
                )
        if isinstance(self.reference, Mapping) and self.tumor is None:
            raise InputError("reference goes by tumor type. Give tumor (--tumor), or one number.")

    def _check_roles(self) -> None:
        if self.event is not None and self.censored is not None:
            raise InputError(f"{STATUS_FIX} Not both.")
        if self.mutation is not None and self.flags:
            raise InputError(
                "Give either mutation, one column of names, or mutations, a column for each. "
                "Not both."
            )
        if self.priority and not self.flags:
            raise InputError(
                "priority ranks the columns of mutations (--mutations), which is not given. With "
                "one column of names, put there the mutation that each patient was treated for."
            )
        by_priority(self.flags, self.priority or ())
        if (count := len(self.flags) + len(self.kinds)) > _MOST_COVARIATES:
            raise InputError(
                f"There are {count:,} covariates and mutation columns, and the limit is "
                f"{_MOST_COVARIATES:,}. Give only those that matter."
            )
        _check_one_role_each(self.roles)
        for name in self.where or {}:
            if as_key(name) in map(as_key, self.outcome):
                raise InputError(
                    f"where picks patients by {name!r}, which is their outcome, and that biases "
                    "the result. Pick them by what was known at randomization."
                )

    def _check_dates(self) -> None:
        if self.end is not None and self.time is not None:
            raise InputError("Give either time, or the dates start and end. Not both.")
        needing_start = ["end", "cutoff"]
        if self.entry is None:  # Otherwise the order may be meant for the dates of entry.
            needing_start.append("date_order")
        for key in needing_start:
            if getattr(self, key) is not None and self.start is None:
                raise InputError(f"{key} needs start (--start), the date of randomization.")
        if self.cutoff is not None:
            object.__setattr__(self, "cutoff", check_cutoff(self.cutoff))
        if self.start is not None and self.end is None:
            if self.cutoff is None:
                raise InputError("start needs end (--end), the date of the event or last visit.")
            if self.unit is None:
                raise InputError("A cutoff needs end (--end), or the unit (--unit) of the times.")


STATUS_FIX = (
    "Give either event (--event), the column that is 1 for an event, "
    "or censored (--censored), the column that is 1 for censoring."
)


def _names(argument: str, names: Iterable[str] | None) -> list[str]:
    if names is None:
        return []
    if isinstance(names, str):
        return [names]
    if not isinstance(names, Iterable):
        raise InputError(f"{argument} is {names!r}. Give a list of column names.")
    return [str(name) for name in names]


def _one_or_several(argument: str, columns: object) -> object:
    if not isinstance(columns, list | tuple):
        return columns
    if not 0 < len(columns) <= _MOST_ALTERNATIVES:
        raise InputError(
            f"{argument} has {len(columns):,} columns. Give from 1 to {_MOST_ALTERNATIVES}."
        )
    return tuple(map(str, columns)) if len(columns) > 1 else columns[0]


def _check_one_role_each(names: list[str]) -> None:
    for name, uses in Counter(map(as_key, names)).items():
        if uses > 1:
            raise InputError(f"Column {name!r} is named {uses} times. Give each column one role.")
