"""The waits that a structure gives against those that were logged, visit by visit."""

from collections.abc import Iterator
from dataclasses import replace

from queuecast.pipeline.core.wording import listed
from queuecast.pipeline.results.document import Result

from . import axes
from .plot import Chart, Trace

_MOST = 2
_FEWEST_VISITS = 10


def predicted_against_logged(result: Result) -> Iterator[Chart]:
    scored = [
        (each, each.waits) for each in result.discoveries if each.waits and len(each.waits.logged) >= _FEWEST_VISITS
    ]
    for found, waits in scored[:_MOST]:
        top = max(sorted(each)[int(0.99 * len(each))] for each in (waits.logged, waits.predicted))
        shown = [pair for pair in zip(waits.logged, waits.predicted, strict=True) if max(pair) <= top]
        axis = axes.durations(top)
        where = f" at {listed(found.stations)}" if len(result.baseline.stations) > len(found.stations) else ""
        yield Chart(
            f"Predicted against logged waits{where}",
            "Each dot is a visit: across is its logged wait, and up is what the structure gives it. A dot below the "
            "line waited while a server seemed free.",
            replace(axis, title="Logged"),
            replace(axis, title="Predicted"),
            [
                Trace("line", (0, axis.high), (0, axis.high), "quiet"),
                Trace("dots", [logged for logged, _ in shown], [predicted for _, predicted in shown]),
            ],
            scatter=True,
        )
