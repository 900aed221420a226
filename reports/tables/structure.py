"""The tables of how the system is built. Each is None for a system of plain stations."""

from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.document import Result

from ..text import phrases
from ..text.structure import described
from .table import Cell, Column, Row, Table, seconds, share, utilization


def pools(result: Result) -> Table | None:
    shown, found = lookup.today(result), list[Row]()
    for name, pool in shown.pools.items():
        for station in sorted(pool.shares, key=lambda station: -(pool.shares[station] or 0)):
            each = shown.stations[station]
            found.append(
                {
                    Column("Pool"): name,
                    Column("Servers", ""): Cell(phrases.servers(each), pool.servers),
                    Column("Utilisation", "share"): utilization(pool.utilization, pool.overloaded),
                    Column("Station"): station,
                    Column("Share of pool", "share"): share(pool.shares[station]),
                    Column("Mean wait", "s"): seconds(each.wait.mean, overloaded=each.overloaded),
                }
            )
    return Table.of("pools", "Shared pools", found)


def structure(result: Result) -> Table | None:
    built = {name: described(result, name) for name in lookup.today(result).stations if name in result.details}
    found: list[Row] = [
        {Column("Station"): name, **{Column(heading): text for heading, text in parts.items()}}
        for name, parts in built.items()
        if any(parts.values())
    ]
    return Table.of("structure", "How the stations are built", found)
