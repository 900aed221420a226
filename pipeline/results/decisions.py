"""The parts of the result that answer a planner: objectives, headroom, sizing, sweeps and forecasts."""

from collections.abc import Collection
from typing import Any, Literal

from pydantic import Field

from .metrics import Number, Part, Prediction, Range

Grade = Literal["high", "medium", "low", "none"]
WORTHWHILE_GAIN = 0.02  # Of the response. A change that saves less is no bargain, however cheap.
TOLERABLE_LOSS = 0.05  # Of all jobs, where no objective says how many may be lost.


def counted_losses(judged: Collection[str], *, cluster: bool, timeouts: bool) -> list[str]:
    """The shares of jobs that are lost for want of capacity, and count towards TOLERABLE_LOSS.

    `judged` are the objectives' metrics: a loss that one bounds is left to it. A cluster's owners cancel jobs for
    reasons of their own, and without timeouts a failure is the job's own, as a failed build is.
    """
    counts = {
        "rejected_share": "rejection" not in judged,
        "abandoned_share": "abandonment" not in judged and not cluster,
        "failed_share": timeouts,
    }
    return [share for share in counts if counts[share]]


class Trust(Part):
    grade: Grade
    reason: str
    beyond_log: bool = False  # The prediction reaches past what the log has seen.


class Check(Part):
    """An objective held against figures."""

    objective: str
    station: str | None = None
    metric: str  # As the objective spells it: "p95 wait", "utilization", ...
    unit: Literal["seconds", "share", "ratio"]
    target: float
    value: Number = None  # In the worst window, for an objective on every window.
    met: bool | None  # None cannot be judged; `note` says why.
    note: str = ""


class Scenario(Prediction):
    shown_first = ("name", "method", "trust", "overloaded", "wait", "response")

    name: str
    change: dict[str, Any] = Field(default_factory=dict)  # As a config's scenario would spell it.
    trust: Trust
    objectives: tuple[Check, ...] = ()
    cost: Number = None  # Of all servers, where the config gives costs.


class Limit(Part):
    """The load, as a multiple of today's, at which something gives way.

    "losses" is where TOLERABLE_LOSS of the jobs give up, are turned away or time out.
    """

    kind: Literal["objective", "saturation", "peak_saturation", "doubling", "losses"]
    objective: str | None = None
    station: str | None = None  # The station or pool that gives way; for an end-to-end limit, the one most to blame.
    load: Number = None  # None where it is unknown or lies beyond the loads searched; `note` says which.
    range: Range | None = None
    at_least: bool = False  # The servers are a lower bound, so the true limit may be higher.
    at_most: bool = False  # It counts no work that congestion adds, so the true limit may be lower.
    date: Number = None  # When the forecast reaches it.
    dates: Range | None = None  # Earliest and latest; None for the latest is "perhaps never".
    note: str = ""


class Lever(Part):
    """A single change, and what it buys."""

    station: str  # Or pool.
    # One more server, service a tenth faster, one more replica, one server fewer, or one more core.
    kind: Literal["server", "speed", "replica", "fewer", "core"]
    count: int = 1  # Of servers. A cluster is given as many as its usual job takes.
    response: Number  # Mean end-to-end response after the change.
    gain: Number  # The share of today's mean response that it saves.
    cost: Number = None


class Headroom(Part):
    limits: tuple[Limit, ...] = ()  # Lowest load first.
    bottlenecks: tuple[str, ...] = ()  # Stations and pools in the order in which they saturate.
    levers: tuple[Lever, ...] = ()  # Best first: for their cost where that is known, and then by their gain.
    trust: Trust
    graded_load: float = 1  # The load of the prediction whose grade that is.


class Sizing(Part):
    """The cheapest server counts that meet the objectives; `Result.answer` names their scenario."""

    feasible: bool
    load: float = 1
    servers: dict[str, int] = Field(default_factory=dict)  # By station or pool, with the spares.
    replicas: dict[str, int] = Field(default_factory=dict)  # How many those servers make, where there are replicas.
    units: dict[str, str] = Field(default_factory=dict)  # Where the counts are of a "core" or a "replica".
    cores: dict[str, float] = Field(default_factory=dict)  # In all, where they are known.
    current: dict[str, int] = Field(default_factory=dict)
    spare: int = 0
    cost: Number = None
    current_cost: Number = None
    hourly: dict[str, dict[str, int]] = Field(default_factory=dict)  # Per station, from "08:00" or "Mon 08:00".
    autoscale: dict[str, dict[str, Any]] = Field(default_factory=dict)  # The keys to change, by station or pool.
    headroom: Number = None  # The multiple of today's load up to which these counts meet the objectives.
    explanation: str = ""


class Costs(Part):
    """What the costs in a result are in, where the config says."""

    currency: str = ""
    period: float  # Seconds.


class LoadUnit(Part):
    """The user's own measure of the load."""

    name: str  # Such as "orders a day".
    today: float


class Setting(Part):
    """One way to set an autoscaler, and what it gives."""

    keys: dict[str, Any]  # Those that differ from today's.
    mean_servers: Number
    cost: Number = None
    wait: Number = None
    p95_wait: Number = None
    met: bool | None = None  # All the objectives, if there are any.


class TradeOff(Part):
    """Cost against wait, over the settings that were tried. The first is today's."""

    name: str  # Of the station or pool.
    settings: tuple[Setting, ...]


class Point(Part):
    """One step of a sweep. Response and wait are means."""

    x: float
    overloaded: bool = False
    breakdown: str | None = None  # "deadlock" or "retry_storm", where the overload is one.
    beyond_log: bool = False
    throughput: Number = None
    response: Number = None
    response_range: Range | None = None
    p95_response: Number = None
    wait: Number = None
    wait_range: Range | None = None
    p95_wait: Number = None
    lost_share: Number = None  # Jobs that give up or are turned away.
    bottleneck: str | None = None
    utilization: Number = None  # Of the bottleneck, or of the station swept.
    objectives: tuple[Check, ...] = ()
    throughput_bounds: Range | None = None  # Against population: the asymptotic bounds.
    response_bounds: Range | None = None


class Sweep(Part):
    """Against load and population the figures are end to end; against servers they are the station's."""

    axis: Literal["load", "servers", "population"]
    name: str | None = None  # The station, pool or population swept.
    method: str  # "measured" for the stages of a load test.
    today: Number = None
    knee: Number = None  # The population at which the bounds on throughput cross.
    points: tuple[Point, ...]


class Forecast(Part):
    """Load as a multiple of today's, which is the mean of the logged period."""

    basis: Literal["trend", "given", "none"]
    monthly_growth: Number = None  # 0.05 is 5% a month, compounded.
    growth_range: Range | None = None
    times: tuple[float, ...] = ()
    load: tuple[Number, ...] = ()
    low: tuple[Number, ...] = ()
    high: tuple[Number, ...] = ()
    note: str = ""
