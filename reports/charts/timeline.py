"""Charts against the clock: the logged period, the week's rhythm, the forecast and earlier runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from queuecast.pipeline.core import wording
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.evidence import Timeline

from ..text import structure
from ..text.phrases import called
from . import axes
from .plot import Chart, Guide, Style, Trace, Values

_STYLES: tuple[Style, ...] = ("first", "second", "third")
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_FEWEST_DAYS = 3  # Fewer show no weekly rhythm.
_MOST_UTILIZATION = 2


def _line(timeline: Timeline, values: Values, style: Style = "first", label: str = "") -> Trace:
    """Broken where windows are left out."""
    xs: list[float] = []
    ys: list[float | None] = []
    for start, value in zip(timeline.starts, values, strict=False):
        if xs and start - xs[-1] > 1.1 * timeline.width:
            xs.append(start)
            ys.append(None)
        xs.append(start + timeline.width / 2)
        ys.append(value)
    return Trace("line", xs, ys, style, label)


def course(result: Result) -> Iterator[Chart]:
    if not (timeline := result.timeline) or len(timeline.starts) < 3:
        return
    zone, jobs = lookup.zone(result), timeline.jobs
    narrow, wide = (axes.clock(timeline.starts[0], timeline.starts[-1] + timeline.width, zone, n) for n in (5, 11))
    stations = lookup.today(result).stations
    names = [name for name in lookup.ranked(lookup.today(result)) if name in timeline.stations]

    def chart(title: str, caption: str, y: axes.Axis, lines: Sequence[Trace], *guides: Guide) -> Chart:
        return Chart(title, caption, narrow, y, lines, guides, wide)

    def by_station(field: str, most: int) -> tuple[float, list[Trace]]:
        found = {name: values for name in names if axes.largest(values := getattr(timeline.stations[name], field))}
        order = sorted(found, key=lambda name: -(stations[name].utilization or 0))
        # The stations of a pool have its servers and its utilisation.
        label = {name: (field != "response" and stations[name].pool) or name for name in order}
        shown = list({label[name]: name for name in order}.values())[:most]
        lines = [
            _line(timeline, found[name], style, label[name] if len(names) > 1 else "")
            for name, style in zip(shown, _STYLES, strict=False)
        ]
        return axes.largest(*(each.y for each in lines)), lines

    if top := axes.largest(timeline.population):
        yield chart(
            "Users", "Active in the test.", axes.linear(top, whole=True), [_line(timeline, timeline.population)]
        )
    if top := axes.largest(jobs.arrival_rate):
        caption = f"Jobs arriving, in windows of {wording.duration(timeline.width)}."
        if (period := result.period) and period.busiest and period.peak_to_mean:
            caption += (
                f" The busiest period, from {wording.moment(period.busiest[0], zone)}, "
                f"carries {wording.number(period.peak_to_mean, 2)} times the mean load."
            )
        yield chart("Load", caption, axes.rates(top, lookup.pace(result)), [_line(timeline, jobs.arrival_rate)])
    top, lines = by_station("servers", 2)
    if lines:
        yield chart("Servers", "On duty, averaged over each window.", axes.linear(top, whole=True), lines)
    top, lines = by_station("utilization", 2)
    if lines:
        caption = "The work that arrives in a window, against what the servers can do. Above 100%, a backlog builds."
        if any(structure.of(result, name).batch_size for name in names):
            caption += " Where jobs are served in batches, that holds only once the batches are full."
        y = axes.shares(min(max(top, 1), _MOST_UTILIZATION))
        guides = [Guide("y", 1, "", "limit")] if y.high > 1 else []
        yield chart("Utilisation", caption, y, lines, *guides)
    if top := axes.largest(jobs.wait):
        predicted = axes.largest(jobs.predicted_wait)
        lines = [_line(timeline, jobs.wait, label="measured" if predicted else "")]
        if predicted and lookup.trusted(result):
            label = f"predicted by {wording.method_name(result.baseline.method)}"
            lines.insert(0, _line(timeline, jobs.predicted_wait, "shadow", label))
            top = max(top, min(predicted, 2 * top))
        yield chart("Wait", "The mean for the jobs that arrive in each window.", axes.durations(top), lines)
    elif top := axes.largest(jobs.response):
        caption = "The mean for the jobs that arrive in each window."
        yield chart("Response", caption, axes.durations(top), [_line(timeline, jobs.response)])
    elif (found := by_station("response", 2))[1]:
        yield chart("Response", "The mean per visit, where jobs spend longest.", axes.durations(found[0]), found[1])


@dataclass(frozen=True)
class Week:
    days: dict[str, Values]
    top: float
    busiest: str


def week(result: Result) -> Week | None:
    rows = result.timeline.weekly if result.timeline else ()
    if sum(any(value is not None for value in row) for row in rows) < _FEWEST_DAYS or not (top := axes.largest(*rows)):
        return None
    days: dict[str, Values] = dict(zip(_DAYS, rows, strict=True))
    day = next(day for day, row in days.items() if top in row)
    return Week(days, top, f"{day} from {days[day].index(top):02}:00")


def forecast(result: Result) -> Chart | None:
    if not (outlook := result.forecast) or len(outlook.times) < 2 or outlook.monthly_growth is None:
        return None
    labels = {
        "losses": "jobs lost",
        "objective": "objective missed",
        "doubling": "response doubles",
        "saturation": "saturation",
    }
    found = [lookup.first_limit(result), *lookup.limits(result, "saturation")[:1]]
    limits = {labels[each.kind]: each.load for each in found if each and each.load}
    reach = axes.largest(outlook.load, outlook.high)
    loads = [load for load in limits.values() if load <= 3 * reach]
    top = max(min(reach, 1.6 * max(loads, default=reach)), 1.1 * max([1, *loads]), 1.2 * (outlook.load[0] or 0))

    def signed(growth: float) -> str:
        return ("−" if growth < 0 else "+") + wording.percent(abs(growth))

    low, high = outlook.growth_range or (None, None)
    spread = f" (range {signed(low)} to {signed(high)})" if low is not None and high is not None and low < high else ""
    source = "The log's trend is" if outlook.basis == "trend" else "Growth is given as"
    style: Style = "quiet" if (low or 0) < 0 < (high or 0) else "first"  # Even the trend's direction is in doubt.
    traces = [Trace("line", outlook.times, outlook.load, style, label="load, as a multiple of today's")]
    traces += [Trace("band", outlook.times, outlook.low, high=outlook.high, label="range")] if spread else []
    return Chart(
        "Forecast",
        f"{source} {signed(outlook.monthly_growth)} a month{spread}, compounded. {outlook.note}",
        axes.clock(outlook.times[0], outlook.times[-1], lookup.zone(result), 5),
        axes.loads(result, top),
        traces,
        [Guide("y", load, label, "limit") for label, load in limits.items()],
    )


def headroom_trend(result: Result) -> Chart | None:
    runs = [run for run in (result.history.runs if result.history else ()) if run.headroom is not None]
    if len(runs) < 2:
        return None
    xs, ys = [run.end for run in runs], [run.headroom for run in runs]
    return Chart(
        "Headroom, run by run",
        f"The first limit, as a multiple of each run's own load. It is now at {called(runs[-1].bottleneck)}.",
        axes.clock(min(xs), max(xs), lookup.zone(result), 5),
        axes.linear(1.1 * axes.largest(ys, [1]), suffix="×"),
        [Trace("line", xs, ys), Trace("dots", xs[-40:], ys[-40:])],
        [Guide("y", 1, "no headroom", "limit")],
    )
