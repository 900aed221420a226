"""The verdict and the main tables as Markdown, for a ticket, a chat or a wiki."""

import re
from collections.abc import Iterator

from queuecast.pipeline.core.wording import printable

from ..tables.table import Cell, Table
from .phrases import MARKS
from .verdict import Verdict

_ROWS = 20
_TABLES = ("differences", "effects", "before-after", "whatif-outcomes", "stations", "pools", "structure", "scenarios")
# What opens markup, and what renderers turn into links and mentions unasked.
_SPECIAL = re.compile(r"[\\`*_\[\]<>|&~#$@]|:(?=//)|(?<=www)\.")


def render(verdict: Verdict, tables: dict[str, Table]) -> str:
    blocks = [f"# {_text(verdict.title)}", _text(verdict.scope), f"**{_text(verdict.headline)}**"]
    blocks.append("\n".join(f"- **{each.label}:** {_text(each.text)}" for each in verdict.findings))
    blocks += [f"> **Note:** {_text(alert)}" for alert in verdict.alerts]
    for table in (tables[name] for name in _TABLES if name in tables):
        blocks += [f"## {table.title}", "\n".join(_lines(table))]
        if len(table.rows) > _ROWS:
            blocks.append(f"The report has {len(table.rows) - _ROWS:,} more rows.")
    return "\n\n".join(blocks) + "\n"


def _text(text: str) -> str:
    return _SPECIAL.sub(r"\\\g<0>", " ".join(printable(text).split()))


def _cell(cell: Cell) -> str:
    return _text(f"{MARKS[cell.tone]} {cell.text}" + (f" ({cell.note})" if cell.note else ""))


def _lines(table: Table) -> Iterator[str]:
    header = [_text(column.title) for column in table.columns]
    rule = ["---" if column.unit is None else "---:" for column in table.columns]
    for row in (header, rule, *(map(_cell, row) for row in table.rows[:_ROWS])):
        yield f"| {' | '.join(row)} |"
