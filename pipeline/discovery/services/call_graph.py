"""A model's `calls`, from logged call trees. Replay keeps each job's own tree; these are for the model without it."""

import math
from collections import Counter
from functools import cache

import numpy as np

from ...core.arrays import Bools, Ints
from ...model.network import Model
from ...model.setup import Call, Calls
from ...visits.callers import calls_of, stages
from ...visits.trace import ABANDONED, Trace

_MOST_WRITTEN_OUT = 1000  # Calls in the tree of one station.
_MOST_TIMES = 1000
_WIDEST = 32

_Edge = tuple[int, int]  # A caller's station, and a callee's.


def with_logged_calls(model: Model, trace: Trace) -> Model:
    """Every station gets as many visits as it had, and calls that mostly overlapped are made in parallel."""
    graph, names = _Graph(trace), trace.names
    job_class = trace.per_visit(trace.job_class)
    classes = {}
    for name, definition in model.classes.items():
        calls = graph.calls(job_class == names.classes.index(name)) if definition.stations else {}
        own = {at: each.model_copy(update={"calls": calls.get(at, ())}) for at, each in definition.stations.items()}
        classes[name] = definition.model_copy(update={"stations": own})
    calls, shares = graph.calls(np.ones(len(trace), bool)), _awaited_shares(trace)
    updates = {name: {"calls": calls.get(name, ()), "critical_share": shares[name]} for name in names.stations}
    return model.with_stations(updates).model_copy(update={"classes": classes})


def _awaited_shares(trace: Trace) -> dict[str, float]:
    """Of each station's time, the share that is not in visits which were set off and left to themselves."""
    detached = np.asarray(trace.caller == 0)
    detached[trace.first[:-1]] = False
    time, count = (trace.end - trace.arrival).astype(float), len(trace.names.stations)
    shares = 1 - np.bincount(trace.station, time * detached, count) / np.bincount(trace.station, time, count).clip(1)
    return dict(zip(trace.names.stations, shares.round(6).tolist(), strict=True))


class _Graph:
    def __init__(self, trace: Trace) -> None:
        self._trace, self._names = trace, trace.names.stations
        self._rows, self._caller = calls_of(trace)
        self._stage = stages(self._caller, trace.arrival[self._rows], trace.end[self._rows])[0]
        self._source, self._target = trace.station[self._caller], trace.station[self._rows]
        edges = Counter(zip(self._source.tolist(), self._target.tolist(), strict=True))
        self._cut = _cut_edges(edges, np.bincount(trace.station), np.unique(trace.station[trace.caller == 0]).tolist())
        # The visits that make their station's calls in the model. They stand in for those at the end of a cut edge.
        self._calling = trace.outcome < ABANDONED
        for source, target in self._cut:
            self._calling[self._rows[(self._source == source) & (self._target == target)]] = False

    def calls(self, chosen: Bools) -> dict[str, Calls]:
        """By station, for these rows."""
        visits = np.bincount(self._trace.station[chosen & self._calling], minlength=len(self._names))
        made = np.flatnonzero(chosen[self._rows])
        return {
            self._names[code]: self._stages_of(code, made[self._source[made] == code], max(1, int(visits[code])))
            for code in np.unique(self._source[made]).tolist()
        }

    def _stages_of(self, source: int, made: Ints, visits: int) -> Calls:
        offset = self._trace.arrival[self._rows[made]] - self._trace.arrival[self._caller[made]]
        targets = self._target[made]
        own = {code: self._stage[made[targets == code]] for code in np.unique(targets).tolist()}

        def overlap(one: int, other: int) -> bool:
            return bool(max(np.isin(own[one], own[other]).mean(), np.isin(own[other], own[one]).mean()) > 0.5)

        groups: list[list[int]] = []
        for code in sorted(own, key=lambda code: offset[targets == code].mean()):
            if group := next((each for each in groups if any(overlap(code, other) for other in each)), None):
                group.append(code)
            else:
                groups.append([code])

        def branches(target: int) -> list[Call]:
            width = min(_WIDEST, round(len(own[target]) / len(np.unique(own[target]))))
            times = min(_MOST_TIMES, float(f"{len(own[target]) / visits / width:.6g}"))
            cut = (source, target) in self._cut
            return [Call(station=self._names[target], times=times, calls=() if cut else None)] * width

        return tuple(tuple(call for code in group for call in branches(code)) for group in groups)


def _cut_edges(edges: Counter[_Edge], visits: Ints, tops: list[int]) -> set[_Edge]:
    """Those that close a loop. In a graph with too many paths, every edge but the first into each station."""
    callees: dict[int, list[int]] = {}
    for (source, target), _ in edges.most_common():
        callees.setdefault(source, []).append(target)
    loops, repeats, seen = set[_Edge](), set[_Edge](), set[int]()

    def walk(path: tuple[int, ...]) -> None:
        seen.add(source := path[-1])
        for target in callees.get(source, ()):
            if target in seen:
                (loops if target in path else repeats).add((source, target))
            else:
                walk((*path, target))

    @cache
    def size(source: int) -> int:
        below = (
            math.ceil(edges[source, each] / visits[source]) * (1 if (source, each) in loops else size(each))
            for each in callees.get(source, ())
        )
        return 1 + sum(below)

    for top in sorted(tops, key=lambda code: -visits[code]):
        if top not in seen:
            walk((top,))
    return loops if max(map(size, tops)) <= _MOST_WRITTEN_OUT else loops | repeats
