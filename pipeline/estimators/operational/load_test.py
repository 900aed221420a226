"""A load test as a closed system: throughput and response against users, and the think time."""

from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.units import NS
from ...results.decisions import Point, Sweep
from .load_dependence import ENOUGH, LoadDependence, fit_rates, never_rising
from .states import States

_TIME, _COMPLETIONS, _PRESENT, _RESPONSE = range(4)
_UNKNOWN = -1  # The users after the last end, which only a later piece of the log can tell.
_STAGES = 20  # About this many, along a steady ramp.
_KNOTS = 16
_STAGE_ERROR = 0.03  # What a stage's throughput may be off by beyond counting noise, as a ramp never settles.
_RATE_ERROR = 0.5  # What the logarithm of a rate measured state by state may be off by,
_BEND_ERROR = 0.25  # and how much that may change from one knot to the next.


@dataclass(frozen=True)
class Stage:
    """The time that a test spent at about one number of users."""

    users: float
    seconds: float
    completions: int
    mean_number: float  # Requests in flight.
    response: float  # Mean, of the requests that ended.

    @property
    def throughput(self) -> float:
        return self.completions / self.seconds


@dataclass(frozen=True, eq=False)
class LoadTest:
    """Runs of time with one number of users, in order. Add the pieces of a log in their order."""

    users: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    # Per run: seconds, completions, request-seconds in flight, and the summed responses of those completions.
    sums: Floats = field(default_factory=lambda: np.empty((0, 4)))

    def __add__(self, other: "LoadTest") -> "LoadTest":
        users = np.concatenate([self.users, other.users])
        if len(self.users) and len(other.users) and self.users[-1] == _UNKNOWN:
            users[len(self.users) - 1] = other.users[0]
        if not len(users):
            return self
        first = _run_starts(users)
        return LoadTest(users[first], np.add.reduceat(np.concatenate([self.sums, other.sums]), first))

    def stages(self) -> list[Stage]:
        """By rising users. A plateau is a stage of its own, and a ramp is cut into about twenty."""
        users, sums = self.users, self.sums
        # While users leave, what ends was sent by a larger crowd, and says nothing of the smaller one.
        closes = np.cumsum(sums[:, _TIME])
        sent = closes - sums[:, _RESPONSE] / np.maximum(sums[:, _COMPLETIONS], 1)
        draining = users[np.searchsorted(closes, sent)] > (1 + 1 / _STAGES) * users + 1
        kept = (users > 0) & ~draining
        levels, level = np.unique(users[kept], return_inverse=True)
        totals = np.zeros((len(levels), 4))
        np.add.at(totals, level, sums[kept])
        time = totals[:, _TIME]
        if not time.sum():
            return []
        long = time.sum() / (2 * _STAGES)
        edges = [0]
        for stop in range(1, len(levels)):
            seconds, completions = totals[edges[-1] : stop].sum(axis=0)[:2]
            wide = levels[stop] - levels[edges[-1]] >= levels[-1] / _STAGES
            ready = completions >= ENOUGH and seconds > 0 and time[stop:].any()
            if ready and (wide or seconds >= long or time[stop] >= long):
                edges.append(stop)
        return [
            Stage(user_seconds / seconds, seconds, round(completions), present / seconds, response / completions)
            for (seconds, completions, present, response), user_seconds in zip(
                np.add.reduceat(totals, edges).tolist(), np.add.reduceat(levels * time, edges).tolist(), strict=True
            )
        ]

    @property
    def think(self) -> float | None:
        """Z = N / X - R, the response-time law, up to the stage of peak throughput. None where nothing ended.

        Later stages are left out: think time no longer sets their throughput, and paced users skip it there.
        """
        stages = self.stages()
        if not stages:
            return None
        stages = stages[: np.argmax([stage.throughput for stage in stages]) + 1]
        idle = sum((stage.users - stage.mean_number) * stage.seconds for stage in stages)
        return max(0.0, idle / sum(stage.completions for stage in stages))

    def sweep(self, name: str) -> Sweep:
        """The stages as measured, for the population `name`."""
        points = (Point(x=each.users, throughput=each.throughput, response=each.response) for each in self.stages())
        return Sweep(axis="population", name=name, method="measured", points=tuple(points))

    def fit(self, states: States, resolution_ns: int = 0) -> LoadDependence | None:
        """The rates of the one station that all these requests visit, given its `states`.

        Rates measured state by state mix a cold start and passing stalls with steady work at the same concurrency.
        They are therefore bent, as little as will do, until the closed model gives each stage's throughput.
        """
        measured, stages, think = fit_rates(states, resolution_ns), self.stages(), self.think
        if measured is None or measured.coarse_clock or not think or len(stages) < 3 or measured.covered < 2:
            return measured
        return _calibrated(measured, states, stages, think)


def count_load_test(arrival: Ints, end: Ints, users: Ints, intervals: Ints) -> LoadTest:
    """Summarise the requests, in any order, over `intervals`; see `count_states` for those and for what is in flight.

    `users` is the number active when each request ended, and is taken to have held since the end before.
    """
    intervals = np.asarray(intervals, np.int64).reshape(-1, 2)
    if not len(intervals):
        return LoadTest()
    opens, closes = intervals.T
    lengths = closes - opens

    def span_of(times: Ints) -> Ints:
        return np.maximum(np.searchsorted(opens, times, "right") - 1, 0)

    def clock(times: Ints) -> Floats:
        """The seconds that count, up to each time."""
        span = span_of(times)
        return np.asarray(((np.cumsum(lengths) - closes)[span] + np.clip(times, opens[span], closes[span])) / NS)

    rows = np.flatnonzero((end >= opens[0]) & (end < closes[span_of(end)]))
    rows = rows[np.argsort(end[rows], kind="stable")]
    active = np.append(users[rows].astype(np.int64), _UNKNOWN)
    first = _run_starts(active)
    edges = np.concatenate([[0], clock(end[rows[first[1:] - 1]]), [lengths.sum() / NS]])

    def seconds_since(times: Ints) -> Floats:
        """At each edge, the time since each of `times` that has passed, added up."""
        ticks = np.sort(clock(times))
        passed = np.searchsorted(ticks, edges)
        return np.asarray(passed * edges - np.append(0, np.cumsum(ticks))[passed])

    sums = [
        np.diff(edges),
        np.diff(first, append=len(rows)),
        np.diff(seconds_since(arrival) - seconds_since(end)),
        np.add.reduceat(np.append((end[rows] - arrival[rows]) / NS, 0), first),
    ]
    return LoadTest(active[first], np.column_stack(sums))


def _run_starts(users: Ints) -> Ints:
    return np.flatnonzero(np.append(True, users[1:] != users[:-1]))


def _calibrated(measured: LoadDependence, states: States, stages: list[Stage], think: float) -> LoadDependence:
    from scipy.optimize import least_squares

    present = np.arange(1, measured.covered + 1)
    knots = np.log(np.unique(np.geomspace(1, measured.covered, _KNOTS).round()))
    job_seconds = present * states.time[present]
    users = np.array([max(1, round(stage.users)) for stage in stages])
    target = np.log([stage.throughput / stage.users for stage in stages])
    error = np.sqrt([_STAGE_ERROR**2 + 1 / stage.completions for stage in stages])
    thinking = np.maximum(users[:, None] - np.arange(users.max() + 1), 0)  # By stage and number present.
    with np.errstate(divide="ignore"):
        log_arrival_rate = np.log(thinking[:, :-1] / think)

    def rates(bend: Floats) -> Floats:
        bent = np.array(measured.rates) * np.exp(np.interp(np.log(present), knots, bend))
        return never_rising(bent / present, job_seconds) * present

    def misfit(bend: Floats) -> Floats:
        rate = rates(bend).take(np.arange(users.max()), mode="clip")
        # p(n) = Y(n - 1) S(n) p(n - 1): Buzen and Denning 1980, eq. 10.
        log_share = np.pad(np.cumsum(log_arrival_rate - np.log(rate), axis=1), ((0, 0), (1, 0)))
        share = np.exp(log_share - log_share.max(axis=1, keepdims=True))
        throughput = share[:, 1:] @ rate / share.sum(axis=1)
        off = (np.log(throughput / users) - target) / error
        return np.concatenate([off, bend / _RATE_ERROR, np.diff(bend) / _BEND_ERROR])

    # The robust loss lets a stage that no steady state can match, such as one in mid-collapse, go unmatched.
    solution = least_squares(misfit, np.zeros(len(knots)), loss="soft_l1", max_nfev=40)
    return LoadDependence(tuple(rates(solution.x).tolist()))
