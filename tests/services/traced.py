"""A traced system in SimPy, which shares no code with the engine: a client calls web, and web its callees."""

import itertools
from dataclasses import dataclass, field

import numpy as np
import polars as pl
import simpy

ORIGIN = 1_772_618_400
COLUMNS = ["trace_id", "span_id", "parent_span_id", "service_name", "host", "name", "kind", "start_time", "end_time"]


@dataclass
class Traced:
    """Times are seconds. The callees are called side by side, and instances take requests in turn."""

    workers: dict = field(default_factory=lambda: {"web": 6, "db": 2})
    work: dict = field(default_factory=lambda: {"web": 0.05, "db": 0.1})
    instances: dict = field(default_factory=dict)
    skew: dict = field(default_factory=dict)  # By service: how far its clock is ahead at each time.
    rate: float = 14
    jobs: int = 2000
    transit: float = 0.002
    hold: bool = True
    client: bool = True

    def __post_init__(self):
        self.env, self.spans, self.ids = simpy.Environment(), [], itertools.count(1)
        self.responses, self.waits = [], {name: [] for name in self.workers}
        self.pools = {
            name: itertools.cycle(
                [(f"{name}-{n}", simpy.Resource(self.env, size)) for n in range(self.instances.get(name, 1))]
            )
            for name, size in self.workers.items()
        }
        rng = np.random.default_rng(5)
        arrivals = np.cumsum(rng.exponential(1 / self.rate, self.jobs))
        self.demand = {name: rng.gamma(2, mean / 2, self.jobs) for name, mean in self.work.items()}
        for job, time in enumerate(arrivals):
            self.env.process(self.request(job, time))
        self.env.run()

    @property
    def response(self):
        return np.mean(self.responses)

    @property
    def table(self):
        return pl.DataFrame(self.spans, COLUMNS, orient="row", infer_schema_length=None)

    def record(self, job, span, parent, service, host, kind, start):
        times = (time + self.skew.get(service, lambda _: 0)(time) for time in (start, self.env.now))
        stamps = (ORIGIN * 10**9 + round(time * 1e9) for time in times)
        if self.client or service != "client":
            name = "GET" if kind == "client" else f"/{service}"
            self.spans.append((f"t{job}", f"s{span}", parent and f"s{parent}", service, host, name, kind, *stamps))

    def request(self, job, time):
        yield self.env.timeout(time)
        yield from self.call(job, None, "client", "client-0", "web")
        self.responses.append(self.env.now - time)

    def call(self, job, parent, caller, caller_host, name):
        env, outer, inner, sent = self.env, next(self.ids), next(self.ids), self.env.now
        yield env.timeout(self.transit)
        host, pool = next(self.pools[name])
        yield (worker := pool.request())
        start = env.now
        self.waits[name].append(start - sent - self.transit)
        yield env.timeout(self.demand[name][job])
        if not self.hold:
            pool.release(worker)
        callees = [each for each in self.workers if each != "web"] if name == "web" else []
        yield env.all_of([env.process(self.call(job, inner, name, host, each)) for each in callees])
        pool.release(worker)
        self.record(job, inner, outer if self.client or parent else None, name, host, "server", start)
        yield env.timeout(self.transit)
        self.record(job, outer, parent, caller, caller_host, "client", sent)
