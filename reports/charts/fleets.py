"""Cost against wait, over the settings of an autoscaler."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from queuecast.pipeline.results.decisions import Setting, TradeOff
from queuecast.pipeline.results.document import Result

from ..tables.fleets import frontier, recommended
from ..text import phrases
from . import axes
from .plot import Chart, Guide, Style, Trace

_REACH = (2, 4)  # Times the cost, and the wait, of today's or the recommended settings.


def trade_offs(result: Result) -> Iterator[Chart]:
    return (_chart(result, each) for each in result.trade_offs if frontier(each))


def _chart(result: Result, trade_off: TradeOff) -> Chart:
    tried, chosen, best = trade_off.settings, recommended(result, trade_off), frontier(trade_off)
    today, priced = tried[0], best[0].cost is not None

    def spent(each: Setting) -> float:
        return (each.cost or 0) if priced else 24 * (each.mean_servers or 0)

    marked = [each for each in (today, chosen) if each and each.wait is not None] or best[:1]
    far = min(_REACH[0] * max(map(spent, marked)), max(map(spent, tried)))
    longest = axes.largest(each.wait for each in tried)
    top = min(_REACH[1] * axes.largest(each.wait for each in marked), longest) or longest
    unit = f"Cost, {phrases.cost(1, result.costs).removeprefix('1').strip()}".rstrip(", ")
    x = axes.linear(far or 1, unit if priced else "Server-hours a day")

    def trace(settings: Sequence[Setting], style: Style, label: str, *, line: bool = False) -> Trace:
        shown = [each for each in settings if spent(each) <= x.high]
        return Trace("line" if line else "dots", list(map(spent, shown)), [each.wait for each in shown], style, label)

    traces = [trace(tried, "quiet", "tried"), trace(best, "first", "cheapest for its wait", line=True)]
    traces += [trace([today], "second", "today"), trace([chosen] if chosen and chosen.keys else [], "third", "chosen")]
    return Chart(
        f"Mean wait against cost at {phrases.called(trade_off.name)}",
        "Each dot is one way to set the autoscaler. Servers are paid for while they start, and while they stand idle.",
        x,
        replace(axes.durations(top), title="Mean wait"),
        traces,
        [Guide("x", spent(today), "today")],
        scatter=True,
    )
