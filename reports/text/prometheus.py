"""A result as a textfile for node_exporter: gauges without timestamps, and no sample where a figure is unknown."""

from collections.abc import Iterator

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily

from queuecast.pipeline.core.wording import printable
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.metrics import STATISTICS, Stat

from . import structure

_PREFIX = "queuecast_"
# One text for each name, since the collector refuses a name that two files describe differently.
_HELP = {
    "last_run_timestamp_seconds": "When the last run that produced a report finished.",
    "data_start_timestamp_seconds": "When the period reported on begins.",
    "data_end_timestamp_seconds": "When the period reported on ends.",
    "stale": "1 if the logs have stopped arriving.",
    "rows_read": "Rows of the logs that the store accounts for.",
    "rows_used": "Rows in the report.",
    "rows_set_aside": "Rows not in the report, by reason.",
    "warning": "1 for each kind of warning in the report.",
    "throughput_per_second": "Jobs a second.",
    "response_seconds": "Measured end-to-end response time.",
    "station_servers": "Servers, given or inferred.",
    "station_arrivals_per_second": "Visits a second.",
    "station_utilization_ratio": "The share of its servers' time that a station was busy.",
    "station_overloaded": "1 if a station did not keep up.",
    "station_wait_seconds": "Measured wait of a visit.",
    "station_response_seconds": "Measured wait and service of a visit.",
    "station_replicas": "Replicas, each with a queue of its own; absent where there is one queue.",
    "station_pool_share_ratio": "A station's share of the busy time of the pool that it shares.",
    "pool_servers": "Servers that several stations share.",
    "pool_utilization_ratio": "The share of its servers' time that a pool was busy.",
    "pool_overloaded": "1 if a pool did not keep up.",
    "objective_met": "1 if an objective is met and 0 if it is missed; absent if it cannot be judged.",
    "objective_judged": "0 if an objective cannot be judged.",
    "objective_value": "The figure that an objective is judged by, in seconds or as a ratio.",
    "objective_target": "The bound that an objective sets, in seconds or as a ratio.",
    "headroom_ratio": "The multiple of the present load at which the first limit lies.",
    "limit_load_ratio": "The multiple of the present load at which a limit lies.",
    "limit_timestamp_seconds": "When the forecast reaches a limit.",
}

Sample = tuple[str, dict[str, str], float | None]


class _Gauges:
    def __init__(self, samples: Iterator[Sample]) -> None:
        self.values: dict[str, dict[tuple[tuple[str, str], ...], float]] = {}
        for name, labels, value in samples:
            if value is not None:  # A repeated set of labels would void the whole file, so the first stands.
                key = tuple((label, printable(text)) for label, text in labels.items() if text)
                self.values.setdefault(name, {}).setdefault(key, float(value))

    def collect(self) -> Iterator[GaugeMetricFamily]:
        for name, values in self.values.items():
            family = GaugeMetricFamily(_PREFIX + name, _HELP[name])
            for labels, value in values.items():
                family.add_sample(family.name, dict(labels), value)
            yield family


def render(result: Result, *, finished: float) -> str:
    """The result's title becomes the label `report`, which keeps the files of several configs apart."""
    samples = _samples(result, finished)
    titled = ((name, {"report": result.title or "", **labels}, value) for name, labels, value in samples)
    return generate_latest(_Gauges(titled)).decode()


def _samples(result: Result, finished: float) -> Iterator[Sample]:
    yield "last_run_timestamp_seconds", {}, finished
    if result.period:
        yield "data_start_timestamp_seconds", {}, result.period.start
        yield "data_end_timestamp_seconds", {}, result.period.end
    if result.history:
        yield "stale", {}, result.history.stale
    if result.input:
        yield "rows_read", {}, result.input.rows_read
        yield "rows_used", {}, result.input.rows_used
        yield from (("rows_set_aside", {"reason": reason}, rows) for reason, rows in result.input.set_aside.items())
    yield from (("warning", {"code": warning.code}, 1) for warning in result.warnings)
    if measured := result.measured:
        yield "throughput_per_second", {}, measured.throughput
        yield from _statistics("response_seconds", {}, measured.response)
        for name, station in measured.stations.items():
            labels = {"station": name}
            yield "station_servers", labels, station.servers
            yield "station_arrivals_per_second", labels, station.arrival_rate
            yield "station_utilization_ratio", labels, station.utilization
            yield "station_overloaded", labels, station.overloaded
            yield from _statistics("station_wait_seconds", labels, station.wait)
            yield from _statistics("station_response_seconds", labels, station.response)
            yield "station_replicas", labels, count if (count := structure.of(result, name).replicas) > 1 else None
        for name, pool in measured.pools.items():
            yield "pool_servers", {"pool": name}, pool.servers
            yield "pool_utilization_ratio", {"pool": name}, pool.utilization
            yield "pool_overloaded", {"pool": name}, pool.overloaded
            for member, share in pool.shares.items():
                yield "station_pool_share_ratio", {"station": member, "pool": name}, share
    for check in result.objectives:
        labels = {"objective": check.objective}
        yield "objective_met", labels, check.met
        yield "objective_judged", labels, check.met is not None
        yield "objective_value", labels, check.value
        yield "objective_target", labels, check.target
    if first := lookup.first_limit(result):
        yield "headroom_ratio", {}, first.load
    for limit in result.headroom.limits if result.headroom else ():
        labels = {"kind": limit.kind, "station": limit.station or "", "objective": limit.objective or ""}
        yield "limit_load_ratio", labels, limit.load
        yield "limit_timestamp_seconds", labels, limit.date


def _statistics(name: str, labels: dict[str, str], stat: Stat) -> Iterator[Sample]:
    for statistic in STATISTICS:
        yield name, {**labels, "statistic": statistic}, getattr(stat, statistic)
