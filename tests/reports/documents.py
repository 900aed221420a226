"""Result documents written by formula, so that the renderers are tested apart from the pipeline."""

import math

from queuecast.pipeline.results.decisions import (
    Check,
    Forecast,
    Headroom,
    Lever,
    Limit,
    Point,
    Scenario,
    Sizing,
    Sweep,
    Trust,
)
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.evidence import (  # fmt: skip
    Assumption,
    Backtest,
    Comparison,
    Flow,
    Input,
    InputFile,
    Operational,
    Period,
    Provenance,
    Quantiles,
    Series,
    StationDetail,
    Timeline,
)
from queuecast.pipeline.results.history import ForecastOutcome, History, PastRun
from queuecast.pipeline.results.metrics import Curve, Notice, Performance, Stat, Station

DAY = 86400
START = 1_772_409_600  # Monday 2 March 2026, 00:00 UTC.
TRUSTED = Trust(grade="high", reason="Replay matched the logged wait times within 1%.")
LOADS = (0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2)
HOSTILE = (
    '<img src=x onerror="window.harmed=1">',
    "</script></title></svg><script>window.harmed=1</script>",
    '=HYPERLINK("x","y")',
    "[bold red]x[/] :smile: \x1b[2J\u202e",
    "\"' onfocus='window.harmed=1' {{ 7 * 7 }} | `x`",
    "数据库 قاعدة",
)


def stat(mean):
    ranges = {"mean": (0.8 * mean, 1.3 * mean)}
    return Stat(mean=mean, p95=3 * mean, ranges=ranges)


def station(load, service):
    """An M/M/1 queue with `load` arrivals a second."""
    busy = load * service
    figures = {
        "servers": 1,
        "visits_per_job": 1,
        "arrival_rate": load,
        "utilization": busy,
        "service": Stat(mean=service),
    }
    if busy >= 1:
        return Station(**figures, overloaded=True, servers_needed=math.floor(busy) + 1)
    idc = Curve(t=(1, 10, 100), value=(1, 1.5, 3), low=(0.9, 1.2, 2), high=(1.1, 1.9, 4))
    wait = service * busy / (1 - busy)
    return Station(**figures, wait=stat(wait), response=stat(wait + service), idc=idc, time_scale=20)


def states():
    """An M/M/1 queue at half load over 4,096 s: n are present for 2^-(n+1) of the time, and leave at 2 a second."""
    shares = [0.5 ** (n + 1) for n in range(10)]
    time = [4096 * share for share in shares]
    completions = [0, *(2 * each for each in time[1:])]
    seen = {"observer": shares, "arriver": shares, "completer": shares}
    return Operational(arrivals=time, completions=completions, time=time, arrival_rate=(), service_time=(), **seen)


def chain(names, load=1.0):
    """Stations in series. The second is the slowest, at half a second; the others take 100 ms or less."""
    slowest = min(1, len(names) - 1)
    stations = {name: station(load, 0.5 if n == slowest else 0.1 / (n + 1)) for n, name in enumerate(names)}
    if any(each.overloaded for each in stations.values()):
        return {"throughput": 2, "overloaded": True, "stations": stations}
    wait, response = (sum(getattr(each, key).mean for each in stations.values()) for key in ("wait", "response"))
    return {"throughput": load, "stations": stations, "wait": stat(wait), "response": stat(response)}


def check(name, figures, target):
    value = figures["stations"][name].wait.mean
    met = value is not None and value < target
    return Check(
        objective=f"{name} mean wait < {target}s",
        station=name,
        metric="mean wait",
        unit="seconds",
        target=target,
        value=value,
        met=met,
    )


def document(names=("web", "db", "cache"), *, target=1.0, load=1.0, command="report", **parts):
    """A log's report. The slowest station waits 0.5 s today, 1 s at 4/3 of the load, and saturates at twice it."""
    slow = names[min(1, len(names) - 1)]

    def scenario(name, factor):
        figures = chain(names, load * factor)
        change = {"load": factor} if factor != 1 else {}
        checks = [check(slow, figures, target)]
        return Scenario(**figures, name=name, change=change, method="replay", trust=TRUSTED, objectives=checks)

    def point(x):
        each = scenario("", x)
        return Point(
            x=x, overloaded=each.overloaded, throughput=each.throughput, bottleneck=slow, objectives=each.objectives,
            utilization=each.stations[slow].utilization, response=each.response.mean, wait=each.wait.mean,
            response_range=each.response.ranges.get("mean"), wait_range=each.wait.ranges.get("mean"),
        )  # fmt: skip

    today, hours = chain(names, load), range(7 * 24)
    wave = [1 + 0.5 * math.sin(hour * math.pi / 12) for hour in hours]
    series = Series(arrival_rate=wave, utilization=[each / 2 for each in wave], wait=wave)
    spread = Quantiles(share=(0.1, 0.5, 0.9), time=(0.05, 0.3, 1.2))
    objective, holds_to = check(slow, today, target), 4 * target / (1 + 2 * target) / load
    waited = today["stations"][slow].wait.mean
    whole = {
        "input": Input(
            rows_read=1000,
            rows_used=990,
            set_aside={"duplicate": 10},
            files=[InputFile(path=f"{slow}.csv", format="csv", rows=1000)],
        ),
        "period": Period(start=START, end=START + 7 * DAY, observed=7 * DAY),
        "measured": Performance(
            **today, classes={name: Performance(throughput=0.5, response=stat(1)) for name in names[:2]}
        ),
        "scenarios": [scenario("Baseline", 1), scenario(f"Launch of {names[0]}", 1.5), scenario("Double", 2)],
        "objectives": [objective],
        "headroom": Headroom(
            limits=[
                Limit(kind="objective", objective=objective.objective, station=slow, load=holds_to),
                Limit(kind="saturation", station=slow, load=2 / load),
            ],
            levers=[Lever(station=slow, kind="server", response=0.7, gain=0.4)],
            trust=TRUSTED,
        ),
        "sweeps": [
            Sweep(axis="load", method="replay", today=1, points=[point(x) for x in LOADS]),
            Sweep(
                axis="servers",
                name=slow,
                method="replay",
                today=1,
                points=[Point(x=1, wait=0.5), Point(x=2, wait=0.033)],
            ),
        ],
        "forecast": Forecast(
            basis="given",
            monthly_growth=0.05,
            times=[START + 30 * DAY * n for n in range(13)],
            load=[1.05**n for n in range(13)],
        ),
        "flows": [Flow(source=a, target=b, rate=load) for a, b in zip((None, *names), (*names, None), strict=True)],
        "timeline": Timeline(
            width=3600,
            starts=[START + 3600 * hour for hour in hours],
            jobs=series,
            stations=dict.fromkeys(names[:30], series),
            weekly=[wave[:24]] * 7,
        ),
        "details": {name: StationDetail(wait=spread, service=spread, operational=states()) for name in names[:30]},
        "backtests": [
            Backtest(
                kind="fidelity",
                method=method,
                error=error,
                passed=error < 0.25,
                stations=[Comparison(station=slow, measured=waited, predicted=waited and waited * (1 - error))],
            )
            for method, error in (("replay", 0.01), ("qna", 0.2))
        ],
        "assumptions": [Assumption(name="flow balance", holds=True, detail=f"{slow}: it kept up.")],
        "warnings": [Notice(code="servers_lower_bound", message=f"The servers of {names[0]} are a lower bound.")],
        "provenance": Provenance(version="1.0.0", command=command, settings={"stations": {slow: {"cost": 5}}}),
    }
    if command in ("whatif", "size"):
        whole |= {"headroom": None, "timeline": None, "details": {}, "sweeps": (), "forecast": None, "flows": ()}
    return Result(**whole | parts)


def sized(servers, current, **parts):
    result = document(**parts)
    recommended = result.baseline.model_copy(update={"name": "Recommended", "change": {"servers": servers}})
    costs = {"cost": 100 * sum(servers.values()), "current_cost": 100 * sum(current.values())}
    sizing = Sizing(feasible=True, servers=servers, current=current, **costs)
    return result.model_copy(
        update={"sizing": sizing, "answer": "Recommended", "scenarios": (result.baseline, recommended)}
    )


def untrusted(result):
    trust = Trust(grade="none", reason="Replay missed the logged wait times by 90%.")
    scenarios = tuple(each.model_copy(update={"trust": trust}) for each in result.scenarios)
    return result.model_copy(update={"scenarios": scenarios})


def history(*, stale=False):
    runs = [
        PastRun(
            end=START + n * DAY,
            throughput=0.9 + n / 70,
            response=1.1,
            headroom=1.6 - n / 26,
            bottleneck="db",
            objectives_met=True,
        )
        for n in range(8)
    ]
    forecasts = [ForecastOutcome(made=START, predicted=1.2, range=(1.1, 1.3), measured=1)]
    return History(runs=runs, changes=["Throughput rose by 11%."], forecasts=forecasts, stale=stale)
