"""How a system performs. Measured and predicted figures share these shapes.

Times are seconds and rates are per second. None is unknown, or unbounded where `overloaded` is true.
"""

import math
from typing import Annotated, Any, Literal, Protocol

from pydantic import AfterValidator, ConfigDict, Field, SkipValidation

from ..core.documents import Brief


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


# NaN and infinity become None on the way in, so a document is strict JSON and reads back as it was written.
Number = Annotated[float | None, AfterValidator(_finite)]
Range = tuple[Number, Number]
Basis = Literal["given", "inferred", "lower_bound", "schedule"]


class Part(Brief):
    """An immutable part of the result document."""

    model_config = ConfigDict(frozen=True, validate_by_name=True, serialize_by_alias=True, defer_build=True)


class Law(Protocol):
    """The whole distribution behind a Stat, for percentiles and shares that the document does not list."""

    def quantile(self, share: float) -> float: ...

    def share_within(self, time: float) -> float: ...


class Notice(Part):
    code: str
    message: str
    excerpt: str = Field("", exclude=True, repr=False)  # A log's own text: for the terminal, and never written.

    def __eq__(self, other: object) -> bool:
        """A notice equals its saved copy."""
        return isinstance(other, Notice) and (self.code, self.message) == (other.code, other.message)

    def __hash__(self) -> int:
        return hash((self.code, self.message))


class Stat(Part):
    mean: Number = None
    scv: Number = None
    p50: Number = None
    p95: Number = None
    p99: Number = None
    ranges: dict[str, Range] = Field(default_factory=dict)  # By field name. A high of None is unbounded.
    law: Annotated[Any, SkipValidation, Field(exclude=True, repr=False)] = None  # A Law; never stored.

    @classmethod
    def of(cls, mean: float, scv: float | None, law: Law | None) -> "Stat":
        if law is None:
            return cls(mean=mean, scv=scv)
        p50, p95, p99 = (law.quantile(share) for share in (0.5, 0.95, 0.99))
        return cls(mean=mean, scv=scv, p50=p50, p95=p95, p99=p99, law=law)


UNKNOWN = Stat()
STATISTICS = ("mean", "p50", "p95", "p99")  # The fields of a Stat that may have a range.


def _unknown() -> Any:
    """A field that is unknown unless given. Pydantic would copy a plain default for every new part."""
    return Field(default_factory=lambda: UNKNOWN)


# The upper ends of the bands of jobs. Each width is twice the last.
WIDTHS = tuple(2.0**power for power in range(25))
LENGTHS = (60.0, 600.0, 3600.0, 4 * 3600.0, 12 * 3600.0, 24 * 3600.0, 72 * 3600.0)
NO_BANDS: dict[str, Any] = {"slowdown": UNKNOWN, "by_width": (), "by_length": ()}


class Curve(Part):
    """An index of dispersion against the window length `t`, with its 95% band where it was estimated."""

    t: tuple[float, ...] = ()
    value: tuple[float, ...] = ()
    low: tuple[float, ...] = ()
    high: tuple[float, ...] = ()


class Band(Part):
    """The jobs whose width, or whose length in seconds, is above `low` and up to `high`."""

    low: float
    high: Number  # None has no end.
    share: float  # Of those that were served.
    wait: Stat = _unknown()
    slowdown: Stat = _unknown()


class Cpu(Part):
    cores: float  # In all.
    demand: Number = None  # CPU seconds for a visit.
    utilization: Number = None  # With the background. Of a class, its own part. Above 1 under overload.
    background: Number = None  # The cores in use with no job there.


class Station(Part):
    """Figures per visit. Wait, service and response are those of the visits that were served."""

    shown_first = ("servers", "utilization", "overloaded", "wait", "response")

    servers: int | None = None  # None is unlimited where the basis is "given", and otherwise unknown.
    servers_basis: Basis = "given"
    schedule: dict[str, float] | None = None  # Servers from each time on; `servers` is then the peak.
    servers_needed: int | None = None  # When overloaded: the fewest that would keep up.
    visits: int | None = None  # The count observed.
    visits_per_job: Number = None
    arrival_rate: Number = None
    arrival_scv: Number = None
    throughput: Number = None
    utilization: Number = None  # Above 1 in a prediction of overload.
    peak_utilization: Number = None  # The load offered in the busiest window, per server.
    overloaded: bool = False
    mean_number: Number = None
    number_variance: Number = None
    wait_probability: Number = None
    abandoned_share: Number = None
    rejected_share: Number = None
    failed_share: Number = None  # Served, but with an error or after their client had timed out.
    service: Stat = _unknown()
    wait: Stat = _unknown()
    response: Stat = _unknown()
    idc: Curve = Curve()
    departure_idc: Curve = Curve()  # As RQNA predicts it.
    time_scale: Number = None  # The length of the bursts that cause the wait (RQNA).
    number_distribution: tuple[float, ...] = ()  # Share of time with 0, 1, ... present (convolution).
    arrival_distribution: tuple[float, ...] = ()  # Share of arrivals that find 0, 1, ... (convolution).
    exact: bool = False  # An open-network formula gives this station's means exactly, whatever it does elsewhere.
    workload: Number = None  # The mean work present, in seconds of one server (open-network formulas).
    # In these curves `t` is a utilisation.
    normalized_workload: Curve = Curve()  # Of one server fed these arrivals, over M/D/1's (RQNA).
    variability: Curve = Curve()  # Whitt's (1995) function of the arrivals,
    onward_variability: dict[str, Curve] = Field(default_factory=dict)  # and of the flow to each next station.
    wait_bounds: Range | None = None  # Whitt's (1995) for the mean, from that function's neighbourhood.
    inferred: tuple[str, ...] = ()  # What the log did not state: "servers", "start", "arrival", ...
    pool: str | None = None  # Its servers and utilisation are then the pool's.
    pool_share: Number = None  # Of the pool's busy time.
    # Under an autoscaler: those paid for, starting and idle ones too. `servers` is its most.
    mean_servers: Number = None
    # These three are given under a scheduler.
    slowdown: Stat = _unknown()  # Bounded: the response over the service time or 10 s, if that is more, and at least 1.
    by_width: tuple[Band, ...] = ()
    by_length: tuple[Band, ...] = ()
    cpu: Cpu | None = None  # Where its cores are known.


class Pool(Part):
    """Servers that several stations share."""

    servers: int | None = None
    utilization: Number = None
    overloaded: bool = False
    shares: dict[str, Number] = Field(default_factory=dict)  # Of its busy time, by station.


class Performance(Part):
    throughput: Number = None  # Jobs.
    overloaded: bool = False
    population: Number = None  # Users, in a closed system.
    mean_number: Number = None  # Jobs at the stations.
    number_variance: Number = None
    abandoned_share: Number = None
    rejected_share: Number = None
    failed_share: Number = None
    response: Stat = _unknown()  # End to end, without think time.
    wait: Stat = _unknown()  # A job's waits added up.
    slowdown: Stat = _unknown()  # These three are as a Station's.
    by_width: tuple[Band, ...] = ()
    by_length: tuple[Band, ...] = ()
    # These four come from the open-network formulas.
    service: Stat = _unknown()  # A job's service times added up.
    response_by_entry: dict[str, Number] = Field(default_factory=dict)  # The mean, by the station where jobs enter.
    departure_rate: Number = None  # Jobs that leave served, counted after any are created or combined.
    completion_rate: Number = None  # The same, from every station and to anywhere.
    stations: dict[str, Station] = Field(default_factory=dict)
    pools: dict[str, Pool] = Field(default_factory=dict)
    classes: dict[str, "Performance"] = Field(default_factory=dict)


class Prediction(Performance):
    """What every method returns."""

    method: str
    exact: bool = False  # Exact for the model, which says nothing of how well the model fits.
    notes: tuple[Notice, ...] = ()  # What the method had to assume or leave out.
    particular: dict[str, Performance] = Field(default_factory=dict)  # Classes with a route and no arrivals.
