"""A batch scheduler and an autoscaler in plain Python, which share no code with the engine. Times are seconds."""

import math
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from queuecast.pipeline.core.units import NS
from tests.simulation.systems import written

EPOCH = 1_767_571_200  # Monday 5 January 2026.


@dataclass(eq=False)
class Job:
    arrival: float
    run: float
    width: int = 1
    requested: float = 0
    priority: int = 0
    start: float | None = None
    server: str | None = None

    @property
    def end(self):
        return self.start + self.run


def mean_wait(jobs):
    return np.mean([job.start - job.arrival for job in jobs])


def batch_jobs(count, servers, load, seed, widest=None):
    """Whole seconds, so that much happens at once. Some jobs come together, and a few outrun their request."""
    rng = np.random.default_rng(seed)
    width = 2 ** rng.integers(0, int(math.log2(widest or servers)) + 1, count)
    width = np.where(rng.random(count) < 0.3, rng.integers(1, width + 1), width)
    run = np.ceil(np.minimum(rng.lognormal(6.5, 1.3, count), 36_000))
    requested = np.ceil(run * rng.choice([0.9, 1.2, 2, 5], count, p=[0.03, 0.27, 0.4, 0.3]) / 60) * 60
    gaps = rng.exponential(1, count) * (rng.random(count) < 0.8)
    arrival = np.round(np.cumsum(gaps) / gaps.sum() * (width @ run) / servers / load)
    columns = (arrival, run, width, requested, rng.integers(0, 3, count))
    return [Job(*each) for each in zip(*(column.tolist() for column in columns), strict=True)]


def scheduled(jobs, servers, rule, *, ranked=False):
    """After all that happens at an instant, it starts one job at a time, and looks at everything afresh."""
    jobs, waiting, running, came = [replace(job) for job in jobs], [], [], 0

    def next_to_start(now):
        free = servers - sum(job.width for job in running)
        if waiting[0].width <= free:
            return waiting[0]
        fitting = [job for job in waiting if job.width <= free]
        if rule != "easy" or not fitting:
            return fitting[0] if fitting and rule == "first_fit" else None

        def free_at(time):
            return free + sum(job.width for job in running if job.start + job.requested <= time)

        ends = sorted(max(now, job.start + job.requested) for job in running)
        shadow = next(time for time in ends if free_at(time) >= waiting[0].width)
        extra = free_at(shadow) - waiting[0].width
        return next((job for job in fitting if now + job.requested <= shadow or job.width <= extra), None)

    while came < len(jobs) or waiting:
        now = min([job.end for job in running] + [job.arrival for job in jobs[came : came + 1]])
        running = [job for job in running if job.end > now]
        while came < len(jobs) and jobs[came].arrival == now:
            waiting.append(jobs[came])
            came += 1
        waiting.sort(key=lambda job: -job.priority * ranked)
        while waiting and (job := next_to_start(now)):
            job.start = now
            waiting.remove(job)
            running.append(job)
    return jobs


def daily_jobs(count, rate, run, seed):
    """Poisson arrivals whose rate swings by 70% over a day, to the millisecond."""
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.exponential(1 / (1.7 * rate), 3 * count))
    times = times[rng.random(len(times)) * 1.7 < 1 + 0.7 * np.sin(2 * np.pi * times / 86_400)][:count]
    runs = rng.lognormal(math.log(run) - 0.32, 0.8, len(times))
    return [Job(*each) for each in zip(times.round(3).tolist(), (runs.round(3) + 0.001).tolist(), strict=True)]


@dataclass(eq=False)
class Server:
    name: str
    free_from: float
    used: bool = False
    ready: bool = False
    leaving: bool = False


USUAL = {"min": 1, "period": 15, "offset": 0, "startup": 0, "idle": 300, "reserve": 0, "target": None}
USUAL |= {"jobs_per_server": 1, "single_use": False, "pick": "last_used"}


def autoscaled(jobs, settings, *, startup_spread=0.0):
    """The jobs, and the mean number of servers from the first arrival to the last end.

    It follows each server by name, and makes every decision, needed or not. `startup_spread` is a lognormal's sigma.
    """
    rule, rng = USUAL | settings, np.random.default_rng(0)
    jobs, waiting, wishes = [replace(job) for job in jobs], [], []
    now, period = jobs[0].arrival, rule["period"]
    first = min(max(rule["min"], rule["reserve"]), rule["max"])
    fleet = [Server(f"w{number}", -math.inf, ready=True) for number in range(first)]
    tick = math.ceil((now - rule["offset"]) / period) * period + rule["offset"] if period else math.inf
    came, named, paid, used = 0, first, 0.0, 0.0

    def idle():
        return sorted((each for each in fleet if each.ready and each.free_from <= now), key=lambda each: each.free_from)

    def busy():
        return [each for each in fleet if each.ready and each.free_from > now]

    def settle():
        for each in list(fleet):
            each.ready |= each.free_from <= now
            if each.free_from <= now and each.used and rule["single_use"]:
                fleet.remove(each)
        while (leaving := [each for each in fleet if each.leaving]) and idle():
            if not idle()[0].leaving:  # Whichever server is free first goes in its place.
                leaving[0].leaving = False
            fleet.remove(idle()[0])
        while waiting and idle():
            job, server = waiting.pop(0), idle()[-1 if rule["pick"] == "last_used" else 0]
            job.start, job.server = now, server.name
            server.free_from, server.used = job.end, True

    def order(count):
        nonlocal named
        for _ in range(count):
            delay = rule["startup"] * rng.lognormal(-(startup_spread**2) / 2, startup_spread)
            fleet.append(Server(f"w{named}", now + delay))
            named += 1

    def by_queue():
        for each in idle():
            spare = len(idle()) > rule["reserve"] and len(idle()) + len(busy()) > rule["min"]
            if spare and each.free_from + rule["idle"] <= now:
                fleet.remove(each)
        wanted = len(busy()) + math.ceil(len(waiting) / rule["jobs_per_server"]) + rule["reserve"]
        order(min(max(wanted, rule["min"]), rule["max"]) - len(fleet))

    def by_utilization():
        """As Kubernetes documents it: a ratio over the ready pods, taken again with the others at 0 if it is up."""
        staying = [each for each in fleet if not each.leaving]
        ready, demand = sum(each.ready for each in staying), used / period / rule["target"] + rule["reserve"]
        ratio = demand / ready if demand <= ready else max(1, demand / len(staying))
        wish = len(staying) if abs(ratio - 1) <= 0.1 + 1e-9 else math.ceil(demand - 1e-9)
        wish = max(rule["min"], min(wish, rule["max"], max(2 * len(staying), len(staying) + 4)))
        wishes[:] = [*((time, count) for time, count in wishes if time > now - rule["idle"]), (now, wish)]
        order(wish - len(staying))
        keep = max(count for _, count in wishes)
        newest_first = staying[::-1]
        for each in sorted(newest_first, key=lambda each: each.ready)[: max(0, len(staying) - keep)]:
            each.leaving = each.ready
            if not each.ready:
                fleet.remove(each)

    while came < len(jobs) or waiting or busy():
        times = [tick, *(job.arrival for job in jobs[came : came + 1]), *(each.free_from for each in fleet)]
        times += [] if period else [each.free_from + rule["idle"] for each in idle()]
        then = min(time for time in times if time > now) if came else now
        paid, used, now = paid + len(fleet) * (then - now), used + len(busy()) * (then - now), then
        while came < len(jobs) and jobs[came].arrival <= now:
            waiting.append(jobs[came])
            came += 1
        settle()
        if now == tick or not period:
            (by_utilization if rule["target"] else by_queue)()
            tick, used = tick + period, 0.0
            settle()
    return jobs, paid / (now - jobs[0].arrival)


def as_trace(jobs):
    log = written([[("a", job.arrival, job.start, job.end)] for job in jobs])
    columns = {name: np.array([float(getattr(job, key)) for job in jobs]) for name, key in _COLUMNS.items()}
    return replace(log, **columns | {"requested": np.rint(columns["requested"] * NS).astype(np.int64)})


_COLUMNS = {"processors": "width", "requested": "requested", "priority": "priority"}


def as_table(jobs, *columns):
    """With these of "processors", "requested", "priority" and "server"."""
    times = {key: [round((EPOCH + getattr(job, key)) * 1000) for job in jobs] for key in ("arrival", "start", "end")}
    table = pl.DataFrame(times).cast(pl.Datetime("ms", "UTC"))
    more = {name: [getattr(job, _COLUMNS.get(name, name)) for job in jobs] for name in columns}
    if "requested" in more:
        more["requested"] = [f"{seconds}s" for seconds in more["requested"]]
    names = {"job": [f"j{number}" for number in range(len(jobs))], "station": ["a"] * len(jobs)}
    return pl.concat([pl.DataFrame(names | more), table], how="horizontal")
