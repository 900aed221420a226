"""The structures that Discovery is meant to recognise."""

import heapq
import itertools
from collections.abc import Callable

from .core import DAY, HOUR, Job, Pool, Ranked, Run, balance, kind


def _shared(run: Run, pool: Pool) -> None:
    """The same servers work at `app`, and then on some of the jobs at `review`."""
    share, length = run.design.uniform(0.4, 0.8), run.design.uniform(0.7, 2)

    def onward(job: Job) -> None:
        if job.station == "app" and run.random.random() < share:
            job.station, job.work, job.rank = "review", run.draw(length * run.usual_service), -1
            pool.arrive(job)
        else:
            run.leave(job)

    pool.onward = onward
    run.rows = int(1.2 * run.rows / (1 + share))
    run.arrivals(pool.arrive, capacity=run.today / (1 + share * length))


@kind("modelled")
def shared_pool(run: Run) -> None:
    _shared(run, Pool(run))


@kind("modelled")
def shared_pool_priorities(run: Run) -> None:
    _shared(run, Ranked(run))


@kind("modelled", resize="never")
def separate_pools(run: Run) -> None:
    """Two classes, each with servers of its own, behind one station's name."""
    small = run.design.randint(1, 3)
    pools = {"linux": Pool(run), "mac": Pool(run, small, first_id=run.today)}
    share = 1.08 * small / (run.today + small)

    def make() -> Job:
        return run.job(kind="mac" if run.random.random() < share else "linux")

    run.arrivals(lambda job: pools[job.kind].arrive(job), make, capacity=run.today + small)


@kind("modelled", resize="never")
def skills(run: Run) -> None:
    """Every server takes simple jobs, and only the first few take hard ones."""
    run.today += 1
    experts = run.today // 2
    hard = run.design.uniform(0.7, 0.85) * experts / run.today

    class Skilled(Pool):
        def dispatch(self, _: None = None) -> None:
            for server in list(self.idle):
                if job := next((job for job in self.line if server < experts or job.kind == "simple"), None):
                    self.line.remove(job)
                    self.idle.remove(server)
                    self.begin(job, server)

    run.arrivals(Skilled(run).arrive, lambda: run.job(kind="hard" if run.random.random() < hard else "simple"))


@kind("modelled", resize="never")
def unequal_servers(run: Run) -> None:
    slow = run.design.uniform(0.3, 0.55)
    speeds = [slow if server % 2 else 1.0 for server in range(run.today)]

    class Unequal(Pool):
        def duration(self, job: Job) -> float:
            return job.work / speeds[job.server or 0]

    run.arrivals(Unequal(run).arrive, capacity=sum(speeds))


def _in_turn(run: Run, size: int) -> None:
    turns = itertools.count()
    balance(run, lambda replicas, _: replicas[next(turns) % len(replicas)], size)


def _at_random(run: Run, size: int) -> None:
    balance(run, lambda replicas, _: run.random.choice(replicas), size)


def _to_the_emptiest(run: Run, size: int) -> None:
    def choose(replicas: list[Pool], _: Job) -> Pool:
        fewest = min(replica.present for replica in replicas)
        return run.random.choice([replica for replica in replicas if replica.present == fewest])

    balance(run, choose, size)


@kind("modelled")
def round_robin(run: Run) -> None:
    _in_turn(run, 1)


@kind("modelled")
def round_robin_workers(run: Run) -> None:
    _in_turn(run, run.design.randint(2, 3))


@kind("modelled")
def random_replicas(run: Run) -> None:
    _at_random(run, 1)


@kind("modelled")
def random_replicas_workers(run: Run) -> None:
    _at_random(run, run.design.randint(2, 3))


@kind("modelled")
def least_connections(run: Run) -> None:
    _to_the_emptiest(run, 1)


@kind("modelled")
def least_connections_workers(run: Run) -> None:
    run.utilization += 0.05
    _to_the_emptiest(run, 2)


class Contended(Pool):
    """With n in service, all of them take `stretch(n)` times as long."""

    def __init__(self, run: Run, stretch: Callable[[int], float]) -> None:
        super().__init__(run)
        self.stretch = stretch
        self.running: list[tuple[float, int, Job]] = []  # By the reading of `progress` at which each is done.
        self.progress = self.updated = 0.0
        self.version = 0

    def serve(self, job: Job) -> None:
        self._advance()
        heapq.heappush(self.running, (self.progress + job.work, job.number, job))
        self._plan()

    def _advance(self) -> None:
        if self.running:
            self.progress += (self.run.now - self.updated) / self.stretch(len(self.running))
        self.updated = self.run.now

    def _plan(self) -> None:
        self.version += 1
        if self.running:
            left = max(self.running[0][0] - self.progress, 0)
            self.run.after(left * self.stretch(len(self.running)), self._complete, self.version)

    def _complete(self, version: int) -> None:
        if version == self.version:
            self._advance()
            job = heapq.heappop(self.running)[2]
            self._plan()
            self.finish(job)


@kind("modelled")
def contention(run: Run) -> None:
    each = run.design.uniform(0.08, 0.25)
    run.utilization += 0.04
    pool = Contended(run, lambda busy: 1 + each * (busy - 1))
    run.arrivals(pool.arrive, capacity=run.today / pool.stretch(run.today))


@kind("modelled")
def cores(run: Run) -> None:
    count = run.design.randint(2, 4)
    run.today = count + run.design.randint(2, 4)
    run.utilization += 0.04
    run.arrivals(Contended(run, lambda busy: max(1, busy / count)).arrive, capacity=count)


def _batches(run: Run, fill_wait: float) -> None:
    """A free server starts when a full batch waits, or when a job has waited `fill_wait` service times."""
    size, per_job = run.design.choice([4, 6, 8]), run.design.choice([0, 0.05, 0.1])
    run.today, run.scv = run.design.randint(1, 3), run.design.uniform(0.02, 0.3)
    longest = fill_wait * run.usual_service

    class Oven(Pool):
        def dispatch(self, _: None = None) -> None:
            while self.idle and self.line and (len(self.line) >= size or self.line[0].arrival + longest <= run.now):
                server, batch = self.idle.popleft(), [self.take() for _ in range(min(size, len(self.line)))]
                for job in batch:
                    job.start, job.server, job.waited = run.now, server, run.now - job.arrival
                run.after(batch[0].work + per_job * run.service * len(batch), self.unload, batch)

        def unload(self, batch: list[Job]) -> None:
            for job in batch:
                run.log(job)
                run.leave(job)
            self.release(batch[0].server or 0)

    oven = Oven(run)

    def enter(job: Job) -> None:
        oven.arrive(job)
        if longest:
            run.after(longest, oven.dispatch)

    run.arrivals(enter, capacity=run.today * size / (1 + per_job * size))


@kind("modelled")
def batches(run: Run) -> None:
    _batches(run, 0)


@kind("modelled")
def batches_that_fill(run: Run) -> None:
    _batches(run, run.design.uniform(0.4, 1))


def _users(run: Run, named: bool) -> None:
    """Users think, ask and wait for the answer. More load is more users."""
    users, pool = 10 * run.design.randint(2, 5), Pool(run)
    run.utilization += 0.15
    rate = run.utilization * run.today / run.usual_service
    think = users / rate - 1.5 * run.usual_service
    run.horizon = run.rows / rate

    def ask(user: str) -> None:
        if run.now < run.horizon:
            job = run.job()
            job.user = user
            pool.arrive(job)

    def answered(job: Job) -> None:
        run.leave(job)
        run.after(run.exponential(think), ask, job.user)

    pool.onward = answered
    for user in range(round(users * run.change.load)):
        run.after(run.exponential(think), ask, f"u{user}" if named else "")


@kind("modelled")
def named_users(run: Run) -> None:
    _users(run, named=True)


@kind("modelled")
def unnamed_users(run: Run) -> None:
    _users(run, named=False)


@kind("modelled")
def retries(run: Run) -> None:
    """A client whose job has not started in time takes it back and tries again, up to three times in all."""
    pool, timeout = Pool(run), run.design.uniform(1.5, 3) * run.usual_service
    backoff = run.design.uniform(0.2, 1) * timeout

    def expire(job: Job) -> None:
        if job.start is None:
            pool.lose(job, "abandoned")
            if job.attempt < 3:
                run.after(backoff, again, job)

    def again(failed: Job) -> None:
        job = run.job()
        job.attempt, job.work = failed.attempt + 1, failed.work
        enter(job)

    def enter(job: Job) -> None:
        pool.arrive(job)
        if job.start is None:
            run.after(timeout, expire, job)

    run.utilization += 0.08
    run.arrivals(enter)


@kind("modelled")
def stale_retries(run: Run) -> None:
    """A client with no answer in time tries once more, and the job that it gave up on is still served."""
    run.scv = min(run.scv, 0.5)
    pool, timeout = Pool(run), run.design.uniform(2.6, 3.4) * run.usual_service
    unanswered: set[Job] = set()

    def expire(job: Job) -> None:
        if job in unanswered:
            job.outcome = "timeout"
            if job.attempt == 1 and run.random.random() < 0.5:
                second = run.job()
                second.attempt = 2
                enter(second)

    def enter(job: Job) -> None:
        unanswered.add(job)
        pool.arrive(job)
        run.after(timeout, expire, job)

    def answered(job: Job) -> None:
        unanswered.remove(job)
        run.leave(job)

    pool.onward = answered
    run.arrivals(enter, capacity=0.9 * run.today)


class Staffed(Pool):
    """Only the first `on_duty` servers start jobs. One that goes off duty finishes its job first."""

    def __init__(self, run: Run, servers: int, on_duty: int) -> None:
        super().__init__(run, servers)
        self.on_duty = on_duty

    def staff(self, on_duty: int) -> None:
        self.on_duty = on_duty
        self.dispatch()

    def dispatch(self, _: None = None) -> None:
        while self.line and (able := [server for server in self.idle if server < self.on_duty]):
            self.idle.remove(able[0])
            self.begin(self.take(), able[0])


@kind("modelled", days=14, resize="step")
def shifts(run: Run) -> None:
    """Half the servers go home at night, when the load is lower."""
    opens, closes = run.design.randint(6, 9) * HOUR, run.design.randint(17, 21) * HOUR
    away = run.today // 2
    night = 1 - away / run.today
    pool = Staffed(run, run.servers, run.servers - away)
    for day in range(16):
        run.after(day * DAY + opens, pool.staff, run.servers)
        run.after(day * DAY + closes, pool.staff, run.servers - away)
    run.usual_service *= 0.8
    run.arrivals(pool.arrive, level=lambda now: 1 if opens <= now % DAY < closes else 0.9 * night)


@kind("modelled", days=28, resize="never")
def working_hours(run: Run) -> None:
    """Nobody works at night or at the weekend, though a few jobs come then. The period starts on a Monday."""
    opens, closes = run.design.randint(7, 9) * HOUR, run.design.randint(16, 18) * HOUR
    after_hours = run.design.uniform(0.01, 0.04)
    pool = Staffed(run, run.servers, 0)
    for day in range(35):
        if day % 7 < 5:
            run.after(day * DAY + opens, pool.staff, run.servers)
            run.after(day * DAY + closes, pool.staff, 0)
    run.usual_service *= (closes - opens) / DAY * 5 / 7
    run.arrivals(
        pool.arrive, level=lambda now: 0.95 if now // DAY % 7 < 5 and opens <= now % DAY < closes else after_hours
    )


@kind("modelled")
def deploy(run: Run) -> None:
    """Service changed part of the way through the log. Questions are about the system as it is now."""
    before, when = run.design.choice([0.6, 0.7, 1.2]), run.design.uniform(0.35, 0.6)
    run.rows = 18_000
    run.arrivals(Pool(run).arrive, lambda: run.job(before if run.logged and run.now < when * run.horizon else 1))


@kind("modelled")
def resizing(run: Run) -> None:
    """Servers were taken away part of the way through the log."""
    before = run.servers + (run.design.randint(1, 3) if run.logged else 0)
    pool = Staffed(run, before, before)
    run.rows = 18_000
    run.arrivals(pool.arrive)
    run.after(run.design.uniform(0.35, 0.6) * run.horizon, pool.staff, run.servers)


@kind("modelled")
def outage(run: Run) -> None:
    """Once in the log, nothing started for a long while. Questions are about ordinary times."""
    pool = Staffed(run, run.servers, run.servers)
    run.arrivals(pool.arrive)
    if run.logged:
        when = run.design.uniform(0.2, 0.7) * run.horizon
        run.after(when, pool.staff, 0)
        run.after(when + run.design.uniform(0.01, 0.025) * run.horizon, pool.staff, run.servers)
