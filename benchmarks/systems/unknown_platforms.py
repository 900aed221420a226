"""More systems that no detector is meant to know: pools under the rules of a cloud, a broker or a scheduler."""

import math
from collections import Counter, deque

from .core import Job, Pool, Run, kind
from .modelled import Staffed


@kind("unknown")
def autoscaler(run: Run) -> None:
    """At intervals, servers are set to match the jobs lately present. New ones must boot. Questions move the cap."""
    interval, boot = (run.design.uniform(*span) * run.usual_service for span in [(2, 4), (1, 3)])
    target, memory = run.design.uniform(0.8, 1.2), run.design.randint(2, 4)  # Jobs per server, and intervals.
    run.today += 3
    pool = Staffed(run, run.servers, run.servers)
    wanted = deque([run.servers], maxlen=memory)

    def booted(count: int) -> None:
        pool.staff(max(pool.on_duty, count))

    def review(_: None) -> None:
        wanted.append(min(run.servers, max(2, math.ceil(pool.present / target))))
        pool.staff(min(pool.on_duty, max(wanted)))
        run.after(boot, booted, wanted[-1])
        if run.now < run.horizon:
            run.after(interval, review)

    run.arrivals(pool.arrive, capacity=0.85 * run.today)
    run.after(interval, review)


@kind("unknown")
def cpu_credits(run: Run) -> None:
    """A burstable server earns credit at its baseline speed, and falls to that speed when it has spent it all."""
    run.today, run.utilization = run.design.randint(3, 4), run.utilization - 0.1
    baseline, most = 1.28 * run.utilization, run.design.uniform(2, 4) * run.usual_service
    balances: dict[int, tuple[float, float]] = {}  # Each server's seconds of credit, and when it had them.

    class Burstable(Pool):
        def duration(self, job: Job) -> float:
            credit, since = balances.get(job.server or 0, (most, 0))
            credit = min(most, credit + baseline * (run.now - since))
            taken = max(job.work, (job.work - credit) / baseline)
            balances[job.server or 0] = credit + baseline * taken - job.work, run.now + taken
            return taken

    run.arrivals(Burstable(run).arrive)


@kind("unknown")
def tenant_limits(run: Run) -> None:
    """No customer may run more than so many jobs at once, and the biggest often reaches that limit."""
    run.today += 1
    limit = run.today // 2
    biggest = run.design.uniform(0.85, 1) * limit / run.today
    running: Counter[str] = Counter()

    class Capped(Pool):
        def dispatch(self, _: None = None) -> None:
            while self.idle and (job := next((job for job in self.line if running[job.user] < limit), None)):
                self.line.remove(job)
                running[job.user] += 1
                self.begin(job, self.idle.popleft())

        def finish(self, job: Job) -> None:
            running[job.user] -= 1
            super().finish(job)

    def make() -> Job:
        job = run.job()
        job.user = "u0" if run.random.random() < biggest else f"u{run.random.randint(1, 12)}"
        return job

    run.arrivals(Capped(run).arrive, make)


@kind("unknown")
def prefetch(run: Run) -> None:
    """A broker deals jobs in turn to workers that hold a few each, so a job may wait while another worker is idle."""
    held = run.design.randint(2, 4)
    workers = deque(Pool(run, 1, server) for server in range(run.servers))
    broker: deque[Job] = deque()

    def deal() -> None:
        while broker and any(worker.present < held for worker in workers):
            workers.rotate()
            if workers[0].present < held:
                workers[0].line.append(broker.popleft())
                workers[0].dispatch()

    def enter(job: Job) -> None:
        job.arrival = run.now
        broker.append(job)
        deal()

    def acknowledge(job: Job) -> None:
        run.leave(job)
        deal()

    for worker in workers:
        worker.onward = acknowledge
    run.arrivals(enter)


@kind("unknown")
def wide_jobs(run: Run) -> None:
    """Some jobs need several servers at once, and hold up the queue until they have them. The log names the first."""
    run.today += 2
    share, width = run.design.uniform(0.1, 0.25), run.design.randint(2, 3)
    others: dict[int, list[int]] = {}

    class Cluster(Pool):
        def dispatch(self, _: None = None) -> None:
            while self.line and len(self.idle) >= (needed := width if self.line[0].kind == "wide" else 1):
                first, *rest = (self.idle.popleft() for _ in range(needed))
                others[first] = rest
                self.begin(self.take(), first)

        def release(self, server: int) -> None:
            self.idle.extend(others.pop(server))
            super().release(server)

    def make() -> Job:
        return run.job(kind="wide" if run.random.random() < share else "narrow")

    run.arrivals(Cluster(run).arrive, make, capacity=0.95 * run.today / (1 + share * (width - 1)))


@kind("unknown")
def backpressure(run: Run) -> None:
    """Workers hand results to one writer, and block while its buffer is full. It is not logged, nor made faster."""
    run.utilization -= 0.06
    room, utilization = run.design.randint(3, 8), run.design.uniform(0.66, 0.72)
    write = utilization * run.usual_service / (run.utilization * run.today)
    written: deque[float] = deque([0.0] * room, maxlen=room)  # When each of the latest results leaves the buffer.

    class Blocking(Pool):
        def release(self, server: int) -> None:
            accepted = max(run.now, written[0])
            written.append(max(accepted, written[-1]) + run.exponential(write))
            run.after(accepted - run.now, super().release, server)

    run.arrivals(Blocking(run).arrive)
