"""A table whose cells hold both words and figures, so that one table serves the page, the terminal and CSV."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from queuecast.pipeline.core import wording
from queuecast.pipeline.results.metrics import Range, Stat

from ..text import phrases
from ..text.phrases import Tone

_SPAN = 1e4  # Times shorter than a column's longest by more than this have no say in its unit.


@dataclass(frozen=True)
class Cell:
    text: str = ""  # Empty is unknown.
    value: float | None = None  # In the column's unit, unrounded.
    note: str = ""  # Set small, under the text.
    range: Range | None = None
    tone: Tone = ""
    bar: float | None = None  # A share to draw beside the text.
    is_time: bool = False  # The text and the range only spell the value, and may do so in another unit.


@dataclass(frozen=True)
class Column:
    title: str
    unit: str | None = None  # Of the values: "s", "per s", "share" or "" for a plain number. None for words.


Row = dict[Column, Cell | str]


@dataclass(frozen=True)
class Field:
    """A column as it is exported."""

    header: str
    values: Sequence[str | float | None]
    is_text: bool = False


@dataclass(frozen=True)
class Table:
    name: str  # Of its CSV file.
    title: str
    columns: tuple[Column, ...]
    rows: tuple[tuple[Cell, ...], ...]

    @classmethod
    def of(cls, name: str, title: str, rows: Iterable[Row]) -> "Table | None":
        """Without the columns that say nothing; None if there are no rows."""
        given = [{key: Cell(each) if isinstance(each, str) else each for key, each in row.items()} for row in rows]
        if not given:
            return None
        columns = tuple(column for column in given[0] if any(row[column].text for row in given))
        cells = [[row[column] for row in given] for column in columns]
        cells = [in_one_unit(each) if column.unit == "s" else each for column, each in zip(columns, cells, strict=True)]
        return cls(name, title, columns, tuple(zip(*cells, strict=True)))

    def brief(self, titles: Sequence[str], rows: int | None = None) -> "Table":
        """The first column and those named, in the first rows."""
        kept = [place for place, column in enumerate(self.columns) if not place or column.title in titles]
        cells = tuple(tuple(row[place] for place in kept) for row in self.rows[:rows])
        return Table(self.name, self.title, tuple(self.columns[place] for place in kept), cells)

    def fields(self) -> Iterator[Field]:
        """Figures are unrounded, in the unit that the header names. Ranges and notes get columns of their own."""
        for column, cells in zip(self.columns, zip(*self.rows, strict=True), strict=True):
            unit = f" ({column.unit})" if column.unit else ""
            words = column.unit is None
            yield Field(column.title + unit, [each.text if words else each.value for each in cells], words)
            if ranged := any(each.range for each in cells):
                for end, side in enumerate(("low", "high")):
                    yield Field(f"{column.title}, {side}{unit}", [each.range and each.range[end] for each in cells])
            notes = ["" if ranged else each.note for each in cells]  # A range's note only spells it out.
            if not words:  # The text says why a figure is missing.
                notes = [each.text if each.value is None else note for each, note in zip(cells, notes, strict=True)]
            if any(notes):
                yield Field(f"{column.title}, note", notes, is_text=True)

    def to_csv(self) -> str:
        fields = [[each.header, *each.values] for each in self.fields()]
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows(map(_inert, row) for row in zip(*fields, strict=True))
        return out.getvalue()


def _inert(field: Any) -> Any:
    return wording.csv_text(field) if isinstance(field, str) else field


def seconds(value: float | None, within: Range | None = None, *, overloaded: bool = False) -> Cell:
    if value is None:
        return Cell("unbounded", tone="bad") if overloaded else Cell()
    return Cell(phrases.time(value, within), value, phrases.time_range(within), within, is_time=True)


def typical_time(values: Iterable[float | None]) -> float | None:
    """The middle of their span, whose unit suits them all."""
    times = [abs(each) for each in values if each]
    return math.sqrt(max(times) * max(min(times), max(times) / _SPAN)) if times else None


def in_one_unit(cells: Sequence[Cell]) -> list[Cell]:
    """For times that stand together."""
    like = typical_time(each.value for each in cells if each.is_time)
    return [respelled(cell, like) for cell in cells]


def respelled(cell: Cell, like: float | None = None) -> Cell:
    """A time in the unit that suits `like`, or else in its own. Any other cell stays as it is."""
    if not cell.is_time or cell.value is None:
        return cell
    note = phrases.time_range(cell.range, like) if cell.range else cell.note
    return replace(cell, text=phrases.time(cell.value, cell.range, like), note=note)


def statistic(stat: Stat, field: str, overloaded: bool) -> Cell:
    return seconds(getattr(stat, field), stat.ranges.get(field), overloaded=overloaded)


def share(value: float | None) -> Cell:
    return Cell() if value is None else Cell(wording.percent(value), value)


def utilization(value: float | None, overloaded: bool, note: str = "") -> Cell:
    if value is None:
        return Cell("overloaded", tone="bad") if overloaded else Cell()
    return Cell(
        "<1%" if 0 < value < 0.01 else wording.percent(value),
        value,
        note,
        tone="bad" if overloaded else "",
        bar=min(1.0, value),
    )


def per_second(value: float | None, like: float | None = None) -> Cell:
    return Cell() if value is None else Cell(wording.rate(value, like), value)


def plain(value: float | None, digits: int = 3) -> Cell:
    if value is None:
        return Cell()
    return Cell(f"{value:,}" if isinstance(value, int) else wording.number(value, digits), value)
