"""One `[[inputs]]` table: where the logs are and how to read them."""

import codecs
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from ..core.documents import Table
from ..core.errors import suggest
from ..core.units import SECONDS_IN, Duration, Share, Zone

STAMPS = ("arrival", "start", "end")
DURATIONS = ("wait", "service", "duration", "work", "requested")
LABELS = ("station", "class", "server")
IDS = ("job", "user", "part_of", "span", "parent", "span_kind", "peer", "link", "event", "instance")  # Plain text.
NUMBERS = ("priority", "weight", "processors", "nodes", "gpus", "population")
ROLES = (*IDS, *LABELS, *STAMPS, "time", "date", *DURATIONS, "outcome", *NUMBERS, "revision")
TIMES = (*STAMPS, *DURATIONS[:3])
# In each, the first two add up to the third.
SUMS = (
    ("arrival", "wait", "start"),
    ("start", "service", "end"),
    ("arrival", "duration", "end"),
    ("wait", "service", "duration"),
)
BETWEEN = {length: (one, other) for one, length, other in SUMS[:3]}

# What a value of the outcome column can mean. A cancelled visit is abandoned if it never started, else failed.
MEANINGS = ("served", "failed", "abandoned", "rejected", "cancelled", "unfinished", "skipped")
# What a value of the event column can mean, in the order in which it can happen to a visit.
EVENTS = (
    *("queued", "assigned", "started", "suspended", "resumed"),
    *("finished", "failed", "cancelled", "abandoned", "rejected", "skipped", "ignored"),
)
SPREADSHEET_DAYS = "excel"


def plain(name: str) -> str:
    """A name without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.lower())


def is_path(product: str) -> bool:
    return product.lower().endswith(".toml") or product == "." or "/" in product or "\\" in product


def _texts(value: object) -> object:
    """One value or several, as the text that a log would show."""
    values = value if isinstance(value, list | tuple) else [value]
    return tuple(str(item).lower() if isinstance(item, bool) else str(item) for item in values)


def _known_unit(unit: str) -> str:
    if unit.lower() not in (*SECONDS_IN, SPREADSHEET_DAYS):
        raise ValueError(f'"{unit}" is not a unit. Use ns, us, ms, s, min, h or d')
    return unit.lower()


def _known_encoding(name: str) -> str:
    try:
        b"test".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f'"{name}" is not an encoding such as "utf-8" or "cp1252"') from None
    return codecs.lookup(name).name


Texts = Annotated[tuple[str, ...], BeforeValidator(_texts)]


class Column(Table):
    """Where one role's values come from. A bare name, "name:unit" or a list of names will do for the table."""

    name: Texts = ()  # The first of these that has a value in the row.
    combine: Literal["earliest", "latest", "sum"] | None = None  # In place of the first; also of a list's items.
    fallback: bool = False  # The stamp counts only in rows where the other times do not give it.
    value: str | None = None  # The same for every row.
    unit: Annotated[str, AfterValidator(_known_unit)] | None = None
    format: str | None = None
    date: str | None = None  # The column that holds this clock's date.
    clock: str | None = None  # On the date role: the clock column that the date belongs to.
    missing: Texts = ()
    pattern: str | None = None  # Keeps its first group.
    values: dict[str, str] = Field(default_factory=dict)  # From the log's words to ours.
    constant: Duration | None = None  # Work is this, plus...
    per: dict[str, Duration] = Field(default_factory=dict)  # ...so much for each unit in these columns.

    @model_validator(mode="before")
    @classmethod
    def _from_names(cls, data: Any) -> Any:
        if isinstance(data, str):
            name, _, unit = data.rpartition(":")
            if name and unit in (*SECONDS_IN, SPREADSHEET_DAYS):
                return {"name": name, "unit": unit}
            return {"name": data} if data else {}
        return {"name": data} if isinstance(data, int | list | tuple) else data

    @field_validator("values", mode="before")
    @classmethod
    def _values_as_text(cls, values: Any) -> Any:
        return {key: str(value) for key, value in values.items()} if isinstance(values, dict) else values

    @property
    def unused(self) -> bool:
        """An empty name turns a role off, so that no column is taken for it."""
        return not (self.name or self.per) and self.value is None and self.constant is None


def spelt_out(name: str) -> Column:
    """Several columns as a flag writes them: "a|b", "a+b", "max(a,b)" or "min(a,b)"."""
    if found := re.fullmatch(r"(max|min)\((.+)\)", name):
        return Column(name=tuple(found[2].split(",")), combine="latest" if found[1] == "max" else "earliest")
    return Column(name=tuple(name.split("+")), combine="sum") if "+" in name else Column(name=tuple(name.split("|")))


class Match(Table):
    """A test of one cell: one of `values`, a `pattern` found in it, or anything `other_than` some values."""

    values: Texts = ()
    pattern: str | None = None
    other_than: Texts = ()

    @model_validator(mode="before")
    @classmethod
    def _from_values(cls, data: Any) -> Any:
        return data if isinstance(data, dict | Match) else {"values": data}


# A row fits a table if all of its columns match, and a list if it fits any of the tables.
Filters = Annotated[
    tuple[Annotated[dict[str, Match], Field(min_length=1)], ...],
    BeforeValidator(lambda data: [data] if isinstance(data, dict) else data),
]


class InputSpec(Table):
    paths: Texts = ()
    format: str | None = None
    product: str | None = None  # A product's name or file, a folder of such files to try first, or "none".
    timezone: Zone | None = None
    time_format: str | None = None
    day_first: bool | None = None
    log_format: str | None = None  # nginx's or Apache's format string, or a regular expression.
    record_start: str | None = None  # A regular expression for the first line of a record of several.
    other_lines: str | None = None  # One for lines that are rightly no rows.
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    delimiter: Annotated[str, Field(pattern=r"^[\t -!#-~]$")] | None = None
    decimal: Literal[".", ","] | None = None
    header: Texts = ()  # The columns' names, for a file without them.
    sheet: str | None = None
    rows_key: str | None = None  # The key that holds the rows in a JSON document.
    missing: Texts = ()
    columns: dict[str, Column] = Field(default_factory=dict)
    include: Filters = ()
    exclude: Filters = ()
    set_aside: dict[Annotated[str, Field(pattern=r"^[a-z][a-z_]*$")], Filters] = Field(default_factory=dict)
    sampling: Annotated[Share, Field(gt=0)] | None = None
    tolerance: Duration | None = None  # How far out of order a row's times may be and still be repaired.
    max_unreadable: Share = 0.05

    @property
    def named(self) -> set[str]:
        """The columns that the roles and the filters ask for."""
        names = {name for column in self.columns.values() for name in column.name}
        return {*self.tested, *names, *(part for name in names for part in spelt_out(name).name)}

    @property
    def tested(self) -> set[str]:
        tests = (*self.include, *self.exclude, *(test for tests in self.set_aside.values() for test in tests))
        return {name for test in tests for name in test}

    @field_validator("columns", mode="before")
    @classmethod
    def _known_roles(cls, columns: Any) -> Any:
        if not isinstance(columns, dict):
            return columns
        tidy = {str(role).strip().lower(): column for role, column in columns.items()}
        for role in tidy:
            if role not in ROLES:
                raise ValueError(f'"{role}" is not a role that a column can have. {suggest(role, ROLES)}')
        return tidy

    @field_validator("columns")
    @classmethod
    def _keys_fit_roles(cls, columns: dict[str, Column]) -> dict[str, Column]:
        for role, column in columns.items():
            if (column.per or column.constant is not None) and (role != "work" or column.name):
                raise ValueError(f'{role}: "constant" and "per" are for the role "work", in place of a name')
            if column.value is not None and role in (*STAMPS, "date"):
                raise ValueError(f'{role} needs a column, and cannot have a fixed "value"')
            if column.combine and role not in (DURATIONS if column.combine == "sum" else (*STAMPS, *DURATIONS)):
                raise ValueError(f'{role}: "{column.combine}" cannot combine its columns. Remove "combine"')
            if column.fallback and role not in STAMPS:
                raise ValueError(f'{role}: "fallback" is for the arrival, the start and the end')
            if column.unit == SPREADSHEET_DAYS and role not in (*STAMPS, "date"):
                raise ValueError(f'{role}: the unit "{SPREADSHEET_DAYS}" is for points in time. Use "d"')
        for meaning in columns["outcome"].values.values() if "outcome" in columns else ():
            if meaning not in MEANINGS:
                raise ValueError(f'"{meaning}" is not an outcome. {suggest(meaning, MEANINGS)}')
        for meaning in columns["event"].values.values() if "event" in columns else ():
            if meaning not in EVENTS:
                raise ValueError(f'"{meaning}" is not an event. {suggest(meaning, EVENTS)}')
        return columns
