"""A chart, and its drawing as inline SVG by Vega-Lite.

Colours are CSS variables, and margins are fixed, so that neither the theme nor the machine's fonts change the bytes.
Titles and legends are set in HTML: no name from a log ever enters a Vega spec, where text can be an expression.
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

from reports.charts.axes import Axis

Style = Literal["first", "second", "third", "quiet", "limit", "span", "shadow"]
Values = Sequence[float | None]
Spec = dict[str, Any]

# The width and the dashes of each style's lines, so that they differ in more than colour.
STROKES: dict[Style, tuple[float, list[float]]] = {
    "first": (2, []),
    "second": (2, [6, 4]),
    "third": (2, [0.5, 5]),
    "quiet": (1.2, [3, 3]),
    "limit": (1.2, [3, 3]),
    "span": (8, []),
    "shadow": (6, []),
}
HALF, FULL = 480, 1000  # The widths of a chart that shares its row, and of one that has it alone.
_LEFT, _RIGHT, _TOP = 62, 22, 22
_DENSE = 150  # A line of more points is drawn finer.
_CLOSE = 56
_LETTER = 6.6  # A generous width, to keep labels apart.


@dataclass(frozen=True)
class Trace:
    kind: Literal["line", "band", "dots"]
    x: Sequence[float]
    y: Values  # None breaks a line.
    style: Style = "first"
    label: str = ""  # In the legend.
    high: Values = ()  # The upper edge of a band; None runs off the top.


@dataclass(frozen=True)
class Guide:
    """A labelled rule across the chart. Its label is our own words, never a user's."""

    axis: Literal["x", "y"]
    value: float | None
    label: str
    style: Style = "quiet"


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    x: Axis
    y: Axis
    traces: Sequence[Trace]
    guides: Sequence[Guide] = ()
    wide_x: Axis | None = None  # With more ticks, for a chart that takes the full width where the screen has it.
    height: int = 200

    @property
    def legend(self) -> list[Trace]:
        return [each for each in self.traces if each.label and any(value is not None for value in each.y)]

    def place(self, x: float) -> float:
        """The share of the drawing's width at which a value lies."""
        return (_LEFT + self.x.share(x) * (HALF - _LEFT - _RIGHT)) / HALF

    def svg(self, *, wide: bool = False) -> str:
        import vl_convert

        chart = replace(self, x=self.wide_x) if wide and self.wide_x else self
        drawn = vl_convert.vegalite_to_svg(_spec(chart, FULL if wide else HALF), allowed_base_urls=[])
        return _trimmed(drawn)


def _spec(chart: Chart, width: int) -> Spec:
    size = (width - _LEFT - _RIGHT, 140 if chart.wide_x else chart.height)
    layers = [*(_layer(chart, trace) for trace in chart.traces), *_guides(chart, *size)]
    return {
        "width": size[0],
        "height": size[1],
        "autosize": "none",
        "padding": {"left": _LEFT, "right": _RIGHT, "top": _TOP, "bottom": 44 if chart.x.title else 26},
        "background": None,
        "encoding": {"x": _channel("x", chart.x), "y": _channel("y", chart.y)},
        "layer": layers,
        "config": {
            "aria": False,
            "view": {"stroke": None},
            "axis": {
                "labelColor": "var(--soft)",
                "titleColor": "var(--soft)",
                "titleFontWeight": "normal",
                "labelOverlap": False,
                "labelFlush": False,
                "labelLimit": 0,
                "gridColor": "var(--grid)",
                "domainColor": "var(--axis)",
                "tickColor": "var(--axis)",
            },
            "axisX": {"grid": False, "tickSize": 4, "labelPadding": 5, "titleY": 28},
            "axisY": {"domain": False, "ticks": False, "labelPadding": 7},
        },
    }


def _channel(field: str, axis: Axis) -> Spec:
    values, labels = list(axis.ticks), list(axis.ticks.values())
    return {
        "field": field,
        "type": "quantitative",
        "scale": {
            "type": "log" if axis.log else "linear",
            "domain": [axis.low, axis.high],
            "nice": False,
            "zero": False,
        },
        "axis": {
            "title": axis.title or None,
            "values": values,
            "tickCount": 100,  # Vega thins out given values that outnumber this.
            "labelExpr": f"{json.dumps(labels)}[indexof({json.dumps(values)}, datum.value)]",
        },
    }


def _layer(chart: Chart, trace: Trace) -> Spec:
    colour, low, top = f"var(--{trace.style})", chart.y.low, chart.y.high
    points = [(x, y if y is None else max(y, low)) for x, y in zip(trace.x, trace.y, strict=True)]
    if trace.kind == "band":
        rows = [
            {"x": x, "y": y if y is None else min(y, top), "y2": top if high is None else max(low, min(high, top))}
            for (x, y), high in zip(points, trace.high, strict=True)
        ]
        mark = {"type": "area", "fill": colour, "opacity": 0.16}
        return {"data": {"values": rows}, "mark": mark, "encoding": {"y2": {"field": "y2"}}}
    if trace.kind == "dots":
        points = [(x, y) for x, y in points if y is not None and y <= top]
        mark = {"type": "point", "filled": True, "fill": colour, "opacity": 1, "size": 70 if len(points) == 1 else 30}
    else:
        width, dashes = STROKES[trace.style]
        points, scale = list(_under(points, top)), 0.6 if len(points) > _DENSE else 1
        mark = {
            "type": "line",
            "order": False,
            "stroke": colour,
            "strokeWidth": width * scale,
            "strokeDash": [each * scale for each in dashes],
            "strokeCap": "butt" if trace.style == "span" else "round",
            "strokeJoin": "round",
        }
    return {"data": {"values": [{"x": x, "y": y} for x, y in points]}, "mark": mark}


def _under(points: list[tuple[float, float | None]], top: float) -> Iterator[tuple[float, float | None]]:
    """A line cut where it leaves the top of the chart."""
    for (x0, y0), (x1, y1) in pairwise([*points[:1], *points]):
        if y0 is not None and y1 is not None and (y0 > top) != (y1 > top):
            yield x0 + (x1 - x0) * (top - y0) / (y1 - y0), top
        yield x1, None if y1 is None or y1 > top else y1


def _crossed(chart: Chart, width: int, height: int, left: float, right: float, line: float) -> bool:
    """Whether a line of the chart runs through a label at this place."""
    for trace in (each for each in chart.traces if each.kind == "line"):
        spots = [
            (chart.x.share(x) * width, (1 - chart.y.share(max(y, chart.y.low))) * height)
            for x, y in _under(list(zip(trace.x, trace.y, strict=True)), chart.y.high)
            if y is not None
        ]
        for (x0, y0), (x1, y1) in pairwise(spots):
            if x0 < right and x1 > left and min(y0, y1) < line and max(y0, y1) > line - 10:
                return True
    return False


def _guides(chart: Chart, width: int, height: int) -> Iterator[Spec]:
    spots = {}  # How far from the left, or from the top, each rule lies.
    for guide in chart.guides:
        axis = chart.x if guide.axis == "x" else chart.y
        if guide.value is not None and axis.low <= guide.value <= axis.high:
            spots[guide] = (
                axis.share(guide.value) * width if guide.axis == "x" else (1 - axis.share(guide.value)) * height
            )
    rules, labels = [], []
    taken: list[tuple[float, float, float]] = []  # The labels so far: left, right and baseline.
    for guide, at in spots.items():
        length, colour = _LETTER * len(guide.label), f"var(--{guide.style})"
        if guide.axis == "x":
            rules.append({"x": at, "x2": at, "y": -3, "y2": height, "colour": colour})
            # A label leans away from a rule that is close by, so that it is clear whose it is.
            near = [x for each, x in spots.items() if each.axis == "x" and each != guide and abs(x - at) < _CLOSE]
            top = (at, "center") if not near else (at + 3, "right") if at < min(near) else (at - 3, "left")
            places = [
                (*top, -8.0),
                *((at + step, side, y) for y in (15.0, 30.0) for step, side in ((-4, "right"), (4, "left"))),
            ]
        else:
            rules.append({"x": 0, "x2": width, "y": at, "y2": at, "colour": colour})
            places = [(x, side, at + drop) for drop in (-7, 16) for x, side in ((2, "left"), (width - 2, "right"))]
        free = []
        for x, side, y in places:
            left = x - length * {"left": 0, "center": 0.5, "right": 1}[side]
            box = (left, left + length, y)
            inside = left >= -20 and left + length <= width + _RIGHT + 10 and y < height
            if inside and all(box[1] < a or left > b or abs(y - c) > 13 for a, b, c in taken):
                free.append((box, {"x": x, "y": y, "side": side}))
        if free:
            box, place = min(free, key=lambda each: _crossed(chart, width, height, *each[0]))
            taken.append(box)
            labels.append(place | {"text": guide.label, "colour": "var(--soft)" if guide.style == "quiet" else colour})

    def pixels(*fields: str) -> Spec:
        return {field: {"value": {"expr": f"datum.{field}"}} for field in fields}

    colour_of = {"color": {"field": "colour", "type": "nominal", "scale": None}}
    if rules:
        mark = {"type": "rule", "strokeDash": STROKES["limit"][1]}
        yield {"data": {"values": rules}, "mark": mark, "encoding": pixels("x", "x2", "y", "y2") | colour_of}
        encoding = pixels("x", "y") | colour_of | {"text": {"field": "text"}}
        yield {
            "data": {"values": labels},
            "mark": {"type": "text", "baseline": "alphabetic", "align": {"expr": "datum.side"}},
            "encoding": encoding,
        }


def _trimmed(svg: str) -> str:
    """Without what a page has no use for: empty frames, fonts that the style sheet sets, hundredths of a pixel."""
    svg = re.sub(r'<path class="(?:back|fore)ground"[^>]*/>', "", svg)
    svg = re.sub(
        r' (?:xmlns(?::xlink)?|version|class|pointer-events|aria-\w+|role|font-\w+)="[^"]*"| opacity="1"', "", svg
    )
    return re.sub(r' (?:d|transform|x2|y2)="[^"]*"', lambda each: re.sub(r"(\.\d)\d+", r"\1", each[0]), svg)
