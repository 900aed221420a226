"""Replay as a method: the logged jobs go through the engine, and what comes out is measured as a log is."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from pipeline.estimators.intervals import ALL, Intervals, arrival_intervals
from pipeline.estimators.merging import merged
from pipeline.estimators.observation import Observation
from pipeline.estimators.sums import WindowSums
from pipeline.estimators.tally import Cell, Tally, measure, tally
from pipeline.estimators.windows import window_sums
from pipeline.model.change import Change
from pipeline.model.network import Model
from pipeline.planning.run import Probe, Run
from pipeline.simulation.replay import replay
from pipeline.trace import MISSING, NEVER, Trace, concatenate, group_rows
from reports.figures import Prediction, Station
from reports.revision import Figures, revised

_QUICK_VISITS = 1_500_000
_VISITS_PER_CELL = 20_000
_MOST_AT_ONCE = 2_000_000
_FEWEST_VISITS = 10_000

_Measured = tuple[Tally, WindowSums | None, dict[tuple[int, int], Intervals], dict[tuple[int, int], Cell]]


def quick_share(log: Observation, model: Model) -> float:
    """The share of the log that a quick run of the changed model replays."""
    growth = sum(each.rate for each in model.arrivals) / sum(each.rate for each in log.model.arrivals)
    return min(1, max(_QUICK_VISITS / growth, _FEWEST_VISITS) / len(log.excerpt)) * log.excerpt.jobs / log.jobs


def replay_run(log: Observation, change: Change, probes: Sequence[Probe], *, seed: int, quick: bool) -> Run:
    model = change.apply(log.model)
    traces, spans = log.traces(), log.spans
    if quick and (share := quick_share(log, model)) < 1:
        sample, spans = log.sample(share * log.jobs / log.excerpt.jobs * len(log.excerpt))
        traces = iter([sample])
    # Patience that was stated did not come from these callers' waits, so those are not allowed to correct it.
    fresh = any("patience" in reading.facts.model_fields_set for reading in log.readings)
    total: _Measured = (Tally(log.names, {}, {}), None, {}, {})
    replayed = replay(traces, log.replayed_model, change, seed=seed, spans=spans.pairs, fresh_patience=fresh)
    for trace in _in_bulk(replayed, min(_VISITS_PER_CELL * len(log.summary.tally.visits), _MOST_AT_ONCE)):
        intervals = {} if quick else arrival_intervals(trace, spans, (MISSING, NEVER))
        total = merged(total, (tally(trace), window_sums(trace, log.grid), intervals, _cells(trace, probes)))
    counted, sums, intervals, cells = total

    servers = model.capacities(*log.grid.bounds) @ log.grid.seconds / log.grid.spans.seconds
    performance = counted.performance(spans.seconds, model, servers)
    station_code = {name: code for code, name in enumerate(log.names.stations)}

    def station(name: str, figures: Station, job_class: str | None) -> dict[str, float | None]:
        own = intervals.get((station_code[name], ALL if job_class is None else log.names.classes.index(job_class)))
        return {"arrival_scv": own.scv if own else None, "visits": None}

    prediction = Prediction(**dict(revised(performance, station)), method="replay")
    return Run(prediction, sums, _figures(cells, probes, model))


def _in_bulk(traces: Iterable[Trace], visits: int) -> Iterator[Trace]:
    """Measuring has a cost for each station and class, which larger traces spread."""
    held: list[Trace] = []
    for trace in traces:
        held.append(trace)
        if sum(map(len, held)) >= visits:
            yield concatenate(held)
            held = []
    if held:
        yield concatenate(held)


def probe_log(traces: Iterable[Trace], probes: Sequence[Probe], model: Model) -> list[dict[int, Figures]]:
    """The same figures by window as a replay gives, for what was logged."""
    cells: dict[tuple[int, int], Cell] = {}
    for trace in traces if probes else ():
        cells = merged(cells, _cells(trace, probes))
    return _figures(cells, probes, model)


def _cells(trace: Trace, probes: Sequence[Probe]) -> dict[tuple[int, int], Cell]:
    """By probe and slot."""
    cells = {}
    for number, probe in enumerate(probes):
        if probe.station is None:
            units, times, classes = np.arange(trace.jobs), trace.began, trace.job_class
        else:
            units = trace.rows_at(trace.names.stations.index(probe.station))
            times, classes = trace.arrival[units], trace.per_visit(trace.job_class)[units]
        if probe.job_class is not None:
            own = classes == trace.names.classes.index(probe.job_class)
            units, times = units[own], times[own]
        members, bounds = group_rows(probe.slots[probe.grid.index(times)].astype(np.int32), probe.slots.max() + 1)
        for slot in np.flatnonzero(np.diff(bounds)).tolist():
            chosen = units[members[bounds[slot] : bounds[slot + 1]]]
            cells[number, slot] = measure(trace, chosen, jobs=probe.station is None)
    return cells


def _figures(cells: dict[tuple[int, int], Cell], probes: Sequence[Probe], model: Model) -> list[dict[int, Figures]]:
    found: list[dict[int, Figures]] = []
    for number, probe in enumerate(probes):
        offered, wrap_up = np.full(probe.slots.max() + 1, np.nan), 0.0
        if probe.station:
            servers = model.capacities(*probe.grid.bounds)[list(model.stations).index(probe.station)]
            offered = np.bincount(probe.slots, np.where(probe.grid.whole, servers * probe.grid.seconds, np.nan))
            offered[np.isinf(offered) | (offered == 0)] = np.nan
            wrap_up = model.stations[probe.station].mean_wrap_up
        found.append(
            {
                slot: Station(
                    wait=cell.wait.stat(),
                    response=cell.response.stat(),
                    utilization=(cell.work + wrap_up * cell.service.count) / offered[slot],
                    abandoned_share=cell.share(cell.abandoned),
                    rejected_share=cell.share(cell.rejected),
                )
                for (owner, slot), cell in cells.items()
                if owner == number
            }
        )
    return found
