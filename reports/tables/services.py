"""The tables about web services."""

from queuecast.pipeline.core.wording import percent
from queuecast.pipeline.results.document import Result

from .table import Cell, Column, Row, Table


def critical_path(result: Result) -> Table | None:
    def part(share: float | None) -> Cell:
        return Cell() if share is None else Cell(percent(round(share, 3)), share, bar=share)

    found: list[Row] = [
        {
            Column("Station"): each.station,
            Column("Usual request", "share"): part(each.usual),
            Column("Its queue, usually", "share"): part(each.usual_wait),
            Column("Slowest twentieth", "share"): part(each.slowest),
            Column("Its queue, in the slowest", "share"): part(each.slowest_wait),
            Column("Pool held up by"): each.held_up_by or "",
        }
        for each in result.critical_path
    ]
    return Table.of("critical_path", "Each service's share of the critical path", found)
