"""A SimPy model of every structure, which shares no code with the engine.

It reads the same tables as a model file has. Times are plain numbers of seconds, and service times are exponential.
"""

import itertools
import math
import random
from dataclasses import dataclass, field

import simpy
from simpy.resources.resource import SortedQueue
from simpy.resources.store import FilterStoreGet

from queuecast.pipeline.visits.trace import ABANDONED, FAILED, REJECTED, SERVED


@dataclass
class Plan:
    """A visit's own work, and then its calls: stages of parallel branches, each a list of calls in turn."""

    station: str
    work: float
    stages: list


@dataclass(eq=False)
class Visit:
    station: str
    arrival: float
    caller: "Visit | None"
    start: float | None = None
    end: float | None = None
    outcome: int = SERVED
    server: str | None = None


@dataclass
class Job:
    job_class: str | None
    gone: simpy.Event  # Its client has given up, and stale work is dropped.
    user: int = 0
    visits: list = field(default_factory=list)


class Ask(FilterStoreGet):
    def __init__(self, store, able, key):
        self.key = key
        super().__init__(store, able)


class Idle(simpy.FilterStore):
    """Servers in the order in which they fell idle, given to the best-ranked request that each can serve."""

    GetQueue = SortedQueue


class Replica:
    def __init__(self, env, keys, servers):
        self.env, self.keys, self.idle = env, keys, Idle(env)
        self.idle.items += servers
        self.present = self.working = 0
        self.changed, self.gathered = env.event(), []

    def announce(self):
        changed, self.changed = self.changed, self.env.event()
        changed.succeed()

    def stretch(self):
        keys, count = self.keys, self.working
        if "slowdown" in keys:
            return keys["slowdown"][min(count, len(keys["slowdown"])) - 1]
        if "cores" in keys:
            return max(1, count / (keys["cores"] / keys.get("replicas", 1)))
        return 1 + keys["contention"] * (count - 1)

    def work(self, left):
        if not self.keys.keys() & {"slowdown", "cores", "contention"}:
            yield self.env.timeout(left)
            return
        self.working += 1
        self.announce()
        while left > 1e-10:
            since, stretch = self.env.now, self.stretch()
            yield self.env.timeout(left * stretch) | self.changed
            left -= (self.env.now - since) / stretch
        self.working -= 1
        self.announce()

    def bake(self, batch):
        """Hand batches to free servers for ever."""
        while True:
            server = yield Ask(self.idle, bool, 0)
            while len(self.gathered) < batch["size"]:
                left = self.gathered[0][0].arrival + batch.get("wait", 0) - self.env.now if self.gathered else math.inf
                if left <= 1e-10:
                    break
                yield self.changed if left == math.inf else self.changed | self.env.timeout(left)
            taken, self.gathered = self.gathered[: batch["size"]], self.gathered[batch["size"] :]
            self.env.process(self.one_batch(server, taken, taken[0][1] + batch.get("per_job", 0) * len(taken)))

    def one_batch(self, server, taken, work):
        for visit, _, _ in taken:
            visit.start, visit.server = self.env.now, server["name"]
        yield self.env.timeout(work / server["speed"])
        yield self.idle.put(server)
        for _, _, done in taken:
            done.succeed()


class Servers:
    """A pool, or a station's own servers."""

    def __init__(self, env, name, keys, seed):
        self.keys, self.turns, self.random = keys, itertools.count(), random.Random(seed)
        count = keys.get("replicas", 1)
        servers = [
            {"name": f"{group}-{number + 1}", "speed": own.get("speed", 1), "skills": own.get("skills")}
            for group, own in keys.get("groups", {}).items()
            for number in range(own["servers"])
        ]
        size = (len(servers) or keys.get("servers", 1)) // count
        servers = servers or [
            {"name": f"{name}-{number // size + 1}" if count > 1 else None, "speed": 1, "skills": None}
            for number in range(size * count)
        ]
        self.replicas = [Replica(env, keys, servers[first : first + size]) for first in range(0, len(servers), size)]
        for replica in self.replicas if "batch" in keys else ():
            env.process(replica.bake(keys["batch"]))

    def choose(self):
        if self.keys.get("dispatch") == "random":
            return self.random.choice(self.replicas)
        turn = next(self.turns) % len(self.replicas)
        in_turn = self.replicas[turn:] + self.replicas[:turn]
        least = self.keys.get("dispatch") == "least_connections"
        return min(in_turn, key=lambda replica: replica.present) if least else in_turn[0]


class System:
    """Each stream of jobs has its own seed, so a changed system meets the same jobs."""

    def __init__(self, tables, seed):
        self.env, self.tables, self.jobs = simpy.Environment(), tables, []
        self.tickets = itertools.count()
        own = {name: keys for name, keys in tables["stations"].items() if "pool" not in keys}
        self.pools = {
            name: Servers(self.env, name, keys, seed) for name, keys in (own | tables.get("pools", {})).items()
        }
        for number, stream in enumerate(tables.get("arrivals", ())):
            self.env.process(self.stream(stream, random.Random(f"{seed} stream {number}")))
        for users in tables.get("populations", ()):
            draws = random.Random(f"{seed} {users['name']}")
            for user in range(users["size"]):
                self.env.process(self.user(users, user + 1, draws))

    def stream(self, stream, draws):
        while True:
            yield self.env.timeout(draws.expovariate(stream["rate"]))
            self.env.process(self.client(self.route(stream["station"], draws), stream.get("class")))

    def user(self, users, user, draws):
        while True:
            think, route = draws.expovariate(1 / users["think"]), self.route(users["station"], draws)
            yield self.env.timeout(think)
            yield from self.client(route, users["name"], user)

    def route(self, station, draws):
        plans = []
        while station:
            plans.append(self.plan(station, draws))
            routes = self.tables["stations"][station].get("routes", {})
            station = draws.choices([*routes, None], [*routes.values(), 1 - sum(routes.values())])[0]
        return plans

    def plan(self, station, draws):
        def branch(call):
            name, times = (call, 1) if isinstance(call, str) else (call["station"], call["times"])
            return [self.plan(name, draws) for _ in range(int(times + draws.random()))]

        keys = self.tables["stations"][station]
        stages = [stage if isinstance(stage, list) else [stage] for stage in keys.get("calls", ())]
        return Plan(station, keys["service"] * draws.expovariate(1), [list(map(branch, stage)) for stage in stages])

    def client(self, route, job_class, user=0):
        keys = self.tables["stations"][route[0].station]
        timeout, retry = keys.get("timeout"), keys.get("retry", {"attempts": 1})
        for attempt in range(retry["attempts"]):
            if attempt:
                yield self.env.timeout(retry["backoff"]["mean"] * retry.get("factor", 1) ** (attempt - 1))
            self.jobs.append(job := Job(job_class, self.env.event(), user))
            answered = self.env.process(self.journey(job, route))
            yield answered | self.env.timeout(timeout["after"]) if timeout else answered
            if answered.triggered or (timeout.get("on") == "wait" and job.visits[0].start is not None):
                yield answered
                return
            job.visits[0].outcome = FAILED
            if timeout.get("stale") == "dropped":
                job.gone.succeed()

    def journey(self, job, route):
        for plan in route:
            if not (yield from self.visit(job, plan, None)):
                return

    def branch(self, job, plans, caller):
        for plan in plans:
            yield from self.visit(job, plan, caller)

    def calls(self, job, plan, caller):
        for stage in plan.stages:
            yield self.env.all_of([self.env.process(self.branch(job, plans, caller)) for plans in stage])

    def visit(self, job, plan, caller):
        """True if it was served."""
        keys, env = self.tables["stations"][plan.station], self.env
        job.visits.append(visit := Visit(plan.station, env.now, caller))
        if job.gone.triggered:
            visit.end, visit.outcome = env.now, ABANDONED
            return False
        replica = self.pools[keys.get("pool", plan.station)].choose()
        replica.present += 1
        server = None
        if "batch" in keys:
            replica.gathered.append((visit, plan.work, done := env.event()))
            replica.announce()
            yield done
        elif server := (yield from self.queue(job, visit, replica)):
            visit.start, visit.server = env.now, server["name"]
            yield from replica.work(plan.work / server["speed"])
            if keys.get("hold", True):
                yield from self.calls(job, plan, visit)
        visit.end = env.now
        replica.present -= 1
        if server:
            yield replica.idle.put(server)
        if visit.start is not None and not keys.get("hold", True):
            yield from self.calls(job, plan, None)
        return visit.start is not None

    def queue(self, job, visit, replica):
        """The server, or None if the visit is lost."""

        def able(server):
            return not server["skills"] or visit.station in server["skills"] or job.job_class in server["skills"]

        priority = self.tables["stations"][visit.station].get("priority", 0)
        priority += self.tables.get("classes", {}).get(job.job_class, {}).get("priority", 0)
        heeded = replica.keys.get("discipline") != "fcfs"
        asked = Ask(replica.idle, able, (-priority * heeded, next(self.tickets)))
        if not asked.triggered and len(replica.idle.get_queue) > replica.keys.get("waiting_room", math.inf):
            visit.outcome = REJECTED
        elif not asked.triggered:
            yield asked | job.gone
            visit.outcome = visit.outcome if asked.triggered else ABANDONED
        if asked.triggered:
            return asked.value
        asked.cancel()
        return None


def jobs_of(tables, seconds, seed=0):
    """The jobs that began in this time. Others keep coming while they end."""
    system = System(tables, seed)
    system.env.run(1.05 * seconds + 200)
    return [job for job in system.jobs if job.visits and job.visits[0].arrival < seconds]
