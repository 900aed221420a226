"""A chart, and its drawing as inline SVG.

Colours are CSS variables, and margins are fixed, so that neither the theme nor the machine's fonts change the bytes.
It is drawn here because the usual renderers embed a JavaScript engine, which aborts under a cap on address space.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from itertools import groupby, pairwise
from typing import Literal

from .axes import Axis

Style = Literal["first", "second", "third", "quiet", "limit", "span", "shadow"]
Values = Sequence[float | None]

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
# The room for a label in the largest type of report.css, which is a phone's: a letter, a line, and between two labels.
_LETTER, _LINE, _GAP = 8.4, 17, 4
_ABOVE = -8  # The baseline of the labels above the chart.
_HALO = ' stroke="var(--paper)" stroke-width="3" paint-order="stroke"'  # So that no line strikes a label through.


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
    scatter: bool = False  # Each dot stands by itself. Otherwise the traces are read together, at each x.
    remarks: Mapping[float, str] = field(default_factory=dict)  # By x, for the reader who points there.

    @property
    def legend(self) -> list[Trace]:
        return [each for each in self.traces if each.label and any(value is not None for value in each.y)]

    def place(self, x: float) -> float:
        """The share of the drawing's width at which a value lies."""
        return (_LEFT + self.x.share(x) * (HALF - _LEFT - _RIGHT)) / HALF

    def svg(self, *, wide: bool = False) -> str:
        chart = replace(self, x=self.wide_x) if wide and self.wide_x else self
        whole = FULL if wide else HALF
        width, height = whole - _LEFT - _RIGHT, 140 if chart.wide_x else chart.height
        tall = _TOP + height + (44 if chart.x.title else 26)
        traces = (part for trace in chart.traces for part in _trace(chart, trace, width, height))
        return (
            f'<svg width="{whole}" height="{tall}" viewBox="0 0 {whole} {tall}">'
            f'<g fill="none" transform="translate({_LEFT},{_TOP})">'
            f'<rect class="area" width="{width}" height="{height}"/>'
            f"{''.join([*_axes(chart, width, height), *traces, *_guides(chart, width, height)])}</g></svg>"
        )


def _rule(x0: float, y0: float, x1: float, y1: float, colour: str, extra: str = "") -> str:
    return f'<path d="M{x0:.1f},{y0:.1f}L{x1:.1f},{y1:.1f}" stroke="var(--{colour})"{extra}/>'


def _text(x: float, y: float, text: str, side: str = "center", colour: str = "soft", extra: str = "") -> str:
    anchor = {"left": "start", "center": "middle", "right": "end"}[side]
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="var(--{colour})"{extra}>{escape(text)}</text>'


def _axes(chart: Chart, width: int, height: int) -> Iterator[str]:
    def shown(axis: Axis) -> list[tuple[float, str]]:
        return [(at, label) for value, label in axis.ticks.items() if -1e-9 <= (at := axis.share(value)) <= 1 + 1e-9]

    for share, label in shown(chart.y):
        y = round((1 - share) * height) + 0.5  # Half a pixel keeps a thin line sharp.
        yield _rule(0, y, width, y, "grid") + _text(-7, y + 3, label, "right")
    yield _rule(0, height + 0.5, width, height + 0.5, "axis")
    for share, label in shown(chart.x):
        x = round(share * width) + 0.5
        yield _rule(x, height, x, height + 4, "axis") + _text(x, height + 17, label)
    if chart.x.title:
        yield _text(width / 2, height + 37, chart.x.title)
    if chart.y.title:
        yield _text(-height / 2, 12 - _LEFT, chart.y.title, extra=' transform="rotate(-90)"')


def _trace(chart: Chart, trace: Trace, width: int, height: int) -> Iterator[str]:
    colour, low, top = f"var(--{trace.style})", chart.y.low, chart.y.high
    points = [(x, y if y is None else max(y, low)) for x, y in zip(trace.x, trace.y, strict=True)]

    def pixel(x: float, y: float | None) -> tuple[float, float]:
        """None is off the top."""
        return chart.x.share(x) * width, (1 - chart.y.share(top if y is None else max(low, min(y, top)))) * height

    def path(corners: Sequence[tuple[float, float | None]]) -> str:
        line = "L".join("{:.1f},{:.1f}".format(*pixel(*each)) for each in corners)
        return f"M{line}Z" if len(corners) == 1 else f"M{line}"  # A lone point shows only if its path is closed.

    if trace.kind == "band":
        rows = [(x, y, high) for (x, y), high in zip(points, trace.high, strict=True)]
        for run in (list(run) for known, run in groupby(rows, lambda row: row[1] is not None) if known):
            outline = [*((x, y) for x, y, _ in run), *((x, high) for x, _, high in reversed(run))]
            yield f'<path d="{path(outline)}Z" fill="{colour}" opacity="0.16"/>'
    elif trace.kind == "dots":
        spots = [pixel(x, y) for x, y in points if y is not None and y <= top]
        radius = 4.2 if len(spots) == 1 else 2.7
        yield from (f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}" fill="{colour}"/>' for x, y in spots)
    else:
        stroke, dashes = STROKES[trace.style]
        scale = 0.6 if len(points) > _DENSE else 1
        runs = [list(run) for known, run in groupby(_under(points, top), lambda each: each[1] is not None) if known]
        pattern = ",".join(f"{each * scale:g}" for each in dashes)
        dashed = f' stroke-dasharray="{pattern}"' if dashes else ""
        cap = "butt" if trace.style == "span" else "round"
        style = f'stroke="{colour}" stroke-width="{stroke * scale:g}" stroke-linecap="{cap}" stroke-linejoin="round"'
        if line := "".join(map(path, runs)):
            yield f'<path d="{line}" {style}{dashed}/>'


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


def _guides(chart: Chart, width: int, height: int) -> Iterator[str]:
    spots = {}  # How far from the left, or from the top, each rule lies.
    for guide in chart.guides:
        axis = chart.x if guide.axis == "x" else chart.y
        if guide.value is not None and axis.low <= guide.value <= axis.high:
            spots[guide] = (
                axis.share(guide.value) * width if guide.axis == "x" else (1 - axis.share(guide.value)) * height
            )
    upright = [at for guide, at in spots.items() if guide.axis == "x"]
    for guide, at in spots.items():
        x0, y0, x1, y1 = (at, -3, at, height) if guide.axis == "x" else (0, at, width, at)
        yield _rule(x0, y0, x1, y1, guide.style, ' stroke-dasharray="3,3"')

    def crossings(left: float, right: float, line: float) -> int:
        level = any(line - 10 < at < line + 3 for guide, at in spots.items() if guide.axis == "y")
        ruled = line > 0 and any(left < at < right for at in upright)
        return level + ruled + _crossed(chart, width, height, left, right, line)

    taken: list[tuple[float, float, float]] = []  # The labels so far: left, right and baseline.
    for guide, at in (each for each in spots.items() if each[0].label):
        length, free = _LETTER * len(guide.label), []
        for x, side, y in _places_beside(at, upright, height) if guide.axis == "x" else _places_along(at, width):
            left = x - length * {"left": 0, "center": 0.5, "right": 1}[side]
            right = left + length
            inside = left >= -6 and right <= width + _RIGHT + 10 and _ABOVE <= y < height  # Clear of the ticks.
            if inside and all(right + _GAP < a or left - _GAP > b or abs(y - c) >= _LINE for a, b, c in taken):
                free.append(((left, right, y), x, side))
        if free:
            box, x, side = min(free, key=lambda each: crossings(*each[0]))
            taken.append(box)
            yield _text(x, box[2], guide.label, side, "soft" if guide.style == "quiet" else guide.style, _HALO)


def _places_beside(at: float, rules: Sequence[float], height: int) -> Iterator[tuple[float, str, float]]:
    """For an upright rule's label, best first. It leans away from rules close by, so that it is clear whose it is."""
    before, after = (any(0 < sign * (x - at) < _CLOSE for x in rules) for sign in (-1, 1))
    if before != after:
        yield (at - 3, "left", _ABOVE) if before else (at + 3, "right", _ABOVE)
    elif not any(0 < abs(x - at) < _CLOSE / 2 for x in rules):
        yield at, "center", _ABOVE
    for y in range(_LINE, height // 2 + _LINE, _LINE):
        yield from ((at - 4, "right", y), (at + 4, "left", y))


def _places_along(at: float, width: int) -> Iterator[tuple[float, str, float]]:
    """For a level rule's label, best first."""
    for y in (at - 7, at + 16):
        yield from ((2, "left", y), (width - 2, "right", y), (width / 2, "center", y))
