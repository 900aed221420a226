"""The load on each station, window by window."""

from dataclasses import dataclass

import numpy as np

from ..core import timetable
from ..core.arrays import Floats
from ..core.intervals import Grid, Intervals, round_width
from ..core.units import HOUR, NS
from .chains import chains, holding_times, offered_work, solve_flow
from .network import Model
from .skills import skill_shortage

_MOST_WINDOWS = 800


@dataclass(frozen=True)
class LoadLevels:
    grid: Grid
    levels: Floats  # By stream and window: the rate as a multiple of the stream's mean.
    cyclic: bool = False  # The last window's backlog meets the first.


def load_levels_of(model: Model) -> LoadLevels | None:
    """The windows of a model's own timetables: one day or week of them, or the stretch that dated ones cover."""
    tables = [
        each for each in (*(a.profile for a in model.arrivals), *(s.schedule for s in model.stations.values())) if each
    ]
    if not any(len(table) > 1 for table in tables) or model.populations:
        return None
    zone = model.timezone
    dated = sorted({timetable.instant(key, zone) for table in tables if not timetable.period(table) for key in table})
    if len(dated) > 1:
        start, end = dated[0], dated[-1]
        width = round_width(max(float(np.median(np.diff(dated))) * 0.999, (end - start) / _MOST_WINDOWS))
    else:
        start = timetable.instant("2026-01-05", zone)  # A Monday.
        end = start + max(timetable.period(table) or 0 for table in tables) * NS
        hourly = all(place[1] % HOUR == 0 for table in tables for key in table if (place := timetable.clock(key)))
        width = HOUR * NS // (1 if hourly else 4)
    grid = Grid.over(Intervals.of([(start, end)]), width, zone)
    levels = np.ones((len(model.arrivals), len(grid)))
    for row, arrival in zip(levels, model.arrivals, strict=True):
        if arrival.profile:
            row[:] = timetable.means(arrival.profile, *grid.bounds, zone)
            row /= np.average(row, weights=grid.seconds) or 1
    return LoadLevels(grid, levels, cyclic=len(dated) < 2)


def per_stream(model: Model) -> tuple[Floats, Floats]:
    """The visits, and the server time, that each stream brings each station a second."""
    stations = list(model.stations.values())
    multiplier = np.array([station.multiplier for station in stations])
    visits, work = np.zeros((2, len(model.arrivals), len(stations)))
    for chain in chains(model):
        rows = [row for row, arrival in enumerate(model.arrivals) if arrival.job_class == chain.name]
        if not rows:
            continue
        share, held = chain.probability * multiplier[chain.station[chain.source]], holding_times(model, chain)
        flows = np.zeros((len(chain.station), len(rows)))
        flows[chain.stream_steps, np.arange(len(rows))] = 1
        flows = (
            chain.visits[:, None]
            if len(rows) == 1
            else chain.with_calls(solve_flow(chain.source, chain.target, share, flows))
        )
        for row, flow in zip(rows, flows.T, strict=True):
            visits[row] = chain.by_station(flow * model.arrivals[row].rate, len(stations))
            work[row] = chain.by_station(flow * model.arrivals[row].rate * held, len(stations))
    return visits, work


def offered_loads(model: Model, load_levels: LoadLevels | None) -> tuple[dict[str, float], dict[str, float]]:
    """The work that open streams offer each server of a station's pool: overall, and in the busiest window."""
    if load_levels is None:
        mean = peak = (
            offered_work(model) * skill_shortage(model) / [station.capacity for station in model.stations.values()]
        )
    else:
        load, servers, seconds = (
            model.pooled(per_stream(model)[1].T @ load_levels.levels) * skill_shortage(model)[:, None],
            model.capacities(*load_levels.grid.bounds),
            load_levels.grid.seconds,
        )
        mean = load @ seconds / np.maximum(servers @ seconds, 1e-9)
        peak = load_levels.grid.peak(load, servers, model.timezone)
    return dict(zip(model.stations, mean.tolist(), strict=True)), dict(zip(model.stations, peak.tolist(), strict=True))
