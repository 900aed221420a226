"""First-come and priority pools of equal servers, in which no further structure should be found."""

import math

from .core import DAY, Job, Pool, Ranked, Run, kind


@kind("plain")
def poisson(run: Run) -> None:
    run.arrivals(Pool(run).arrive)


@kind("plain")
def one_server(run: Run) -> None:
    run.today = 1
    run.arrivals(Pool(run).arrive)


@kind("plain")
def bursty(run: Run) -> None:
    """The rate switches between two levels, each of which lasts a few service times."""
    swing, spell = run.design.uniform(0.4, 0.7), run.design.uniform(2, 5) * run.usual_service
    level, until = 1 - swing, 0.0

    def current(now: float) -> float:
        nonlocal level, until
        while until <= now:
            level, until = 2 - level, until + run.exponential(spell)
        return level

    run.utilization -= 0.05
    run.arrivals(Pool(run).arrive, level=current, peak=1 + swing)


@kind("plain", days=10)
def daily_profile(run: Run) -> None:
    swing = run.design.uniform(0.3, 0.5)
    busiest = 1.12  # Times the system's utilisation.

    def level(now: float) -> float:
        return busiest * (1 - swing * math.cos(2 * math.pi * now / DAY)) / (1 + swing)

    run.usual_service *= busiest / (1 + swing)
    run.arrivals(Pool(run).arrive, level=level, peak=busiest)


@kind("plain")
def heavy_tails(run: Run) -> None:
    run.scv, run.rows = run.design.uniform(3, 5), 19_000
    run.arrivals(Pool(run).arrive)


@kind("plain")
def priorities(run: Run) -> None:
    urgent = run.design.uniform(0.2, 0.5)

    def make() -> Job:
        job = (
            run.job(0.6, "gold") if run.random.random() < urgent else run.job((1 - 0.6 * urgent) / (1 - urgent), "std")
        )
        job.rank = job.kind == "std"
        return job

    run.arrivals(Ranked(run).arrive, make)


@kind("plain")
def abandonment(run: Run) -> None:
    pool, patience = Pool(run), run.design.uniform(2, 6) * run.usual_service

    def give_up(job: Job) -> None:
        if job.start is None:
            pool.lose(job, "abandoned")

    def enter(job: Job) -> None:
        pool.arrive(job)
        if job.start is None:
            run.after(run.exponential(patience), give_up, job)

    run.utilization += 0.12
    run.arrivals(enter)


@kind("plain")
def wrap_up(run: Run) -> None:
    """A server is unavailable for a while after each job."""
    share = run.design.uniform(0.15, 0.35)

    class WrappingUp(Pool):
        def release(self, server: int) -> None:
            run.after(share * run.usual_service * run.random.uniform(0.7, 1.3), super().release, server)

    run.arrivals(WrappingUp(run).arrive, capacity=run.today / (1 + share))


@kind("plain")
def tandem(run: Run) -> None:
    behind, utilization = run.design.randint(1, 3), run.design.uniform(0.5, 0.7)
    app, db = Pool(run), Pool(run, behind, first_id=100)

    def onward(job: Job) -> None:
        job.station, job.work = "db", run.draw(run.usual_service * utilization * behind / run.utilization / run.today)
        db.arrive(job)

    app.onward = onward
    run.rows = run.rows * 2 // 3
    run.arrivals(app.arrive)
