"""Replay as a method: the logged jobs go through the engine, and what comes out is measured as a log is."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ...core import draws
from ...core.arrays import Floats, Ints
from ...core.intervals import Grid, Intervals
from ...core.workers import Workers, on_one
from ...estimators.merging import merged
from ...estimators.tallies.interarrivals import ALL, Interarrivals, interarrivals_of
from ...estimators.tallies.probes import Probe, Run
from ...estimators.tallies.tally import Cell, Tally, measure, tally, worth_tallying
from ...estimators.tallies.window_sums import WindowSums
from ...estimators.tallies.windows import window_sums
from ...model.change import Change
from ...model.network import Model
from ...results.metrics import Prediction, Station
from ...results.traversal import Metrics, revised
from ...visits.trace import MISSING, NEVER, Names, Trace, concatenate
from .. import limits
from .jobs import Replay, can_be_cut, replay
from .kept_blocks import MOST_VISITS
from .side_by_side import ReplayPiece, side_by_side

_DRAWS = (300_000, 24)  # The visits to replay in all, and the most draws.
_QUICK_DRAWS = (40_000, 6)

_Cells = dict[tuple[int, str | None, int], Cell]  # By probe, station and slot.
_Measured = tuple[Tally, WindowSums | None, dict[tuple[int, int], Interarrivals], _Cells]


@dataclass(frozen=True)
class Recording:
    """Logged jobs, with what a replay must know of the system that served them."""

    pieces: Sequence[Callable[[], Iterator[Trace]]]  # Each loads some consecutive slices.
    intervals: Intervals  # Over which these jobs arrived.
    grid: Grid  # The windows of the whole log.
    names: Names
    visits: int  # About so many.
    cells: int  # The pairs of a station and a class that have visits.
    model: Model
    with_overtime: Model  # Inferred shifts stay open here wherever the log does not show them closed.
    fresh_patience: bool  # Patience was stated, so these callers' own waits say nothing of it.
    uncounted: Trace | None = None
    # By station, of a period cut from a longer log: the servers that old jobs held, and the share of work after it.
    edges: tuple[Floats, Floats] | None = None
    workers: Workers | None = None  # For a log beyond memory. Any other is replayed on the spot.
    counts: Sequence[Ints] = ()  # Of each piece, where they may be replayed side by side.


def predict(recording: Recording, change: Change, probes: Sequence[Probe], *, seed: int, quick: bool) -> Run:
    """What the recorded jobs would have met after the change. A quick run leaves out the SCVs of arrivals."""
    model, names, grid, intervals = change.apply(recording.model), recording.names, recording.grid, recording.intervals
    limits.require_few_users(model)
    limits.require_modest_growth(max(map(change.load_of, names.classes)), recording.visits)
    count, workers = _draws(recording, change, model, quick), recording.workers
    measure = partial(_measured, names, grid, intervals, recording.cells, model, probes, quick)
    in_order = partial(_in_order, recording, change, measure, seed, count)
    by_station = change.by_station(recording.model)
    if workers and recording.counts and count == 1 and can_be_cut(recording.with_overtime, by_station, names):
        begin = partial(
            Replay, model=recording.with_overtime, change=by_station, seed=seed, fresh_patience=recording.fresh_patience
        )
        total = side_by_side(list(map(ReplayPiece, recording.pieces, recording.counts)), begin, measure, workers)
    else:
        total = on_one(workers, in_order) if workers else in_order()
    counted, sums, interarrivals, cells = total
    seconds = count * intervals.seconds
    edge_work = _edge_work(recording, change, counted, seconds)
    performance = counted.performance(seconds, model, model.mean_capacities(grid), edge_work)
    station_code = {name: code for code, name in enumerate(names.stations)}

    def station(name: str, metrics: Station, job_class: str | None) -> dict[str, float | None]:
        own = interarrivals.get((station_code[name], ALL if job_class is None else names.classes.index(job_class)))
        return {"arrival_scv": own.scv if own else None, "visits": None}

    users = sum(each.size for each in model.populations) or None
    performance = revised(performance, station).model_copy(update={"population": users})
    prediction = Prediction(**dict(performance), method="replay")
    return Run(prediction, sums, _metrics(cells, probes, model))


def _in_order(
    recording: Recording, change: Change, measure: Callable[[Iterable[Trace]], _Measured], seed: int, count: int
) -> _Measured:
    """Piece after piece, `count` times. Only the tally is of all those draws."""
    pieces: Iterable[Trace] = (trace for load in recording.pieces for trace in load())
    if recording.visits <= MOST_VISITS:  # As it is whenever there are several draws.
        pieces = list(pieces)

    def replayed(own_seed: int) -> Iterator[Trace]:
        return replay(
            pieces, recording.with_overtime, change, seed=own_seed, intervals=recording.intervals.pairs,
            fresh_patience=recording.fresh_patience, uncounted=recording.uncounted,
        )  # fmt: skip

    counted, sums, interarrivals, cells = measure(replayed(seed))
    for draw in range(1, count):
        counted = sum(map(tally, _in_bulk(replayed(draws.key(seed, "draw", draw)), recording.cells)), counted)
    return counted, sums, interarrivals, cells


def _measured(
    names: Names, grid: Grid, intervals: Intervals, cells: int, model: Model, probes: Sequence[Probe], quick: bool,
    traces: Iterable[Trace],
) -> _Measured:  # fmt: skip
    total: _Measured = (Tally(names, {}, {}), None, {}, {})
    for trace in _in_bulk(traces, cells):
        interarrivals = {} if quick else interarrivals_of(trace, intervals, (MISSING, NEVER))
        total = merged(total, (tally(trace), window_sums(trace, grid), interarrivals, _cells(trace, probes, model)))
    return total


def _edge_work(recording: Recording, change: Change, counted: Tally, seconds: float) -> Floats | None:
    """The edges are the log's. Were a backlog left out as work after the period, no utilisation could pass 1."""
    if recording.edges is None:
        return None
    (held, late), stations = recording.edges, recording.names.stations
    speed = np.array([change.speed_at(name, recording.model) for name in stations])
    return np.asarray(held * seconds / speed - late * [counted.at(code).work for code in range(len(stations))])


def _draws(recording: Recording, change: Change, model: Model, quick: bool) -> int:
    """Where chance has a part in a replay, a short log is replayed several times, and the figures are of them all.

    Those by window stay the first draw's, since they are to show what one period may look like.
    """
    at_random = any(each.retry or (each.replicas > 1 and each.dispatch == "random") for each in model.stations.values())
    if change.load == 1 and not at_random and not model.populations:
        return 1
    visits, most = _QUICK_DRAWS if quick else _DRAWS
    growth = max(1.0, *(change.load_of(name) for name in recording.names.classes))
    return int(np.clip(visits / growth / recording.visits, 1, most))


def _in_bulk(traces: Iterable[Trace], cells: int) -> Iterator[Trace]:
    held: list[Trace] = []
    for trace in traces:
        held.append(trace)
        if sum(map(len, held)) >= worth_tallying(cells):
            yield concatenate(held)
            held = []
    if held:
        yield concatenate(held)


def probe_log(
    pieces: Sequence[Callable[[], Iterator[Trace]]], probes: Sequence[Probe], model: Model, workers: Workers | None
) -> list[dict[int, Metrics]]:
    """The same figures by window as a replay gives, for what was logged."""

    def of_piece(load: Callable[[], Iterator[Trace]]) -> _Cells:
        return reduce(merged, (_cells(trace, probes, model) for trace in load()), {})

    each = workers.map if workers else map
    return _metrics(reduce(merged, each(of_piece, pieces if probes else ()), {}), probes, model)


def _cells(trace: Trace, probes: Sequence[Probe], model: Model) -> _Cells:
    """A probe of a pooled station takes in the pool's other stations, for their work."""
    cells: _Cells = {}
    pool_of: dict[str | None, Sequence[str | None]] = {name: own for own in model.pools.values() for name in own}
    places = [
        (n, probe, name) for n, probe in enumerate(probes) for name in pool_of.get(probe.station, [probe.station])
    ]
    for number, probe, name in places:
        if name is None:
            units, times, classes = np.arange(trace.jobs), trace.began, trace.job_class
        else:
            units = trace.rows_at(trace.names.stations.index(name))
            times, classes = trace.arrival[units], trace.per_visit(trace.job_class)[units]
        if probe.job_class is not None:
            own = classes == trace.names.classes.index(probe.job_class)
            units, times = units[own], times[own]
        by_slot = measure(trace, probe.slots[probe.grid.index(times)], units, jobs=name is None)
        cells |= {(number, name, slot): cell for slot, cell in by_slot.items()}
    return cells


def _metrics(cells: _Cells, probes: Sequence[Probe], model: Model) -> list[dict[int, Metrics]]:
    found: list[dict[int, Metrics]] = []
    for number, probe in enumerate(probes):
        offered, busy = np.full(probe.slots.max() + 1, np.nan), dict[int, float]()
        if probe.station:
            servers = model.capacities(*probe.grid.bounds)[list(model.stations).index(probe.station)]
            offered = np.bincount(probe.slots, np.where(probe.grid.whole, servers * probe.grid.seconds, np.nan))
            offered[np.isinf(offered) | (offered == 0)] = np.nan
        own = {(name, slot): cell for (owner, name, slot), cell in cells.items() if owner == number}
        for (name, slot), cell in own.items():
            wrap_up = model.stations[name].mean_wrap_up if name else 0.0
            busy[slot] = busy.get(slot, 0.0) + cell.work + wrap_up * cell.service.count
        found.append({slot: _window(own.get((probe.station, slot)), busy[slot] / offered[slot]) for slot in busy})
    return found


def _window(cell: Cell | None, utilization: float) -> Station:
    if cell is None:
        return Station(utilization=utilization)
    return Station(
        wait=cell.wait.stat(),
        response=cell.response.stat(),
        utilization=utilization,
        abandoned_share=cell.share(cell.abandoned),
        rejected_share=cell.share(cell.rejected),
        **cell.bands.metrics(),
    )
