"""Each station's own figures and charts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

from queuecast.pipeline.core import wording
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.evidence import Operational, Quantiles, StationDetail
from queuecast.pipeline.results.metrics import Station

from ..text import phrases
from . import axes
from .plot import Chart, Guide, Style, Trace, Values

_DRAWN = 6  # More would bury the stations that matter.
_POINTS = 80
_TAIL = 0.97
_POOLED = 0.012
_FEWEST_COMPLETIONS = 30
_SPAN = 1e5  # Of a time axis.


@dataclass(frozen=True)
class Portrait:
    name: str
    gist: str
    facts: dict[str, str]
    charts: Sequence[Chart]


def portraits(result: Result) -> list[Portrait]:
    """Of the station that gives way first, then of those where jobs lose most time."""
    shown, first = lookup.today(result), lookup.first_limit(result)
    names = [name for name in lookup.ranked(shown) if name in result.details]
    names.sort(key=lambda name: not (first and first.station in (name, shown.stations[name].pool)))
    found = []
    for name in names[:_DRAWN]:
        station, detail = shown.stations[name], result.details[name]
        predicted = result.baseline.stations.get(name, station)
        logged = result.measured.stations.get(name, station) if result.measured else station
        time_scale = logged.time_scale or predicted.time_scale
        charts = [
            _distributions(detail),
            _dispersion(logged, time_scale),
            _numbers(detail.operational, predicted),
            None if station.pool else _pace(detail.operational, station, lookup.pace(result)),
        ]
        found.append(Portrait(name, _gist(station), dict(_facts(station, detail)), [each for each in charts if each]))
    return found


def _gist(station: Station) -> str:
    parts = ["overloaded"] if station.overloaded else []
    busy = f"pool {station.pool} " if station.pool else ""
    parts += [f"{busy}{wording.percent(station.utilization)} busy"] if station.utilization is not None else []
    for label, stat in (("wait", station.wait), ("response", station.response)):
        parts += [f"mean {label} {phrases.time(stat.mean)}"] if stat.mean is not None else []
    return " · ".join(parts)


def _facts(station: Station, detail: StationDetail) -> Iterator[tuple[str, str]]:
    def two_digits(value: float) -> str:
        return wording.number(value, 2)

    yield "Pool's servers" if station.pool else "Servers", phrases.servers(station)
    for label, value, spelled in (
        ("Share of pool", station.pool_share, wording.percent),
        ("Visits logged", station.visits, "{:,}".format),
        ("Visits per job", station.visits_per_job, two_digits),
        ("Service per job", detail.demand, phrases.time),
        ("Mean present", station.mean_number, two_digits),
        ("Have to wait", station.wait_probability, wording.percent),
        ("Arrival SCV", station.arrival_scv, two_digits),
        ("Service SCV", station.service.scv, two_digits),
        ("Mean patience", detail.mean_patience, phrases.time),
        ("Mean wrap-up", detail.mean_wrap_up, phrases.time),
    ):
        if value is not None:
            yield label, spelled(value)


def _distributions(detail: StationDetail) -> Chart | None:
    parts: dict[str, Quantiles | None] = {"wait": detail.wait, "service": detail.service}
    parts = parts if detail.service else {"response": detail.response}
    times = [time for each in parts.values() if each for time in each.time if time > 1e-7]
    if len(set(times)) < 2:
        return None
    x = axes.log_durations(max(min(times), max(times) / _SPAN), max(times), "Time")
    styles: dict[str, Style] = {"wait": "second", "service": "first", "response": "first"}
    traces = []
    for label, each in parts.items():
        if each and each.time:
            start = max(0, sum(time <= x.low for time in each.time) - 1)  # Those that never wait are the intercept.
            xs, ys = [max(time, x.low) for time in each.time[start:]], list(each.share[start:])
            xs, ys = (xs, ys) if len(xs) > 1 else ([x.low, x.high], [1.0, 1.0])
            traces.append(Trace("line", xs, ys, styles[label], label))
    title = "Distribution of " + " and ".join(each.label for each in traces)
    return Chart(title, "The share of visits that take no longer than each time.", x, axes.shares(1), traces)


def _dispersion(station: Station, time_scale: float | None) -> Chart | None:
    idc = station.idc
    if len(idc.t) < 3 or (top := axes.largest(idc.value)) <= 0:
        return None
    y = axes.log_numbers(min(0.5, max(min(idc.value), 0.01)), max(2, min(axes.largest(idc.high, [top]), 3 * top)))
    traces = [Trace("line", idc.t, idc.value, label="IDC of arrivals")]
    traces += [Trace("band", idc.t, idc.low, high=idc.high, label="95% band")] if idc.low else []
    caption = "Above 1, arrivals bunch together over windows of that length; below 1, they are paced."
    if time_scale:
        caption += f" Bursts of about {phrases.time(time_scale)} cause the wait here."
    guides = [Guide("x", time_scale, "time scale that matters", "limit"), Guide("y", 1, "")]
    x = axes.log_durations(idc.t[0], idc.t[-1], "Length of window")
    return Chart("Burstiness", caption, x, y, traces, guides)


def _groups(count: int) -> list[range]:
    width = math.ceil(count / _POINTS)
    return [range(low, min(low + width, count)) for low in range(0, count, width)]


def _sum(values: Values, group: range) -> float:
    return sum(value or 0 for value in values[group.start : group.stop])


def _numbers(states: Operational | None, predicted: Station) -> Chart | None:
    views: list[tuple[str, Values, Style]] = [
        ("over time", states.observer if states else predicted.number_distribution, "first"),
        ("found on arrival", states.arriver if states else predicted.arrival_distribution, "second"),
        ("left behind", states.completer if states else (), "third"),
    ]
    views = [view for view in views if axes.largest(view[1])]
    if not views:
        return None
    count = 2 + max(sum(total < _TAIL for total in accumulate(value or 0 for value in view[1])) for view in views)
    groups = _groups(count)
    xs = [(group.start + group.stop - 1) / 2 for group in groups]
    traces = [
        Trace("line", xs, [_sum(values, group) / len(group) for group in groups], style, label)
        for label, values, style in views
    ]
    caption = (
        "How often each number of jobs is present. Where arrivals find more than the average, they come in bursts."
    )
    x = axes.linear(count - 1, "Jobs present, waiting or in service", whole=True, exact=True)
    return Chart("Queue length", caption, x, axes.shares(axes.largest(*(each.y for each in traces))), traces)


def _pace(states: Operational | None, station: Station, like: float | None) -> Chart | None:
    if not states:
        return None
    # Rare states are pooled until they hold enough completions, and time, for a rate.
    enough = max(_FEWEST_COMPLETIONS, _POOLED * sum(states.completions))
    lasting = _POOLED / 10 * sum(states.time[1:])
    groups, low, count, time = [], 1, 0.0, 0.0
    for present in range(1, len(states.time)):
        count, time = count + states.completions[present], time + states.time[present]
        if count >= enough and time > lasting:
            groups.append(range(low, present + 1))
            low, count, time = present + 1, 0, 0
    if len(groups) < 2:
        return None
    xs = [sum(n * states.time[n] for n in group) / _sum(states.time, group) for group in groups]
    rates = [_sum(states.completions, group) / _sum(states.time, group) for group in groups]
    known = station.servers if station.servers_basis in ("given", "inferred") else None
    return Chart(
        "Throughput against concurrency",
        "It levels off once every server is busy. A fall means that the jobs slow each other down.",
        axes.linear(1.04 * xs[-1], "Jobs present, waiting or in service", whole=True, exact=True),
        axes.rates(1.05 * max(rates), like),
        [Trace("dots", xs, rates)],
        [Guide("x", known, wording.counted(known or 0, "server"))],
    )
