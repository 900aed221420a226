"""The drawing of the network, in layers (Sugiyama, Tagawa and Toda 1981): flows run one way, and returns are dashed."""

import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from queuecast.pipeline.core import wording
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.metrics import Performance

from ..text import phrases, structure

_ALL_DRAWN = 30  # A larger network shows its main stations, and the rest as one.
_MAIN = 10
_HEIGHT, _END = 62, 76  # The height of a station's box, and the width of "Arrivals" and "Done".
_LANE = 12
_TAG = 15  # What a further line adds to the height of a box.
_COPIES, _POOL_COLOURS = 3, 4  # The most boxes in a stack of replicas, and the colours in the style sheet.
_LABELLED = 16  # The largest flows.
_FEWEST_LETTERS, _MOST_LETTERS, _LETTER = 17, 25, 6.7
_ARRIVALS, _DONE, _OTHERS = -1, -2, -3  # Stations are numbered from 0, and lanes for long flows from -4 down.

Edge = tuple[int, int]
Spot = tuple[float, float]


@dataclass(frozen=True)
class Box:
    x: float
    y: float
    width: float
    height: float
    name: str
    label: str  # The name, cut to fit.
    detail: str = ""  # Empty for the two ends.
    utilization: float | None = None
    flagged: bool = False
    tags: Sequence[str] = ()  # Lines on how it is built.
    copies: int = 1  # Replicas are a stack.
    pool: int = 0  # The number of its pool's colour, from 1.
    share: float | None = None  # Of its pool's work.


@dataclass(frozen=True)
class Arrow:
    path: str
    width: float
    title: str
    returns: bool
    label: str
    at: Spot | None  # Where the label found room.
    kind: str = "route"


@dataclass(frozen=True)
class Drawing:
    width: float
    height: float
    boxes: Sequence[Box]
    arrows: Sequence[Arrow]


class Network:
    def __init__(self, result: Result) -> None:
        self.shown: Performance = lookup.today(result)
        first = lookup.first_limit(result)
        limiting = first.station if first and lookup.trusted(result) else None
        self.first = {name for name, each in self.shown.stations.items() if limiting in (name, each.pool or name)}
        names = sorted(lookup.ranked(self.shown), key=lambda name: name not in self.first)
        self.names = names if len(names) <= _ALL_DRAWN else names[:_MAIN]
        self.built = {name: structure.of(result, name) for name in self.names}
        self.tags = {name: structure.tags(self.shown.stations[name], self.built[name]) for name in self.names}
        self.stuck = "deadlocked" if phrases.breakdown(self.shown) == "deadlock" else "overloaded"
        letters = max(_letters(name) + 2 * (name in self.first) for name in self.names)
        letters = max([letters, *(_letters(tag) for tags in self.tags.values() for tag in tags)])
        self.box_width = round(20 + _LETTER * min(max(letters, _FEWEST_LETTERS), _MOST_LETTERS))
        number = {name: place for place, name in enumerate(self.names)}
        rates: dict[Edge, float] = defaultdict(float)
        self.kinds: dict[Edge, str] = {}  # That of the largest flow, where several run between two stations.
        for flow in result.flows:
            source = _ARRIVALS if flow.source is None else number.get(flow.source, _OTHERS)
            edge = source, _DONE if flow.target is None else number.get(flow.target, _OTHERS)
            rates[edge] += flow.rate
            self.kinds.setdefault(edge, flow.kind)
        rates.pop((_OTHERS, _OTHERS), None)
        self.rates = _main_flows(rates, len(self.names))
        self.left_out = len(rates) - len(self.rates)
        nodes = [*range(len(self.names)), *(node for edge in self.rates for node in edge)]
        depth = _depths(list(dict.fromkeys(nodes)), [edge for edge in self.rates if edge[0] != edge[1]])
        self.routes = dict(_routes(self.rates, depth))
        self.layers = _ordered(depth, list(self.routes.values()))

    @property
    def caption(self) -> str:
        returns = any(route[0] != edge[0] for edge, route in self.routes.items())
        text = f"Arrows widen with the flow{', and dashed ones lead back' if returns else ''}."
        if any(each.utilization for each in self.shown.stations.values()):
            text += " Bars show utilisation."
        if any(self.shown.stations[name].pool for name in self.names):
            text += " Stations of one colour share a pool: their bar is the pool's, and its dark part their own."
        if any(each.replicas > 1 for each in self.built.values()):
            text += " A stack is replicas."
        kinds = {self.kinds[edge] for edge in self.rates}
        if "held call" in kinds:
            text += " ● starts a call during which the caller's server is held."
        if "call" in kinds:
            text += " ○ starts a call that holds no server."
        if self.first:
            text += " ▲ marks what gives way first."
        if self.left_out > 0:
            text += f" The table of flows has {self.left_out:,} more."
        return text

    def drawing(self, *, across: bool) -> Drawing:
        """With the layers side by side, or one under another. Places are worked out along and beside the flow."""

        def size(node: int) -> Spot:
            width, height = (_END, 28) if node in (_ARRIVALS, _DONE) else (self.box_width, _HEIGHT)
            height += _TAG * len(self.tags[self.names[node]]) if node >= 0 else 0
            return (0, _LANE) if node < _OTHERS else (width, height) if across else (height, width)

        def turned(along: float, beside: float) -> Spot:
            return (round(along, 1), round(beside, 1)) if across else (round(beside, 1), round(along, 1))

        gap, margin = 64 if across else 52, 26
        gap += 30 * any(self.kinds[edge] != "route" for edge in self.rates)  # Room for the dots that start calls.
        space = 30 if any(source == target for source, target in self.rates) else 16
        space += 6 * (stacked := any(each.replicas > 1 for each in self.built.values()))
        breadths = [sum(size(node)[1] + space for node in layer) - space for layer in self.layers]
        centre: dict[int, Spot] = {}
        reach: dict[int, float] = {}  # Half of the length of a node's layer.
        along = 2.0
        for layer, breadth in zip(self.layers, breadths, strict=True):
            length, beside = max(size(node)[0] for node in layer), margin + (max(breadths) - breadth) / 2
            for node in layer:
                centre[node] = along + length / 2, beside + size(node)[1] / 2
                reach[node] = (size(node)[0] or length) / 2
                beside += size(node)[1] + space
            along += length + gap

        def port(node: int, side: int, edge: Edge) -> Spot:
            """Flows leave and enter a box side by side, in the order of where they lead."""
            others = {
                key: centre[route[place + side]][1]
                for key, route in self.routes.items()
                if node in route and 0 <= (place := route.index(node)) + side < len(route)
            }
            rank = sorted(others, key=lambda key: (others[key], sorted(key), key)).index(edge)
            step = min(22 if across else 56, 0.8 * size(node)[1] / len(others))
            stack = node >= 0 and self.built[self.names[node]].replicas > 1 and side == (1 if across else -1)
            aside = step * (rank - (len(others) - 1) / 2)
            return centre[node][0] + side * (reach[node] + 7 * stack), centre[node][1] + aside

        arrows, taken, top = [], list[Spot](), max(self.rates.values(), default=1)
        for edge, rate in self.rates.items():
            if edge[0] == edge[1]:
                (a, b), half = centre[edge[0]], size(edge[0])[1] / 2
                bends = [turned(a + x, b - half - y) for x, y in ((14, 0), (18, 20), (-18, 20), (-14, 0))]
                path, returns = "M{},{}C{},{} {},{} {},{}".format(*sum(bends, ())), True
                spots = [turned(a + 44, b - half - 10)] if across else []
            else:
                route = self.routes[edge]
                hops = [(port(a, 1, edge), port(b, -1, edge)) for a, b in pairwise(route)]
                if returns := route[0] != edge[0]:
                    hops = [(end, start) for start, end in reversed(hops)]
                path, spots = "", []
                for (a0, b0), (a1, b1) in hops:
                    bends = [turned(a0, b0), turned((a0 + a1) / 2, b0), turned((a0 + a1) / 2, b1), turned(a1, b1)]
                    path += "{}{},{}C{},{} {},{} {},{}".format("L" if path else "M", *sum(bends, ()))
                    spots.append(turned((a0 + a1) / 2 + 3 * (a0 > a1) - 3 * (a0 < a1), (b0 + b1) / 2))
            at = next(
                (spot for spot in spots if all(abs(spot[0] - x) > 52 or abs(spot[1] - y) > 14 for x, y in taken)), None
            )
            at = at if len(taken) < _LABELLED else None
            taken += [at] if at else []
            label = wording.rate(rate, self.shown.throughput, 2)
            kind = self.kinds[edge]
            title = f"{self._name(edge[0])} {'to' if kind == 'route' else 'calls'} {self._name(edge[1])}: {label}"
            arrows.append(Arrow(path, round(1 + 3 * math.sqrt(rate / top), 1), title, returns, label, at, kind))
        boxes = [
            self._box(node, turned(a - size(node)[0] / 2, b - size(node)[1] / 2), turned(*size(node)))
            for node, (a, b) in centre.items()
            if node >= _OTHERS
        ]
        return Drawing(*turned(along - gap + 2 + 8 * stacked, max(breadths) + 2 * margin), boxes, arrows)

    def _name(self, node: int) -> str:
        others = f"{len(self.shown.stations) - len(self.names):,} other stations"
        return self.names[node] if node >= 0 else {_ARRIVALS: "Arrivals", _DONE: "Done", _OTHERS: others}[node]

    def _box(self, node: int, corner: Spot, size: Spot) -> Box:
        name = self._name(node)
        if node < 0:
            return Box(*corner, *size, name, name)
        station = self.shown.stations[name]
        parts = [f"{phrases.servers(station)} server{'s' * (station.servers != 1)}"] if station.servers else []
        if station.utilization is not None:
            parts.append(wording.percent(station.utilization))
        elif station.response.mean is not None and not parts:
            parts.append(f"{phrases.time(station.response.mean)} a visit")
        detail = " · ".join([self.stuck, *parts[1:]] if station.overloaded else parts)
        return Box(
            *corner,
            *size,
            name,
            _cut(f"▲ {name}" if name in self.first else name),
            detail or "servers unknown",
            station.utilization,
            flagged=station.overloaded or name in self.first,
            tags=[_cut(tag) for tag in self.tags[name]],
            copies=min(self.built[name].replicas, _COPIES),
            pool=1 + list(self.shown.pools).index(station.pool) % _POOL_COLOURS if station.pool else 0,
            share=station.pool_share,
        )


def network(result: Result) -> Network | None:
    """A station that is alone is worth drawing only with its replicas."""
    names = list(result.baseline.stations)
    return Network(result) if result.flows and (len(names) > 1 or structure.of(result, names[0]).replicas > 1) else None


def _letters(text: str) -> float:
    """About how many small Latin letters are as wide."""
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else 1.3 if each.isupper() else 1 for each in text)


def _cut(name: str) -> str:
    """In the middle, since names that are alike tend to differ at one end."""
    text = " ".join(wording.printable(name).split())
    if (wide := _letters(text)) <= _MOST_LETTERS:
        return text
    kept = int(len(text) * (_MOST_LETTERS - 3) / wide)
    return f"{text[: kept - kept // 3]}…{text[len(text) - kept // 3 :]}"


def _main_flows(rates: dict[Edge, float], stations: int) -> dict[Edge, float]:
    """The largest into each station, then the largest of the rest. Exits are drawn only where they are few."""
    edges = sorted(rates, key=lambda edge: -rates[edge])
    if sum(target == _DONE for _, target in edges) > 3:
        edges = [edge for edge in edges if edge[1] != _DONE]
    kept = {edge[1]: edge for edge in reversed(edges) if edge[0] != edge[1]}.values()
    rest = [edge for edge in edges if edge not in kept][: max(8, stations // 2)]
    return {edge: rates[edge] for edge in edges if edge in kept or edge in rest}


def _depths(nodes: list[int], edges: list[Edge]) -> dict[int, int]:
    """The longest path to each node, without the flows that a search from the entrance finds to lead back."""
    finished: list[int] = []
    seen: set[int] = set()

    def search(node: int) -> None:
        if node not in seen:
            seen.add(node)
            for source, target in edges:
                if source == node:
                    search(target)
            finished.append(node)

    for node in sorted(nodes, key=lambda node: node != _ARRIVALS):
        search(node)
    depth: dict[int, int] = {}
    for node in reversed(finished):
        before = [depth[source] for source, target in edges if target == node and source in depth]
        depth[node] = 1 + max(before, default=-1 if node == _ARRIVALS or _ARRIVALS not in nodes else 0)
    return depth


def _routes(edges: Sequence[Edge] | dict[Edge, float], depth: dict[int, int]) -> Iterator[tuple[Edge, list[int]]]:
    """Each flow's nodes from layer to layer. It gets a lane, added to `depth`, in each layer that it passes."""
    for edge in edges:
        start, end = sorted(edge, key=depth.__getitem__)
        if start != end:
            lanes = {_OTHERS - len(depth) - n: layer for n, layer in enumerate(range(depth[start] + 1, depth[end]))}
            depth |= lanes
            yield edge, [start, *lanes, end]


def _ordered(depth: dict[int, int], routes: list[list[int]]) -> list[list[int]]:
    """The layers, each sorted by the mean place of its neighbours, which undoes most crossings."""
    layers = [[node for node in depth if depth[node] == level] for level in sorted(Counter(depth.values()))]
    hops = [hop for route in routes for hop in pairwise(route)]
    for forwards in (True, False, True, False, True):
        for fixed, free in pairwise(layers if forwards else layers[::-1]):
            place = {node: n - len(layer) / 2 for layer in (fixed, free) for n, node in enumerate(layer)}
            pulls = {
                node: [place[a if forwards else b] for a, b in hops if (b if forwards else a) == node] for node in free
            }
            free[:] = [node for _, _, node in sorted((fmean(pulls[n] or [place[n]]), place[n], n) for n in free)]
    return layers
