"""The parts of the result that show the system: its period, flows, course over time and each station's details."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..core.arrays import Floats
from ..core.intervals import Grid, round_width
from ..core.units import NS
from ..estimators.tallies.window_sums import COUNT, JOBS, RESPONSE, SERVED, WAIT, WORK, WindowSums
from ..model.chains import chains
from ..model.network import Model
from ..model.station import Station as ModelStation
from ..results.decisions import Scenario
from ..results.evidence import Flow, Period, Quantiles, Series, ServerGroup, StationDetail, Structure, Timeline
from ..results.metrics import Performance, Stat, Station
from ..results.traversal import P, revised
from ..validation.system import System
from ..validation.validator import Validator

if TYPE_CHECKING:
    from ..discovery.fitted_log import FittedLog

_STATIONS_SHOWN = 30
_TIMELINE_WINDOWS = 800
_FLOWS_SHOWN = 2000
_MOST_STATES = 5000
_SHARES = (*(np.arange(1, 50) / 50).tolist(), 0.99, 0.995, 0.999)

_Kind = Literal["route", "call", "held call"]


def most_loaded(performance: Performance) -> list[str]:
    """The stations that get details: the busiest, and those where jobs spend most time."""
    stations = performance.stations
    busiest = sorted(stations, key=lambda name: -(stations[name].utilization or 0))
    longest = sorted(stations, key=lambda name: -(stations[name].mean_number or 0))
    return list(dict.fromkeys(name for pair in zip(longest, busiest, strict=True) for name in pair))[:_STATIONS_SHOWN]


def period(log: "FittedLog") -> Period:
    intervals, profile = log.grid.intervals, log.profile
    starts, ends = profile.grid.bounds
    varying = profile.stationary is False
    return Period(
        start=intervals.start / NS,
        end=intervals.end / NS,
        observed=intervals.seconds,
        timezone=log.zone,
        gaps=(log.gaps.pairs / NS).tolist(),
        stationary=profile.stationary,
        busiest=(starts[profile.busiest] / NS, ends[profile.busiest] / NS) if varying else None,
        peak_to_mean=profile.peak_to_mean if varying else None,
    )


def flows(system: System, baseline: Performance) -> tuple[Flow, ...]:
    """The largest, in a large network. Between nested calls they run from caller to callee."""
    model, names = system.model, list(system.model.stations)
    rates: dict[tuple[str | None, str | None, _Kind], float] = defaultdict(float)

    def call(caller: str) -> _Kind:
        return "held call" if model.stations[caller].holds_for_calls else "call"

    for chain in chains(model):
        jobs = chain.rate or baseline.classes.get(chain.name or "", baseline).throughput or 0
        moving = jobs * chain.visits[chain.source] * chain.probability
        leaving = jobs * chain.visits - np.bincount(chain.source, moving, len(chain.station))
        at = [names[code] for code in chain.station.tolist()]
        for source, target, rate in zip(chain.source.tolist(), chain.target.tolist(), moving.tolist(), strict=True):
            rates[at[source], at[target], "route"] += rate
        for each in chain.calls:
            rates[at[each.caller], at[each.step], call(at[each.caller])] += jobs * chain.visits[each.step]
            leaving[each.step] = 0  # It returns to its caller.
        for name, entering, out in zip(at, (jobs * chain.entry).tolist(), leaving.tolist(), strict=True):
            rates[None, name, "route"] += entering
            rates[name, None, "route"] += out if out > 1e-6 * jobs else 0
    largest = sorted((edge for edge in rates if rates[edge] > 0), key=rates.__getitem__, reverse=True)
    return tuple(Flow(source=a, target=b, rate=rates[a, b, kind], kind=kind) for a, b, kind in largest[:_FLOWS_SHOWN])


def _short(values: Floats) -> tuple[float, ...]:
    return tuple(float(f"{value:.5g}") for value in values.tolist())


def timeline(system: System, shown: Performance, predicted: WindowSums | None) -> Timeline | None:
    """As measured; for a model, as predicted."""
    log, model = system.log, system.model
    if not (sums := log.summary.sums if log else predicted) or len(sums.grid) < 2:
        return None
    if len(sums.grid) > _TIMELINE_WINDOWS:
        width = round_width(sums.grid.intervals.seconds * NS / _TIMELINE_WINDOWS)
        sums = sums.on(Grid.over(sums.grid.intervals, width, model.timezone))
    grid, expected = sums.grid, None
    if log and predicted:
        finer = predicted.grid.width < grid.width
        expected = (
            predicted.on(grid).mean(WAIT) if finer else predicted.mean(WAIT)[:, predicted.grid.index(grid.bounds[0])]
        )
    rate = np.where(grid.whole, sums.rate(COUNT), np.nan)
    servers, wait, response = model.capacities(*grid.bounds), sums.mean(WAIT), sums.mean(RESPONSE)
    wrap_up = np.array([[each.mean_wrap_up if log else 0] for each in model.stations.values()])
    work = model.pooled(sums.rate(WORK)[:JOBS] + wrap_up * sums.rate(SERVED)[:JOBS])

    def series(row: int, name: str | None) -> Series:
        metrics = shown.stations[name] if name else shown
        known = {"wait": metrics.wait.mean is not None, "response": metrics.response.mean is not None}
        columns = {"arrival_rate": rate[row]}
        columns |= {key: values[row] for key, values in (("wait", wait), ("response", response)) if known[key]}
        if expected is not None and known["wait"]:
            columns["predicted_wait"] = expected[row]
        if name and shown.stations[name].utilization is not None:
            columns["utilization"] = work[row] / np.where(grid.whole & (servers[row] >= 0.5), servers[row], np.nan)
        if name and model.stations[name].schedule:
            columns["servers"] = servers[row]
        return Series(**{key: _short(values) for key, values in columns.items()})

    rows = {name: row for row, name in enumerate(model.stations)}
    jobs = series(JOBS, None)
    sampling = sums.sums[JOBS, :, COUNT].sum() / log.jobs if log else 1
    return Timeline(
        width=grid.width / NS,
        starts=(grid.starts / NS).tolist(),
        jobs=jobs,
        stations={name: series(rows[name], name) for name in most_loaded(shown)},
        population=_short(_users(log, grid)) if log and log.summary.load_test else (),
        weekly=tuple(_short(np.array(row) * sampling) for row in log.profile.weekly(log.zone)) if log else (),
    )


def _users(log: "FittedLog", grid: Grid) -> Floats:
    assert log.summary.load_test
    users, seconds = log.summary.load_test.users, log.summary.load_test.sums[:, 0]
    middles = (grid.edges[:-1] + grid.edges[1:]) / (2 * NS)
    active = users[np.searchsorted(np.cumsum(seconds), middles).clip(max=len(users) - 1)]
    return np.where(active >= 0, active, np.nan)


def _quantiles(stat: Stat, count: int | None) -> Quantiles | None:
    if stat.law is None:
        return None
    shares = [share for share in _SHARES if count is None or share <= 0.9 or (1 - share) * count >= 3]
    return Quantiles(share=tuple(shares), time=_short(np.array([stat.law.quantile(share) for share in shares])))


def details(system: System, shown: Performance) -> dict[str, StationDetail]:
    log, found = system.log, {}
    for name in most_loaded(shown):
        metrics, station = shown.stations[name], system.model.stations[name]
        detail = {key: _quantiles(getattr(metrics, key), metrics.visits) for key in ("wait", "service", "response")}
        extras = {
            "demand": metrics.service.mean and metrics.service.mean * (metrics.visits_per_job or 0),
            "mean_patience": station.patience and station.patience.mean,
            "mean_wrap_up": station.wrap_up and station.wrap_up.mean,
            "structure": structure_of(station),
        }
        found[name] = StationDetail.model_validate(
            detail | extras | (_from_log(log, name, system.model) if log else {})
        )
    return found


def structure_of(station: ModelStation) -> Structure | None:
    """None for one line before servers that are alike."""
    full = np.array([station.replica_sizes[0]], float)
    structure = Structure(
        replicas=station.replicas,
        dispatch=station.dispatch if station.replicas > 1 else None,
        slowdown=float(station.slowdowns(full)[0]) if station.slows_down and station.servers else None,
        cores=station.cores,
        groups={
            name: ServerGroup(servers=each.servers, speed=each.speed, skills=each.skills)
            for name, each in station.groups.items()
        },
        batch_size=station.batch.size if station.batch else None,
        timeout=station.timeout.after if station.timeout else None,
        attempts=station.retry.attempts if station.retry else None,
        scheduler=station.scheduler,
        units=station.units if station.scheduler else None,
        autoscale=station.autoscale.model_dump(mode="json") if station.autoscale else {},
    )
    return None if structure == Structure() else structure


def _from_log(log: "FittedLog", name: str, model: Model) -> dict[str, object]:
    code = log.names.stations.index(name)
    curves = log.summary.curves(code)
    found: dict[str, object] = {key: curve for key, curve in curves.items() if key != "arrival_idc"}
    if (states := log.states(code)) and len(states.time) <= _MOST_STATES:
        found["operational"] = states.metrics(model.stations[name].servers or 1)
    return found


def with_brief_schedules(system: System, performance: P) -> P:
    """A schedule stands once, and one that changes by the minute is given window by window."""
    if not any(station.schedule for station in performance.stations.values()):
        return performance

    def station(name: str, metrics: Station, job_class: str | None) -> dict[str, Any]:
        if job_class is not None or not metrics.schedule:
            return {"schedule": None}
        return {"schedule": system.log.brief_schedule(metrics.schedule) if system.log else metrics.schedule}

    return revised(performance, station)


def with_time_scales(baseline: Scenario, validator: Validator) -> Scenario:
    """Add the length of the bursts that cause each wait, if a method that was tested on the log could tell it."""
    tested = (run.prediction.stations for run in validator.baselines.values() if validator.system.log)
    telling = next((stations for stations in tested if any(each.time_scale for each in stations.values())), None)
    if not telling:
        return baseline

    def told(name: str, _: object, job_class: str | None) -> dict[str, object]:
        curve = {} if job_class else {"departure_idc": telling[name].departure_idc}  # To set beside the measured one.
        return {"time_scale": telling[name].time_scale, **curve}

    return revised(baseline, told)
