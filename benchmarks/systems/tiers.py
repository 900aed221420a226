"""Four traced tiers in SimPy, which hold their threads during calls, as the Collector's file exporter would write them.

A client calls web, web calls app, and app calls db and cache side by side.
"""

import json
import random
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import simpy

# Threads, mean seconds of work, and callees.
TIERS = {
    "web": (16, 0.010, ["app"]),
    "app": (10, 0.030, ["db", "cache"]),
    "db": (4, 0.030, []),
    "cache": (2, 0.005, []),
}
RATE = 90
TRANSIT = 0.0005
BATCH = 512  # Spans to a line: the SDKs' default.
SERVER, CLIENT = 2, 3
ORIGIN = 1_772_618_400 * 10**9


def write_traces(path: Path, spans: float) -> Path:
    with open(path, "w") as file:
        tiers = _Tiers(file)
        tiers.env.process(tiers.arrivals(round(spans / (2 * len(TIERS)))))
        tiers.env.run()
        for service in list(tiers.batches):
            tiers.export(service)
    return path


def _attributes(values: dict[str, str | int]) -> list[dict[str, Any]]:
    kinds = {str: "stringValue", int: "intValue"}
    return [{"key": key, "value": {kinds[type(value)]: str(value)}} for key, value in values.items()]


class _Tiers:
    def __init__(self, file: IO[str]) -> None:
        self.file, self.env, self.random = file, simpy.Environment(), random.Random(1)
        self.pools = {name: simpy.Resource(self.env, threads) for name, (threads, _, _) in TIERS.items()}
        self.batches: dict[str, list[dict[str, Any]]] = defaultdict(list)

    def arrivals(self, traces: int) -> Iterator[simpy.Event]:
        for _ in range(traces):
            yield self.env.timeout(self.random.expovariate(RATE))
            self.env.process(self.call(self.random.randbytes(16).hex(), "", "client", "web"))

    def call(self, trace: str, parent: str, caller: str, name: str) -> Iterator[simpy.Event]:
        env, sent, (_, work, callees) = self.env, self.env.now, TIERS[name]
        outer, inner = self.random.randbytes(8).hex(), self.random.randbytes(8).hex()
        yield env.timeout(TRANSIT)
        with self.pools[name].request() as thread:
            yield thread
            start = env.now
            yield env.timeout(self.random.gammavariate(2, work / 2))
            yield env.all_of([env.process(self.call(trace, inner, name, callee)) for callee in callees])
        self.record(name, (trace, inner, outer), SERVER, start, {"http.route": f"/{name}"})
        yield env.timeout(TRANSIT)
        self.record(caller, (trace, outer, parent), CLIENT, sent, {"server.address": name})

    def record(self, service: str, ids: tuple[str, str, str], kind: int, start: float, tags: dict[str, str]) -> None:
        span = dict(zip(("traceId", "spanId", "parentSpanId"), ids, strict=True)) | {
            "name": "GET",
            "kind": kind,
            "startTimeUnixNano": str(ORIGIN + round(start * 1e9)),
            "endTimeUnixNano": str(ORIGIN + round(self.env.now * 1e9)),
            "attributes": _attributes({"http.request.method": "GET", "http.response.status_code": 200} | tags),
            "status": {},
        }
        self.batches[service].append(span)
        if len(self.batches[service]) == BATCH:
            self.export(service)

    def export(self, service: str) -> None:
        resource = {"attributes": _attributes({"service.name": service, "host.name": f"{service}-0"})}
        scope = {"scope": {"name": "http"}, "spans": self.batches.pop(service)}
        batch = {"resourceSpans": [{"resource": resource, "scopeSpans": [scope]}]}
        print(json.dumps(batch, separators=(",", ":")), file=self.file)
