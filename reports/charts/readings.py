"""What a chart tells the reader who points at it, or steps through it by keyboard."""

import json
from collections.abc import Iterator

from queuecast.pipeline.core.wording import printable

from .axes import Axis
from .plot import Chart

# Across and up, as shares of the axes, and the words. Only a dot that stands by itself has a height.
Reading = tuple[float, float | None, str]


def readings(chart: Chart) -> list[Reading]:
    """From left to right."""
    found = _of_dots(chart) if chart.scatter else _of_curves(chart)
    shown = [(round(x, 4), y and round(y, 3), printable(words)) for x, y, words in found if -1e-9 <= x <= 1 + 1e-9]
    return sorted(shown, key=lambda each: each[0])


def as_json(chart: Chart) -> str:
    return json.dumps(readings(chart), ensure_ascii=False, separators=(",", ":"))


def _titled(axis: Axis, value: float) -> str:
    return f"{axis.title}: {axis.spell(value)}" if axis.title else axis.spell(value)


def _of_dots(chart: Chart) -> Iterator[Reading]:
    """Of dots in one place, the one drawn last."""
    labels = {
        (x, y): trace.label
        for trace in chart.traces
        if trace.kind == "dots"
        for x, y in zip(trace.x, trace.y, strict=True)
        if y is not None and y <= chart.y.high
    }
    for (x, y), label in labels.items():
        yield chart.x.share(x), chart.y.share(y), "\n".join([_titled(chart.x, x), _titled(chart.y, y), label]).strip()


def _of_curves(chart: Chart) -> Iterator[Reading]:
    lines: dict[float, dict[str, str]] = {x: {} for x in chart.remarks}
    spell, has_line = chart.y.spell, any(trace.kind == "line" for trace in chart.traces)
    for trace in chart.traces:
        if trace.style == "span" or (trace.kind == "dots" and has_line and not trace.label):
            continue  # It only marks a place on a curve.
        for place, (x, y) in enumerate(zip(trace.x, trace.y, strict=True)):
            if y is None:
                continue
            figure = spell(y)
            if trace.kind == "band":
                figure += " or more" if (high := trace.high[place]) is None else f" to {spell(high)}"
            lines.setdefault(x, {})[trace.label] = f"{trace.label}: {figure}" if trace.label else figure
    for x, figures in lines.items():
        remark = f", {chart.remarks[x]}" if x in chart.remarks else ""
        yield chart.x.share(x), None, "\n".join([chart.x.spell(x) + remark, *figures.values()])
