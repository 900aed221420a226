"""A model's jobs, drawn whole and run through the engine."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...core import draws, timetable
from ...core.arrays import Ints
from ...core.errors import InputError
from ...core.units import NS
from ...model.chains import Chain, chains, cpu_shares, holding_times
from ...model.network import Model
from ...model.station import Station
from ...visits.trace import Names, Trace, rows_of_jobs
from ..clock import own_span
from ..engine import layout
from ..engine.attempts import Attempts
from ..engine.layout import Records
from ..engine.records import blank, joined, rank_of, split_work
from ..engine.resumable import END_OF_TIME, Engine, block_size
from ..engine.tables import is_plain
from ..limits import require_countable, require_few_users
from . import offspring
from .bursts import drawable
from .call_trees import CallTrees
from .streams import Stream


def timetables(model: Model) -> list[dict[str, float]]:
    """The schedules and profiles that change at all."""
    tables = [*(each.schedule for each in model.stations.values()), *(each.profile for each in model.arrivals)]
    return [table for table in tables if table and len(table) > 1]


def dated_span(model: Model) -> tuple[int, int] | None:
    """The time that the model's dated profiles cover or, without any, its dated schedules."""
    dated = [table for table in timetables(model) if timetable.period(table) is None]
    profiles = [each.profile for each in model.arrivals if each.profile and each.profile in dated]
    intervals = [own_span(table, model.timezone) for table in profiles or dated]
    return (min(start for start, _ in intervals), max(end for _, end in intervals)) if intervals else None


class Workload:
    """Draws the routes and times of a model's jobs. The steps of all its chains are numbered in one row."""

    def __init__(self, model: Model, patience: Mapping[tuple[str, str | None], float] | None = None) -> None:
        """`patience` is a constant one, in seconds, for some pairs of a station and a class."""
        require_few_users(model)
        self.model, self.chains = model, chains(model)
        self.names = Names(tuple(model.stations), tuple(chain.name for chain in self.chains))
        self.offsets = np.cumsum([0, *(len(chain.station) for chain in self.chains)])
        self.job_rates = np.array([self._job_rate(chain) for chain in self.chains])
        self.job_lengths = np.array([chain.visits.sum() for chain in self.chains])
        self.visit_rate = float(self.job_rates @ self.job_lengths)
        require_countable(self.visit_rate)
        stations = list(model.stations.values())
        self._multiplier = np.array([each.multiplier for each in stations], float)
        self._service = draws.Laws([service for chain in self.chains for service in chain.service])
        self._cpu_share = np.array([share for chain in self.chains for share in cpu_shares(model, chain)])
        self._wrap_up = draws.Laws([each.wrap_up for each in stations])
        self._patience = draws.Laws([each.patience for each in stations], layout.LONGEST)
        self.kind = layout.PLAIN_STEP if is_plain(model) else layout.STEP
        self._template = joined([self._steps(code, chain) for code, chain in enumerate(self.chains)])
        for (name, job_class), seconds in (patience or {}).items():
            own = self._template["station"] == self.names.stations.index(name)
            own &= self._template["job_class"] == self.names.classes.index(job_class)
            self._template["patience"][own] = min(seconds * NS, layout.LONGEST)
        self._trees = CallTrees(model, self.chains) if model.has_calls else None
        if self._trees:
            self._template = self._trees.linked(self._template)
        placed = list(zip(self.chains, self.offsets, strict=False))
        source = np.concatenate([chain.source + offset for chain, offset in placed])
        order = np.argsort(source, kind="stable")
        self._edges = np.searchsorted(source[order], np.arange(self.offsets[-1] + 1))
        self._target = np.concatenate([chain.target + offset for chain, offset in placed])[order]
        added = np.append(0, np.cumsum(np.concatenate([chain.probability for chain in self.chains])[order]))
        self._reach = added[1:] - added[self._edges[source[order]]]

    def _job_rate(self, chain: Chain) -> float:
        """Jobs a second; for a population, the asymptotic bound on them."""
        if chain.population is None:
            return chain.rate
        stations = self.model.stations.values()
        demand = chain.by_station(chain.visits * chain.mean_service, len(stations))
        transit = chain.by_station(chain.visits, len(stations)) @ [each.transit + each.pickup for each in stations]
        cycle = demand.sum() + transit + chain.population.think.mean
        if cycle <= 0:
            raise InputError(f'The jobs of "{chain.name}" take no time at all. Give it a think time.')
        fastest = [each.speeds(len(each.rates)).max() if each.rates else each.capacity for each in stations]
        held = self.model.pooled(chain.by_station(chain.visits * holding_times(self.model, chain), len(stations)))
        plain = np.array([not (each.batch or each.groups) for each in stations])
        return float(1 / max(cycle / chain.population.size, (np.where(plain, demand, held) / fastest).max()))

    def _steps(self, code: int, chain: Chain) -> Records:
        steps, stations = blank(len(chain.station), self.kind), list(self.model.stations.values())
        steps["station"], steps["job_class"], steps["population"] = chain.station, code, -1
        if chain.population:
            steps["population"] = self.model.populations.index(chain.population)
        steps["priority"] = chain.priority
        steps["rank"] = rank_of(steps["priority"] + [stations[index].priority for index in chain.station.tolist()])
        steps["gap"] = np.array([round(each.transit * NS) for each in stations])[chain.station]
        steps["patience"], steps["blockers"], steps["follower"], steps["processors"] = layout.LONGEST, 1, 1, 1
        return steps

    def _routed(self, entries: Ints, key: int) -> tuple[Ints, Ints, Ints | None]:
        """The steps of each job, where each job's begin, and, if jobs are created or combined, the step before each."""
        routes = offspring.Routes(self._edges, self._target, self._reach)
        if (self._multiplier != 1).any():
            station = np.concatenate([chain.station for chain in self.chains])
            return offspring.grown(entries, routes, station, self._multiplier, key)
        first = np.empty(len(entries) + 1, np.int64)
        steps = np.empty(int(1.2 * len(entries) * min(self.job_lengths.max(), 64)) + 64, np.int32)
        while not draws.walk(entries, *routes, key, steps, first):
            steps = np.empty(2 * len(steps), np.int32)
        return steps[: first[-1]], first, None

    def jobs(self, entries: Ints, key: int) -> tuple[Records, Ints]:
        """Jobs that enter at these steps, and their first rows. They have no arrival time yet."""
        steps, first, parent = self._routed(entries, key)
        rows, blocks = steps, None
        if self._trees:
            blocks, rows = rows_of_jobs(self._trees.first, steps.astype(np.int64))
            first, steps = blocks[first], self._trees.step[rows]
        visits, positions = self._template.take(rows), np.arange(len(steps))
        visits["work"] = self._service.draw(steps, draws.key(key, "service"), positions)
        if self._trees:
            skipped = draws.uniforms(draws.key(key, "call"), positions) > self._trees.chance[rows]
            visits["work"][visits["inner"]] = 0
            visits["outcome"][skipped], visits["gap"][skipped] = layout.SKIPPED, 0
        for code, station in enumerate(self.model.stations.values()):
            if station.scheduler:
                _size(visits, np.flatnonzero(visits["station"] == code), station, draws.key(key, "width"))
        if (self._cpu_share != 1).any():
            split_work(visits, self._cpu_share[steps])
        if self._wrap_up.given:
            visits["wrap_up"] = self._wrap_up.draw(visits["station"], draws.key(key, "wrap_up"), positions)
        if self._patience.given:
            drawn = self._patience.draw(visits["station"], draws.key(key, "patience"), positions)
            visits["patience"] = np.minimum(visits["patience"], drawn)
        if parent is not None:
            bounds = np.arange(len(steps) + 1) if blocks is None else blocks
            offspring.link(visits, bounds, parent, visits["population"][bounds[:-1]] < 0)
        visits["length"][first[:-1]] = np.diff(first)
        visits["follower"][first[1:] - 1] = 0
        return visits, first[:-1]


def _size(visits: Records, rows: Ints, station: Station, key: int) -> None:
    """Give these visits their widths and their time requests."""
    visits["requested"][rows] = np.minimum(visits["work"][rows] * float(station.time_requests or 1), layout.LONGEST)
    if station.widths:
        reach = np.cumsum(list(station.widths.values()))
        drawn = np.searchsorted(reach[:-1], reach[-1] * draws.uniforms(key, rows))
        visits["processors"][rows] = np.array(list(station.widths))[drawn]


class Run:
    """One run of a model from empty queues at `start`."""

    def __init__(self, workload: Workload, key: int, start: int, block: int | None = None) -> None:
        model = workload.model
        self._workload, self._key, self._start = workload, key, start
        self._block = block or block_size(workload.names)
        self._blocks = 0
        columns = ["priority"] if any(chain.priority for chain in workload.chains) else []
        if any(each.scheduler for each in model.stations.values()):
            columns.append("requested")
        self._engine = Engine(
            model, workload.names, workload.kind, start=start, key=key, columns=columns, most_held=np.inf
        )
        self._attempts = Attempts(model, workload.names, key)
        self._streams = [
            (Stream(drawable(arrival), start, model.timezone, draws.key(key, "stream", code, number)), offset + step)
            for code, (chain, offset) in enumerate(zip(workload.chains, workload.offsets, strict=False))
            for number, (arrival, step) in enumerate(zip(chain.streams, chain.stream_steps, strict=False))
        ]

    def __len__(self) -> int:
        """The steps that are under way, or held back behind one that is."""
        return len(self._engine)

    def traces(self, end: int, jobs: float = np.inf) -> Iterator[Trace]:
        """Consecutive pieces with the jobs that begin before `end`, but no more than `jobs` of them."""
        left = jobs
        for trace in self._finished(min(end, END_OF_TIME), jobs):
            wanted = int(min(left, int(np.searchsorted(trace.began, end))))
            if wanted:
                yield trace if wanted == trace.jobs else trace.take(np.arange(wanted))
            if (left := left - wanted) == 0:
                return

    def _finished(self, end: int, jobs: float) -> Iterator[Trace]:
        engine, horizon, held = self._engine, self._start, 0
        users = sum(each.size for each in self._workload.model.populations)
        attempts = max(each.retry.attempts if each.retry else 1 for each in self._workload.model.stations.values())
        most_at_once = 10 * attempts * (self._block + users * self._workload.job_lengths.max())
        while engine.now < end and (jobs > 0 or users):
            parts = []
            if engine.now >= horizon:
                # A block keeps pace with a backlog, which is copied along with it. Only streams can build one up.
                backlog = len(engine) // (2 if users else 1) if self._streams else 0
                visits = max(self._block, backlog)
                horizon = min(end, horizon + max(1, int(visits / self._workload.visit_rate * NS)))
                arrivals, count = self._arrivals(horizon, jobs)
                parts, jobs = [arrivals], jobs - count
            before = engine.now
            yield engine.advance(self._attempts.added_to(joined([engine.no_jobs, *parts, *self._users()])), horizon)
            self._blocks += 1
            if engine.now > before:
                held = len(engine)
            elif len(engine) > 2 * held + most_at_once:
                raise InputError("Users who are turned away try again at once, so no time passes. Give a think time.")
        yield from engine.drain()

    def _arrivals(self, horizon: int, most: float) -> tuple[Records, int]:
        if not self._streams:
            return self._engine.no_jobs, 0
        each = [stream.until(horizon) for stream, _ in self._streams]
        times = np.concatenate(each)
        entries = np.repeat([step for _, step in self._streams], [len(part) for part in each])
        order = np.argsort(times, kind="stable")[: int(min(most, len(times)))]
        visits, heads = self._workload.jobs(entries[order], draws.key(self._key, "open", self._blocks))
        visits["arrival"][heads], visits["state"][heads], visits["gap"][heads] = times[order], layout.NEW, 0
        return visits, len(heads)

    def _users(self) -> Iterator[Records]:
        """Fill up each population's pool of jobs. In the first block, its users all begin by thinking."""
        workload = self._workload
        closed = [(code, chain, chain.population) for code, chain in enumerate(workload.chains) if chain.population]
        for (code, chain, population), left in zip(closed, self._engine.pooled(), strict=True):
            users = 0 if self._blocks else population.size
            share = max(workload.job_rates[code] / workload.visit_rate, 0.05 / len(closed) / workload.job_lengths[code])
            count = users + max(0, int(max(self._block, len(self._engine) // 2) * share) + 2 - left)
            key = draws.key(self._key, "closed", code, self._blocks)
            visits, heads = workload.jobs(np.full(count, workload.offsets[code] + chain.stream_steps[0]), key)
            positions = np.arange(count)
            think = draws.Laws([population.think]).draw(np.zeros_like(positions), draws.key(key, "think"), positions)
            visits["gap"][heads], visits["state"][heads] = think, layout.POOLED
            if population.think.scv < 1:  # Users of regular habits would otherwise all come at once.
                think = (think * draws.uniforms(draws.key(key, "phase"), positions)).astype(np.int64)
            starting = heads[:users]
            visits["arrival"][starting], visits["gap"][starting] = self._start, think[:users]
            visits["state"][starting] = layout.STARTING
            yield visits
