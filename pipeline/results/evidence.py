"""The parts of the result that describe the log: how it was read, what it shows, how the methods did on it."""

from typing import Any, Literal

from pydantic import Field

from .metrics import Curve, Number, Part


class InputFile(Part):
    path: str
    format: str
    rows: int


class Input(Part):
    """rows_read is rows_used plus all that is set aside."""

    rows_read: int
    rows_used: int
    set_aside: dict[str, int] = Field(default_factory=dict)
    repaired: dict[str, int] = Field(default_factory=dict)  # Among the rows used.
    outcomes: dict[str, int] = Field(default_factory=dict)  # Visits by how they ended.
    files: tuple[InputFile, ...] = ()


class Period(Part):
    """Times here and throughout are seconds since 1970 in UTC; `timezone` is the zone to show them in."""

    start: float
    end: float
    observed: float  # Seconds that count towards rates: without gaps in the log and excluded periods.
    timezone: str = "UTC"
    gaps: tuple[tuple[float, float], ...] = ()
    stationary: bool | None = None
    busiest: tuple[float, float] | None = None
    peak_to_mean: Number = None


class Flow(Part):
    source: str | None  # None is the outside.
    target: str | None
    rate: float
    kind: Literal["route", "call", "held call"] = "route"  # A call returns. A held one keeps its caller's server.


class Series(Part):
    arrival_rate: tuple[Number, ...] = ()
    utilization: tuple[Number, ...] = ()
    wait: tuple[Number, ...] = ()
    response: tuple[Number, ...] = ()
    servers: tuple[Number, ...] = ()  # Only where they vary.
    predicted_wait: tuple[Number, ...] = ()  # By the baseline's method.


class Timeline(Part):
    """Means per window, by arrival. Windows in which nothing was logged may be left out."""

    width: float
    starts: tuple[float, ...]
    jobs: Series
    stations: dict[str, Series] = Field(default_factory=dict)  # The most loaded, in a large network.
    population: tuple[Number, ...] = ()
    weekly: tuple[tuple[Number, ...], ...] = ()  # Jobs per second: 7 rows from Monday, of 24 local hours.


class Operational(Part):
    """Buzen and Denning's quantities. Lists are indexed by the number present, from 0."""

    arrivals: tuple[float, ...]  # A(n)
    completions: tuple[float, ...]  # C(n)
    time: tuple[float, ...]  # T(n)
    observer: tuple[Number, ...]  # p(n)
    arriver: tuple[Number, ...]  # pA(n)
    completer: tuple[Number, ...]  # pC(n)
    arrival_rate: tuple[Number, ...]  # Y(n)
    service_time: tuple[Number, ...]  # S(n); its inverse is the throughput at that concurrency.
    utilization: Number = None  # The share of time with anyone present.
    throughput: Number = None
    mean_number: Number = None
    response: Number = None
    flow_imbalance: Number = None  # |A - C| / C
    tied_share: Number = None  # Events that share an instant with another, against one-step behaviour.
    arrival_error_each: Number = None  # Eq. 16a
    arrival_error_total: Number = None  # Eq. 16b
    service_inhomogeneity: Number = None
    arriver_number: Number = None  # QA: the mean that an arrival finds.
    # What homogeneous arrivals and services would give, beside the measured figures above.
    homogeneous_arriver_number: Number = None  # Eq. 17
    homogeneous_number: Number = None  # Eq. 19
    homogeneous_response: Number = None  # Eq. 20
    homogeneous_response_error: Number = None  # With flow balance, `response` is no further from that than this.


class Quantiles(Part):
    share: tuple[float, ...] = ()
    time: tuple[float, ...] = ()


class ServerGroup(Part):
    servers: int
    speed: float = 1
    skills: tuple[str, ...] = ()


class Structure(Part):
    """How a station differs from one line before servers that are alike. Its pool is among its figures."""

    replicas: int = 1
    dispatch: str | None = None
    slowdown: Number = None  # How many times as long service takes with every server busy.
    cores: Number = None
    groups: dict[str, ServerGroup] = Field(default_factory=dict)
    batch_size: int | None = None
    timeout: Number = None
    attempts: int | None = None  # At most, the first included.
    scheduler: str | None = None
    units: str | None = None  # What its servers are, under a scheduler.
    autoscale: dict[str, Any] = Field(default_factory=dict)  # As a config spells it.


class StationDetail(Part):
    wait: Quantiles | None = None
    service: Quantiles | None = None
    response: Quantiles | None = None
    departure_idc: Curve | None = None
    service_idc: Curve | None = None
    idw: Curve | None = None
    idi: Curve | None = None  # Here `t` counts intervals.
    operational: Operational | None = None
    demand: Number = None  # Service per job: visits per job times mean service.
    mean_patience: Number = None
    mean_wrap_up: Number = None
    structure: Structure | None = None


class Comparison(Part):
    station: str
    measured: Number
    predicted: Number


class Backtest(Part):
    """One method against the log.

    Fidelity predicts the period that it was fitted on. Hold-out is fitted on the quieter windows and told only
    the load of the busier ones.
    """

    kind: Literal["fidelity", "holdout"]
    method: str
    metric: Literal["wait", "response"] = "wait"  # Means. Response stands in where waits were not logged.
    error: Number = None  # Relative, over all stations, each weighted by the time spent there.
    passed: bool | None = None  # None where the test could not be run; `note` says why.
    load: Number = None  # Hold-out: how much busier the predicted windows were.
    note: str = ""
    stations: tuple[Comparison, ...] = ()


class Assumption(Part):
    name: str
    holds: bool | None
    detail: str


class Provenance(Part):
    """What reproduces the result."""

    version: str
    command: str
    sources: tuple[str, ...] = ()
    settings: dict[str, Any] = Field(default_factory=dict)
