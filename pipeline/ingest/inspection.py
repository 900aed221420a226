"""How the logs are read, for a person to check: formats, mapping, sample rows, counts and open questions."""

from collections.abc import Sequence
from datetime import UTC, datetime

import polars as pl
from pydantic import Field

from ..core.documents import Brief
from ..core.errors import InputError
from ..core.units import NS
from ..results.discovery import Discovery
from ..results.evidence import Input
from ..results.metrics import Notice
from ..results.notices import kind_of
from ..visits.table import Piece
from .assemble.pieces import into_pieces
from .io.files import list_files
from .ledger import Ledger, Reading
from .reading import read_inputs
from .spec import ROLES, STAMPS, Column, InputSpec

_SAMPLE_ROWS = 5


class InputInspection(Brief):
    shown_first = ("format", "problem", "stations", "first", "last", "columns")

    spec: InputSpec
    format: str | None  # Of the first file; `counts.files` has each file's.
    product: str | None = None  # The product whose layout was used.
    encoding: str | None
    columns: tuple[str, ...]  # The file's own.
    mapping: dict[str, Column]  # By role.
    raw_sample: tuple[dict[str, str | None], ...]  # The first rows under the file's own columns.
    sample: tuple[dict[str, str | None], ...]  # The first visits, with times in UTC.
    stations: dict[str, int]  # Visits to each, the busiest first.
    first: str | None
    last: str | None
    counts: Input
    notices: tuple[Notice, ...]
    questions: tuple[str, ...]  # What had to be assumed, after the `problem` if there is one.
    excerpts: tuple[str, ...] = Field((), exclude=True)  # Of the notices and the questions, for the terminal.
    problem: str | None  # Why the input cannot be read as it stands.

    def described_mapping(self) -> dict[str, str]:
        """Each role's source in a few words, such as 'q_start, else vru_exit' or 'elapsed (ms)'."""
        return {role: _describe(column) for role, column in self.mapping.items()}


class Inspection(Brief):
    inputs: tuple[InputInspection, ...]
    discoveries: tuple[Discovery, ...] = ()


def inspect_logs(specs: Sequence[InputSpec]) -> Inspection:
    """A mapping that is incomplete or ambiguous gives a `problem`. A file with no columns to show is an error."""
    return Inspection(inputs=tuple(map(_inspect, specs)))


def _inspect(spec: InputSpec) -> InputInspection:
    list_files(spec.paths)
    ledger, problem = Ledger(), None
    pieces: tuple[Piece, ...] = ()
    try:
        pieces = into_pieces(read_inputs([spec], ledger), ledger)
        ledger.require_rows()
    except InputError as error:
        if not ledger.rows_read and not any(reading.sample for reading in ledger.files.values()):
            raise
        problem = str(error)
    reading = Reading()
    for each in ledger.files.values():
        reading.merge(each)
    stations: dict[str, int] = {}
    sample: list[dict[str, str | None]] = []
    for piece in pieces:
        table = piece.load()
        sample = sample or _shown(table.head(_SAMPLE_ROWS))
        for station, count in table["station"].value_counts().iter_rows():
            stations[station] = stations.get(station, 0) + count
    notices = ledger.notices()
    asked = [notice for notice in notices if kind_of(notice).asks]
    return InputInspection(
        spec=spec,
        format=reading.format or None,
        product=reading.product,
        encoding=reading.encoding,
        columns=tuple(reading.columns),
        mapping={role: reading.mapping[role] for role in ROLES if role in reading.mapping},
        raw_sample=tuple(reading.sample),
        sample=tuple(sample),
        stations=dict(sorted(stations.items(), key=lambda item: (-item[1], item[0]))),
        first=_time(reading.first),
        last=_time(reading.last),
        counts=ledger.summary(),
        notices=tuple(notice for notice in notices if notice not in asked),
        questions=(*filter(None, [problem]), *(notice.message for notice in asked)),
        excerpts=tuple(notice.excerpt for notice in notices if notice.excerpt),
        problem=problem,
    )


def _shown(table: pl.DataFrame) -> list[dict[str, str | None]]:
    def show(name: str, value: object) -> str | None:
        if isinstance(value, int) and name in (*STAMPS, "work", "requested"):
            return _time(value) if name in STAMPS else f"{value / NS:g} s"
        return None if value is None else f"{value:g}" if isinstance(value, float) else str(value)

    return [{name: show(name, value) for name, value in row.items()} for row in table.to_dicts()]


def _time(time: int | None) -> str | None:
    if time is None:
        return None
    fraction = f".{time % NS:09}".removesuffix("000").removesuffix("000").removesuffix(".000")
    return f"{datetime.fromtimestamp(time // NS, UTC):%Y-%m-%dT%H:%M:%S}{fraction}Z"


def _describe(column: Column) -> str:
    parts = [*column.name, *([f'"{column.value}"'] if column.value is not None else [])]
    terms = [f"{column.constant:g} s"] if column.constant else []
    terms += [f"{seconds:g} s × {name}" for name, seconds in column.per.items()]
    details = [column.unit, column.format, column.date and f"on {column.date}", column.pattern]
    shown = ", ".join(filter(None, [*details, "if no length gives it" if column.fallback else None]))
    joined = (" + " if column.combine == "sum" else " and " if column.combine else ", else ").join(parts)
    joined = f"the {column.combine} of {joined}" if column.combine in ("earliest", "latest") else joined
    return (joined or " + ".join(terms)) + (f" ({shown})" if shown else "")
