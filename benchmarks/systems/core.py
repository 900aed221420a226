"""An event loop, a first-come pool to derive others from, and streams of arrivals. Times are seconds."""

import heapq
import itertools
import math
import random
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

HOUR, DAY = 3600.0, 86400.0


@dataclass(slots=True, eq=False)
class Job:
    number: int
    born: float
    work: float
    station: str
    kind: str = ""
    user: str = ""
    rank: float = 0.0
    attempt: int = 1
    outcome: str = "ok"
    server: int | None = None
    arrival: float = 0.0
    start: float | None = None
    waited: float = 0.0


@dataclass(frozen=True)
class Change:
    load: float = 1.0
    servers: int = 0  # Added to today's.
    speed: float = 1.0


class Run:
    """One period of one system. `system` seeds what the system is, and `period` what happens to it.

    `servers` and `service` are after the change; `today` and `usual_service` are before it.
    """

    def __init__(self, system: str, period: str, change: Change, *, days: int = 0, logged: bool = False) -> None:
        self.design = random.Random(system)
        self.random = random.Random(f"{system} {period}")
        self.change, self.logged = change, logged
        self.today = self.design.randint(3, 6)
        self.utilization = self.design.uniform(0.68, 0.78)
        self.scv = self.design.choice([0.3, 0.5, 1.0, 1.0, 2.0])
        self.rows = self.design.randint(9_000, 14_000)
        self.usual_service = math.exp(self.design.uniform(math.log(0.5), math.log(120)))
        if days:
            self.usual_service = days * DAY / self.rows * self.utilization * self.today
        self.horizon = days * DAY
        self.replica_size = 1
        self.now = 0.0
        self.visits: list[tuple[Any, ...]] = []
        self.served: list[tuple[float, float, float]] = []  # Each job's birth, wait and response.
        self._events: list[tuple[float, int, Callable[[Any], None], Any]] = []
        self._order, self._numbers = itertools.count(), itertools.count()

    @property
    def servers(self) -> int:
        return self.today + self.change.servers

    @property
    def service(self) -> float:
        return self.usual_service / self.change.speed

    def after(self, delay: float, action: Callable[[Any], None], subject: Any = None) -> None:
        heapq.heappush(self._events, (self.now + delay, next(self._order), action, subject))

    def play(self) -> None:
        while self._events:
            self.now, _, action, subject = heapq.heappop(self._events)
            action(subject)

    def exponential(self, mean: float) -> float:
        return self.random.expovariate(1 / mean)

    def draw(self, mean: float) -> float:
        """A gamma time with the system's squared coefficient of variation, or lognormal where that is above 1."""
        if self.scv <= 1:
            return self.random.gammavariate(1 / self.scv, mean * self.scv)
        variance = math.log(1 + self.scv)
        return mean * self.random.lognormvariate(-variance / 2, math.sqrt(variance))

    def job(self, scale: float = 1.0, kind: str = "", station: str = "app") -> Job:
        return Job(next(self._numbers), self.now, self.draw(scale * self.service), station, kind)

    def log(self, job: Job) -> None:
        server = None if job.server is None else f"{job.server}"
        row = (job.number, job.station, job.kind, server, job.user, job.outcome, job.arrival, job.start, self.now)
        self.visits.append(row)

    def leave(self, job: Job) -> None:
        self.served.append((job.born, job.waited, self.now - job.born))

    def arrivals(
        self,
        enter: Callable[[Job], None],
        make: Callable[[], Job] | None = None,
        *,
        capacity: float | None = None,
        level: Callable[[float], float] | None = None,
        peak: float = 1.0,
    ) -> None:
        """A Poisson stream that loads `capacity` servers to the system's utilisation, times `level` at each moment."""
        rate = self.utilization * (capacity or self.today) / self.usual_service
        self.horizon = self.horizon or self.rows / rate
        gap = 1 / (rate * self.change.load * peak)

        def arrive(_: None) -> None:
            if self.now < self.horizon:
                if level is None or self.random.random() * peak < level(self.now):
                    enter((make or self.job)())
                self.after(self.exponential(gap), arrive)

        self.after(self.exponential(gap), arrive)


class Pool:
    """Servers behind one first-come queue. The server that has been idle longest is taken."""

    def __init__(self, run: Run, servers: int | None = None, first_id: int = 0) -> None:
        self.run = run
        self.idle = deque(range(first_id, first_id + (run.servers if servers is None else servers)))
        self.line: deque[Job] = deque()
        self.busy = 0
        self.onward: Callable[[Job], None] = run.leave

    @property
    def present(self) -> int:
        return self.busy + len(self.line)

    def arrive(self, job: Job) -> None:
        job.arrival, job.start, job.server = self.run.now, None, None
        self.line.append(job)
        self.dispatch()

    def dispatch(self, _: None = None) -> None:
        while self.idle and self.line:
            self.begin(self.take(), self.idle.popleft())

    def take(self) -> Job:
        return self.line.popleft()

    def begin(self, job: Job, server: int) -> None:
        job.start, job.server = self.run.now, server
        job.waited += job.start - job.arrival
        self.busy += 1
        self.serve(job)

    def serve(self, job: Job) -> None:
        self.run.after(self.duration(job), self.finish, job)

    def duration(self, job: Job) -> float:
        return job.work

    def finish(self, job: Job) -> None:
        assert job.server is not None
        self.busy -= 1
        self.run.log(job)
        self.release(job.server)
        self.onward(job)

    def release(self, server: int) -> None:
        self.idle.append(server)
        self.dispatch()

    def lose(self, job: Job, outcome: str) -> None:
        job.outcome = outcome
        self.line.remove(job)
        self.run.log(job)


class Ranked(Pool):
    """The lowest rank goes first, and then the oldest."""

    def take(self) -> Job:
        job = min(self.line, key=lambda job: job.rank)
        self.line.remove(job)
        return job


Build = Callable[[Run], None]


@dataclass(frozen=True)
class Kind:
    name: str
    build: Build
    family: str  # "plain", "modelled" or "unknown".
    days: int  # The length of a period where the calendar matters, and otherwise 0.
    resize: str  # How a question gives servers: as a "count", a "step", or "never" where that has no one meaning.


KINDS: dict[str, Kind] = {}


def kind(family: str, *, days: int = 0, resize: str = "count") -> Callable[[Build], Build]:
    def register(build: Build) -> Build:
        KINDS[build.__name__] = Kind(build.__name__, build, family, days, resize)
        return build

    return register


def balance(run: Run, choose: Callable[[list[Pool], Job], Pool], size: int = 1) -> None:
    """Replicas of `size` servers, each with its own queue."""
    if size > 1:
        run.today, run.replica_size = size * run.design.randint(3, 4), size
    replicas = [Pool(run, size, first) for first in range(0, run.servers, size)]
    run.arrivals(lambda job: choose(replicas, job).arrive(job))
