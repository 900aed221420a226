"""An open-network analyzer applied window by window, so that a quiet night never hides a peak."""

from collections.abc import Callable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, Protocol

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...estimators.tallies.probes import Probe, Run
from ...estimators.tallies.window_sums import COUNT, JOBS, RESPONSE, SERVED, WAIT, WORK, WindowSums
from ...model.network import Model
from ...model.offered_load import LoadLevels, per_stream
from ...model.overload import find_overload
from ...results import notices
from ...results.metrics import Prediction, Station
from ...results.traversal import Metrics, lost_share, metrics_of, revised
from .backlog import carry_backlog
from .mixture import mix

_CAP = 0.97  # A steady state is solved at this utilisation at most; the backlog accounts for the rest.
_GROUPS = 10  # Windows of like load share a solution.
_ONLY_IF_STEADY: dict[str, Any] = {"exact": False, "workload": None, "wait_bounds": None}


class Analyzer(Protocol):
    def __call__(self, model: Model, *, capacity: Floats | None = None) -> Prediction: ...


def _alike(busy: Floats, counts: Ints) -> Ints:
    """Number the windows so that those with the same servers, and like load where it is highest, agree."""
    watched = busy[np.argsort(-busy.max(axis=1))[:3]]
    depth, step = -np.log1p(-np.minimum(watched, _CAP)), 0.08
    limit = _GROUPS + 3 * np.unique(counts, axis=1).shape[1]
    while True:
        group = np.unique(np.vstack([counts, depth // step]), axis=1, return_inverse=True)[1].ravel()
        if group.max() < limit:
            return group
        step *= 1.3


class _Windows:
    """Each window's steady state, and how far the backlog moves each station's wait from it."""

    def __init__(self, model: Model, analyzer: Analyzer, load_levels: LoadLevels) -> None:
        # Pickup does not depend on the load, so it stays out of the steady states that the backlog stretches.
        self.pickup = np.array([station.pickup for station in model.stations.values()])
        model = model.with_stations({name: {"pickup": 0.0} for name, each in model.stations.items() if each.pickup})
        self.model, self.analyzer, self.load_levels = model, analyzer, load_levels
        self.seconds = load_levels.grid.seconds
        self.index = {name: code for code, name in enumerate(model.stations)}
        self.visits, self.work = per_stream(model)
        self.servers = model.capacities(*load_levels.grid.bounds)
        self.pool = model.pool_numbers
        self.load = model.pooled(self.work.T @ load_levels.levels)
        self.busy = self.load / np.maximum(self.servers, 1e-9)
        self.patient = np.array([not s.loses_jobs for s in model.stations.values()])
        self.scheduled = [name for name, station in model.stations.items() if station.schedule]
        self.counts = np.maximum(1, self.servers[[self.index[name] for name in self.scheduled]].round()).astype(int)
        self.group = _alike(self.busy, self.counts)
        groups = [self._solve(self.group == each) for each in range(self.group.max() + 1)]
        self.solved = [prediction for prediction, _ in groups]
        self.solved_at = np.array([busy for _, busy in groups]).T[:, self.group]

    def _solve(self, members: Bools) -> tuple[Prediction, Floats]:
        """The steady state of these windows, and the load per server at which it was found."""
        weight = (self.visits.sum(axis=1) @ self.load_levels.levels * self.seconds)[members] + 1e-12
        levels = np.maximum(np.average(self.load_levels.levels[:, members], axis=1, weights=weight), 1e-6)
        counts = self.counts[:, members.argmax()].tolist()
        model = self.model.with_stations({name: {"servers": n} for name, n in zip(self.scheduled, counts, strict=True)})
        busy = model.pooled(levels @ self.work) / [station.capacity for station in model.stations.values()]
        capped = min(1, _CAP / max(busy[self.patient].max(initial=0), _CAP))
        levels *= capped
        arrivals = tuple(each.scaled(level) for each, level in zip(model.arrivals, levels.tolist(), strict=True))
        return self.analyzer(model.model_copy(update={"arrivals": arrivals})), busy * capped

    def _each(self, metrics: Sequence[Metrics | None], read: Callable[[Any], float | None]) -> Floats:
        return np.array([(each and read(each)) or 0.0 for each in metrics])[self.group]

    @cached_property
    def extra(self) -> Floats:
        """By station and window: how much longer the wait is than in the steady state."""
        extra = np.zeros_like(self.load)
        for name, code in self.index.items():
            metrics = [each.stations[name] for each in self.solved]
            station = self.model.stations[name]
            if self.patient[code] and np.isfinite(self.servers[code]).all() and not station.rates:
                wait, busy = self._each(metrics, lambda f: f.wait.mean), self._each(metrics, lambda f: f.utilization)
                if station.slows_down:  # Its servers are busy for longer, or less long, than the work would take.
                    busy = self.solved_at[code]
                if not station.servers:  # What jobs lose by sharing the cores is their backlog.
                    wait = np.maximum(self._each(metrics, lambda f: f.service.mean) - self._held(code), 0)
                scale = wait * (1 - busy) / np.maximum(busy, 1e-300)
                load, servers, cyclic = self.load[code], self.servers[code], self.load_levels.cyclic
                extra[code] = carry_backlog(load, servers, scale, self.seconds, cyclic=cyclic) - wait
        return extra

    def _held(self, code: int) -> float:
        """The server time that a visit takes up under a long queue."""
        return float(self.work[:, code].sum() / max(self.visits[:, code].sum(), 1e-300))

    def arrivals(self, station: str | None, job_class: str | None) -> Floats:
        """Per window."""
        rates = self.visits[:, self.index[station]] if station else np.array([a.rate for a in self.model.arrivals])
        own = [job_class in (None, arrival.job_class) for arrival in self.model.arrivals]
        return np.asarray((rates * own) @ self.load_levels.levels * self.seconds)

    def means(self, station: str | None, job_class: str | None) -> tuple[list[Any], Floats, Floats, Floats]:
        """The steady figures per group, and per window the arrivals, those served, and their extra wait."""
        metrics = [metrics_of(each, station, job_class) for each in self.solved]
        came = self.arrivals(station, job_class)
        served = came * (1 - self._each(metrics, lost_share))
        return metrics, came, served, self._shares(station, job_class) @ self.extra

    def _shares(self, station: str | None, job_class: str | None) -> Floats:
        """How many times each station's wait counts in a visit's, or in a job's."""
        shares = np.zeros(len(self.index))
        if station:
            shares[self.index[station]] = 1
            return shares
        first = self.solved[0] if job_class is None else self.solved[0].classes[job_class]
        for name, each in first.stations.items():
            shares[self.index[name]] = (each.visits_per_job or 0) * self.model.stations[name].critical_share
        return shares

    @cached_property
    def _extra_wait(self) -> Floats:
        """With unlimited servers nobody waits, and a backlog slows the service."""
        return np.asarray(self.extra * [[bool(each.servers)] for each in self.model.stations.values()])

    def _busy_seconds(self, name: str, job_class: str | None) -> Floats:
        """Per window: the server time of the visits that are served."""
        metrics, came, served, _ = self.means(name, job_class)
        if (station := self.model.stations[name]).slows_down and station.servers:
            return served * self._each(metrics, lambda f: f.service.mean)
        own = [job_class in (None, arrival.job_class) for arrival in self.model.arrivals]
        work = (self.work[:, self.index[name]] * own) @ self.load_levels.levels * self.seconds
        return np.asarray(work * served / np.maximum(came, 1e-300))

    def pooled(self, station: str | None, job_class: str | None, chosen: Bools | bool = True) -> dict[str, Any]:
        """The figures of the chosen windows together."""
        metrics, came, served, extra = self.means(station, job_class)
        came, served = came * chosen, served * chosen
        if None in metrics or not came.sum():
            return {}
        seconds = float((self.seconds * chosen).sum())
        pickup = float(self._shares(station, job_class) @ self.pickup)
        waiting = [getattr(each, "wait_probability", None) for each in metrics]
        response = mix([each.response for each in metrics], [None] * len(metrics), self.group, served, extra, pickup)
        longer = self._shares(station, job_class) @ self._extra_wait
        wait = mix([each.wait for each in metrics], waiting, self.group, served, longer, pickup)
        update: dict[str, Any] = {"wait": wait, "response": response, "number_variance": None}
        if station and self.model.stations[station].slows_down:
            services = [each.service for each in metrics]
            update["service"] = mix(services, [None] * len(metrics), self.group, served, extra - longer, 0)
        update |= _ONLY_IF_STEADY if station else {"response_by_entry": {}}
        update["throughput"] = float(served.sum()) / seconds
        present = self._each(metrics, lambda f: f.mean_number) @ (self.seconds * chosen) + served @ extra
        present += came.sum() * pickup
        steady = all(self.patient) and response.mean is not None and station
        update["mean_number"] = update["throughput"] * response.mean if steady else max(0.0, float(present) / seconds)
        for key in ("abandoned_share", "rejected_share", *(["wait_probability"] if station else [])):
            update[key] = float(came @ self._each(metrics, attrgetter(key)) / came.sum())
        if station and pickup:
            update["wait_probability"] = 1.0
        if station and np.isfinite(capacity := (self.servers[self.index[station]] * chosen) @ self.seconds):
            members = [name for name, code in self.index.items() if self.pool[code] == self.pool[self.index[station]]]
            work = sum(float((self._busy_seconds(name, job_class) * chosen).sum()) for name in members)
            update["utilization"] = work / capacity if capacity else None
        return update

    def losses(self) -> Prediction | None:
        """Figures that hold the share of visits lost at each station, if any loses jobs."""
        if self.patient.all():
            return None
        return revised(self.solved[0], lambda name, _, job_class: self.pooled(name, job_class))

    def time_scale(self, station: str) -> float | None:
        """The typical one where the waiting is done. Swings longer than a window are the profile's, not bursts."""
        metrics, _, served, extra = self.means(station, None)
        scales = np.minimum(self._each(metrics, lambda f: f.time_scale), self.seconds.max())
        waited = served * np.maximum(self._each(metrics, lambda f: f.wait.mean) + extra, 0) * (scales > 0)
        return float(np.exp(waited @ np.log(np.maximum(scales, 1e-300)) / waited.sum())) if waited.sum() else None

    def sums(self) -> WindowSums:
        sums = np.zeros((len(self.index) + 1, len(self.group), 5))
        for name, code in [*self.index.items(), (None, JOBS)]:
            metrics, sums[code, :, COUNT], served, extra = self.means(name, None)
            sums[code, :, SERVED] = served
            longer = self._shares(name, None) @ self._extra_wait
            sums[code, :, WAIT] = served * np.maximum(self._each(metrics, lambda f: f.wait.mean) + longer, 0)
            sums[code, :, RESPONSE] = served * np.maximum(self._each(metrics, lambda f: f.response.mean) + extra, 0)
            sums[code][:, [WAIT, RESPONSE]] += served[:, None] * (self._shares(name, None) @ self.pickup)
        sums[:JOBS, :, WORK] = self.work.T @ self.load_levels.levels * self.seconds
        return WindowSums(self.load_levels.grid, sums)


def analyze_by_window(
    model: Model, analyzer: Analyzer, load_levels: LoadLevels, probes: Sequence[Probe], *, lasting: bool
) -> Run:
    """Unless the load is `lasting`, more work than capacity is a backlog that drains later, and no overload.

    A station in lasting overload is always busy. Neither it nor those behind it follow the profile, so they and
    the jobs that visit them are solved once, for the mean load.
    """
    windows, grid = _Windows(model, analyzer, load_levels), load_levels.grid
    capacity = model.mean_capacities(grid)
    overload = find_overload(model, capacity, windows.losses()) if lasting else None
    level = {*overload.stations, *overload.behind} if overload else set()
    steady = analyzer(model, capacity=capacity if overload else None)

    def pooled(station: str | None, job_class: str | None, chosen: Bools | bool = True) -> dict[str, Any]:
        visited = [station] if station else steady.classes.get(job_class or "", steady).stations
        if not level.isdisjoint(visited):
            return {}
        return windows.pooled(station, job_class, chosen)

    def station(name: str, metrics: Station, job_class: str | None) -> dict[str, Any]:
        return pooled(name, job_class) | ({} if name in level else {"time_scale": windows.time_scale(name)})

    prediction = revised(steady, station, lambda part, job_class: pooled(None, job_class))
    notes = (*prediction.notes, notices.BY_WINDOW(windows=len(grid)))
    notes += notices.AT_MEAN_LOAD.about(name for name in steady.stations if name in level and _has_a_wait(steady, name))
    probed: list[dict[int, Metrics]] = []
    for probe in probes:
        slots = probe.slots[probe.grid.index(grid.bounds[0])]
        found = {slot: pooled(probe.station, probe.job_class, slots == slot) for slot in np.unique(slots).tolist()}
        probed.append({slot: Station(**update) for slot, update in found.items() if update})
    sums = windows.sums()
    for name in level.difference(overload.stations) if overload else ():
        sums.sums[windows.index[name]] = _level_sums(steady.stations[name], grid.seconds)
    return Run(prediction.model_copy(update={"exact": False, "notes": notes}), sums, probed)


def _has_a_wait(prediction: Prediction, station: str) -> bool:
    """For any class, or for all together."""
    parts = (prediction, *prediction.classes.values())
    return any(part.stations[station].wait.mean for part in parts if station in part.stations)


def _level_sums(metrics: Station, seconds: Floats) -> Floats:
    """The sums, window by window, of a station whose figures are the same in all."""
    served = metrics.throughput or 0
    rates = np.zeros(5)
    rates[COUNT], rates[SERVED] = metrics.arrival_rate or 0, served
    for quantity, time in ((WAIT, metrics.wait), (RESPONSE, metrics.response), (WORK, metrics.service)):
        rates[quantity] = served * (time.mean or 0)
    return np.outer(seconds, rates)
