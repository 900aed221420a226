"""Ordinary systems that no detector is meant to know. A right answer is welcome, and a sure wrong one is not."""

import math

from .core import Job, Pool, Ranked, Run, balance, kind


@kind("unknown")
def last_come_first(run: Run) -> None:
    class Stack(Pool):
        def take(self) -> Job:
            return self.line.pop()

    run.arrivals(Stack(run).arrive)


@kind("unknown")
def shortest_first(run: Run) -> None:
    def make() -> Job:
        job = run.job()
        job.rank = job.work
        return job

    run.utilization += 0.05
    run.arrivals(Ranked(run).arrive, make)


@kind("unknown")
def global_lock(run: Run) -> None:
    """Each job begins with a part that only one may be in at a time."""
    locked = run.design.uniform(0.85, 1) / run.today

    class Locking(Pool):
        free_at = 0.0

        def duration(self, job: Job) -> float:
            self.free_at = max(self.free_at, run.now) + locked * job.work
            return self.free_at - run.now + (1 - locked) * job.work

    run.arrivals(Locking(run).arrive, capacity=0.85 * run.today)


@kind("unknown")
def cold_starts(run: Run) -> None:
    """A server that has been idle for a while must warm up before its next job starts."""
    keep_warm, warm_up = (run.design.uniform(*span) * run.usual_service for span in [(0.3, 0.8), (1, 2.5)])
    freed: dict[int, float] = {}

    class Sleepy(Pool):
        def begin(self, job: Job, server: int) -> None:
            if run.now - freed.get(server, 0) > keep_warm:
                run.after(warm_up, lambda _: Pool.begin(self, job, server))
            else:
                super().begin(job, server)

        def release(self, server: int) -> None:
            freed[server] = run.now
            super().release(server)

    run.arrivals(Sleepy(run).arrive, capacity=0.85 * run.today)


@kind("unknown")
def changeovers(run: Run) -> None:
    """Changing class costs a server time, so it keeps to its class while any such job waits."""
    setup = run.design.uniform(0.4, 0.9)
    last: dict[int, str] = {}

    class Machines(Pool):
        def take(self) -> Job:
            job = next((job for job in self.line if job.kind == last.get(self.idle[0])), self.line[0])
            self.line.remove(job)
            return job

        def begin(self, job: Job, server: int) -> None:
            delay = 0 if last.get(server) == job.kind else setup * run.usual_service
            last[server] = job.kind
            run.after(delay, lambda _: Pool.begin(self, job, server))

    def make() -> Job:
        return run.job(kind=run.random.choice(["red", "green", "blue"]))

    run.arrivals(Machines(run).arrive, make, capacity=run.today / (1 + setup / 3))


@kind("unknown")
def collector_pauses(run: Run) -> None:
    """After every so many jobs, the whole process stands still."""
    every, share = run.design.randint(60, 200), run.design.uniform(0.08, 0.16)
    pause = share * every * run.usual_service / run.today

    class Pausing(Pool):
        done, paused, resumes = 0, 0.0, 0.0

        def dispatch(self, _: None = None) -> None:
            if run.now >= self.resumes:
                super().dispatch()

        def serve(self, job: Job) -> None:
            run.after(job.work, self.check, (job, self.paused))

        def check(self, due: tuple[Job, float]) -> None:
            job, paused = due
            if paused < self.paused:
                run.after(self.paused - paused, self.check, (job, self.paused))
                return
            self.done += 1
            if self.done % every == 0:
                self.paused, self.resumes = self.paused + pause, run.now + pause
                run.after(pause, self.dispatch)
            self.finish(job)

    run.arrivals(Pausing(run).arrive, capacity=run.today / (1 + share))


@kind("unknown")
def breakdowns(run: Run) -> None:
    """Now and then a server breaks as it ends a job, and is long away."""
    repair, share = run.design.uniform(15, 40), run.design.uniform(0.15, 0.3)

    class Fragile(Pool):
        def release(self, server: int) -> None:
            if run.random.random() < share / repair:
                run.after(run.exponential(repair * run.usual_service), super().release, server)
            else:
                super().release(server)

    run.arrivals(Fragile(run).arrive, capacity=0.92 * run.today / (1 + share))


@kind("unknown")
def hashed_shards(run: Run) -> None:
    """Keys are hashed onto shards, and one key is hot."""
    hot = run.design.uniform(0.06, 0.12)
    shards = [Pool(run, 1, shard) for shard in range(run.servers)]

    def enter(job: Job) -> None:
        (shards[0] if run.random.random() < hot else run.random.choice(shards)).arrive(job)

    run.arrivals(enter, capacity=1 / (hot + (1 - hot) / run.today))


@kind("unknown")
def two_choices(run: Run) -> None:
    """Each job joins the shorter of two queues picked at random."""
    run.today += 3
    balance(run, lambda replicas, _: min(run.random.sample(replicas, 2), key=lambda replica: replica.present))


@kind("unknown")
def rate_limiter(run: Run) -> None:
    """A token bucket lets jobs start, and binds before the servers do."""
    capacity, burst = run.design.uniform(0.6, 0.75) * run.today, run.design.randint(1, 3)
    gap = run.usual_service / capacity

    class Limited(Pool):
        allowed = alarm = 0.0

        def dispatch(self, _: None = None) -> None:
            while self.idle and self.line and self.allowed <= run.now + 1e-6:
                self.allowed = max(self.allowed, run.now - (burst - 1) * gap) + gap
                self.begin(self.take(), self.idle.popleft())
            if self.line and self.allowed > max(self.alarm, run.now + 1e-6):
                self.alarm = self.allowed
                run.after(self.allowed - run.now, self.dispatch)

    run.utilization += 0.05
    run.arrivals(Limited(run).arrive, capacity=capacity)


@kind("unknown")
def polling_workers(run: Run) -> None:
    """A worker that finds no job sleeps, and looks again."""
    sleep = run.design.uniform(1, 3) * run.usual_service

    class Polled(Pool):
        def dispatch(self, _: None = None) -> None:
            pass

        def release(self, server: int) -> None:
            if self.line:
                self.begin(self.take(), server)
            elif run.now < run.horizon:
                run.after(sleep, self.release, server)

    pool = Polled(run)
    run.arrivals(pool.arrive)
    for server in pool.idle:
        run.after(run.random.uniform(0, sleep), pool.release, server)


@kind("unknown")
def preemption(run: Run) -> None:
    """An urgent job takes the server of a routine one, which later goes on. The log has its first start."""
    urgent = run.design.uniform(0.3, 0.5)
    due: dict[Job, float] = {}

    class Preempting(Ranked):
        def arrive(self, job: Job) -> None:
            routine = [each for each in due if each.kind == "routine"]
            if job.kind == "urgent" and not self.idle and routine:
                victim = routine[-1]
                victim.work = due.pop(victim) - run.now
                self.line.appendleft(victim)
                self.idle.append(victim.server or 0)
            super().arrive(job)

        def begin(self, job: Job, server: int) -> None:
            if job.start is None:
                job.start, job.waited = run.now, run.now - job.arrival
            job.server, due[job] = server, run.now + job.work
            run.after(job.work, self.check, job)

        def check(self, job: Job) -> None:
            if due.get(job) == run.now:
                del due[job]
                self.finish(job)

    def make() -> Job:
        job = run.job(kind="urgent" if run.random.random() < urgent else "routine")
        job.rank = job.kind == "routine"
        return job

    run.arrivals(Preempting(run).arrive, make)


@kind("unknown")
def hurrying(run: Run) -> None:
    """Servers cut their work short as the queue grows."""
    most, scale = run.design.uniform(0.3, 0.5), run.design.uniform(3, 8)

    class Hurried(Pool):
        def duration(self, job: Job) -> float:
            return job.work * (1 - most * (1 - math.exp(-len(self.line) / scale)))

    run.arrivals(Hurried(run).arrive, capacity=1.25 * run.today)


@kind("unknown")
def balking(run: Run) -> None:
    """Those who see a long queue go away, and the log never hears of them."""
    pool, tolerance = Pool(run), run.design.uniform(1.5, 3) * run.today

    def enter(job: Job) -> None:
        if run.random.random() > len(pool.line) / tolerance:
            pool.arrive(job)

    run.rows += 2_000
    run.arrivals(enter, capacity=1.4 * run.today)


@kind("unknown")
def warming_cache(run: Run) -> None:
    """A job is quick if its key was asked for lately, which is likelier under more load."""
    keys, hit = run.design.randint(50, 200), run.design.uniform(0.1, 0.3)
    seen: dict[int, float] = {}
    capacity = run.today / (0.5 + 0.5 * hit)
    lifetime = math.log(2) * keys * run.usual_service / (run.utilization * capacity)  # Half are hits today.

    class Cached(Pool):
        def duration(self, job: Job) -> float:
            key = run.random.randrange(keys)
            fresh, seen[key] = run.now - seen.get(key, -math.inf) < lifetime, run.now
            return job.work * (hit if fresh else 1)

    run.arrivals(Cached(run).arrive, capacity=capacity)


@kind("unknown")
def hidden_tenant(run: Run) -> None:
    """The servers also do another team's jobs, which are not in the log and do not change with the question."""
    share, length = run.design.uniform(0.2, 0.4), run.design.uniform(1, 4) * run.usual_service
    gap = length / (share * run.utilization * run.today)

    class Shared(Pool):
        def finish(self, job: Job) -> None:
            if job.number >= 0:
                super().finish(job)
            else:
                self.release(job.server or 0)

    pool = Shared(run)

    def intrude(_: None) -> None:
        if run.now < run.horizon:
            pool.arrive(Job(-1, run.now, run.draw(length), "app"))
            run.after(run.exponential(gap), intrude)

    run.arrivals(pool.arrive, capacity=(1 - share) * run.today)
    run.after(0, intrude)
