"""The tables of batch clusters and of autoscalers. Each is None for a system that has none."""

from collections.abc import Callable

from queuecast.pipeline.core.wording import capital, duration
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.changes import settings
from queuecast.pipeline.results.decisions import Setting, TradeOff
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.metrics import Band, Performance

from ..text import phrases
from .table import Cell, Column, Row, Table, plain, seconds, share

_MOST_SCENARIOS = 3


def cost(value: float | None, result: Result) -> Cell:
    return Cell() if value is None else Cell(phrases.cost(value, result.costs), value)


def server_hours(mean_servers: float | None) -> Cell:
    """In a day."""
    return plain(None if mean_servers is None else 24 * mean_servers)


def by_width(result: Result) -> Table | None:
    def span(band: Band) -> str:
        return " to ".join(dict.fromkeys(f"{each:,.0f}" for each in (band.low + 1, band.high or band.low + 1)))

    return _bands(result, "width", span)


def by_length(result: Result) -> Table | None:
    def span(band: Band) -> str:
        return f"up to {duration(band.high)}" if band.high else f"over {duration(band.low)}"

    return _bands(result, "length", span)


def _bands(result: Result, size: str, span: Callable[[Band], str]) -> Table | None:
    """Today's figures, beside the mean waits that are predicted for jobs of the same size."""
    today = lookup.today(result)
    predicted = [each for each in result.scenarios if each is not today]
    predicted = predicted[:1] + predicted[1:][-_MOST_SCENARIOS:]

    def bands(performance: Performance, name: str) -> dict[float, Band]:
        return {each.low: each for each in getattr(performance.stations.get(name), f"by_{size}", ())}

    def row(name: str, band: Band) -> Row:
        others = {each.name: own.wait.mean if (own := bands(each, name).get(band.low)) else None for each in predicted}
        return {
            Column("Station"): lookup.among_others(result, name),
            Column(capital(size)): span(band),
            Column("Share of jobs", "share"): share(band.share),
            Column("Mean wait", "s"): seconds(band.wait.mean),
            Column("p95 wait", "s"): seconds(band.wait.p95),
            Column("Mean slowdown", ""): plain(band.slowdown.mean),
            **{Column(f"Mean wait, {scenario}", "s"): seconds(wait) for scenario, wait in others.items()},
        }

    rows = (row(name, band) for name in lookup.ranked(today) for band in bands(today, name).values())
    return Table.of(f"by-{size}", f"Waits by the {size} of jobs", rows)


def frontier(trade_off: TradeOff) -> list[Setting]:
    """The settings that no other beats in both cost and wait, the cheapest first."""
    found: list[Setting] = []
    known = (each for each in trade_off.settings if each.wait is not None and each.mean_servers is not None)
    for each in sorted(known, key=lambda each: (each.mean_servers, each.wait)):
        if not found or (each.wait or 0) < (found[-1].wait or 0):
            found.append(each)
    return found


def recommended(result: Result, trade_off: TradeOff) -> Setting | None:
    keys = result.sizing.autoscale.get(trade_off.name) if result.sizing else None
    return next((each for each in trade_off.settings if each.keys == keys), None)


def trade_offs(result: Result) -> Table | None:
    def row(trade_off: TradeOff, each: Setting) -> Row:
        note = "recommended" if each is recommended(result, trade_off) else ""
        verdict = Cell() if each.met is None else Cell(phrases.OUTCOMES[each.met], tone=phrases.CHECK_TONES[each.met])
        return {
            Column("Station"): lookup.among_others(result, trade_off.name),
            Column("Settings"): Cell(capital(settings(each.keys)) or "As today", note=note),
            Column("Mean servers", ""): plain(each.mean_servers),
            Column("Server-hours a day", ""): server_hours(each.mean_servers),
            Column("Cost", ""): cost(each.cost, result),
            Column("Mean wait", "s"): seconds(each.wait),
            Column("p95 wait", "s"): seconds(each.p95_wait),
            Column("Objectives"): verdict,
        }

    rows = (
        row(trade_off, each)
        for trade_off in result.trade_offs
        for each in trade_off.settings
        if not each.keys or each is recommended(result, trade_off) or each in frontier(trade_off)
    )
    return Table.of("trade-offs", "Cost against wait, by the autoscaler's settings", rows)
