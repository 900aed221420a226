"""Charts against load and population, and the slider that steps through them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from queuecast.pipeline.core.wording import capital, factor, percent
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.decisions import TOLERABLE_LOSS, Check, Point, Sweep
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.metrics import Range

from ..tables import answers
from ..tables.table import Table
from ..text import phrases
from ..text.room import Room, losses
from . import axes
from .plot import Chart, Guide, Trace, Values

_OBJECTIVES_DRAWN = 2
_ABOVE_TODAY = 5  # Waits soar near saturation; a chart stops at this many times today's, so that today stays legible.


@dataclass(frozen=True)
class Explorer:
    """The slider's sweep, with its table and its charts, which share one horizontal axis."""

    sweep: Sweep
    table: Table
    charts: Sequence[Chart]
    lead: Chart | None  # The one for the first screen.

    @property
    def start(self) -> int:
        points = self.sweep.points
        return min(range(len(points)), key=lambda step: abs(points[step].x - (self.sweep.today or 1)))


def explorer(result: Result) -> Explorer | None:
    usable = (each for each in result.sweeps if each.axis != "servers" and each.method != "measured")
    if not (sweep := next((each for each in usable if len(each.points) > 1), None)):
        return None
    if not any(each.overloaded or each.response or each.wait for each in sweep.points if each.x > 1):
        return None  # Nothing is known of any load but today's and less.
    if not lookup.trusted(result) and losses(result).given_way:
        return None  # Its curves are of a system that works.
    table = answers.sweep(result, sweep)
    drawn = _against_load(result, sweep) if sweep.axis == "load" else _against_population(result, sweep)
    remarks = {point.x: remark for point in sweep.points if (remark := _remark(sweep, point))}
    charts = [replace(chart, remarks=remarks) for chart in drawn]
    if not table or not charts:
        return None
    lead = _close_up(result, sweep) if sweep.axis == "load" else charts[0]
    lead = lead and replace(lead, height=250, remarks=remarks)
    return Explorer(sweep, table, charts, lead if lookup.trusted(result) else None)


def _remark(sweep: Sweep, point: Point) -> str:
    if point.overloaded:
        return (point.breakdown or "overloaded").replace("_", " ")
    return answers.step_note(sweep, point)


def _close_up(result: Result, sweep: Sweep) -> Chart | None:
    """The first chart, as far as a little past the first limit. With no limit found, a flat curve would mislead."""
    if not (first := lookup.first_limit(result)) or not Room(result).first:
        return None
    far = 1.15 * axes.largest([1, first.load], first.range or ())
    count = 1 + sum(point.x < far for point in sweep.points)
    return next(_against_load(result, sweep.model_copy(update={"points": sweep.points[:count]})), None)


def _through(line: Trace, load: float | None, value: float) -> Trace:
    """With the point that the search for a limit found between two steps."""
    if not load or load in line.x or load > max(line.x):
        return line
    xs, ys = zip(*sorted([*zip(line.x, line.y, strict=True), (load, value)], key=lambda each: each[0]), strict=True)
    return replace(line, x=xs, y=ys)


def _up_to(sweep: Sweep, values: Values, load: float) -> float:
    """The largest as far as this load, or the first of a sweep that begins beyond it."""
    load = max(load, min(point.x for point in sweep.points))
    return axes.largest(value for point, value in zip(sweep.points, values, strict=True) if point.x <= load)


def _top(sweep: Sweep, values: Values, highs: Values = (), target: float = 0, reach: float = 1) -> float:
    """High enough for the target, and for the curve as far as the load `reach`."""
    near, today = (_up_to(sweep, values, load) for load in (reach, 1))
    most = axes.largest(values, highs)
    wanted = max(1.5 * today, 3 * target) if target else max(_ABOVE_TODAY * today, 1.5 * near, most / 100)
    return max(min(most, wanted or most), 1.2 * target)


def _curve(sweep: Sweep, values: Values, ranges: Sequence[Range | None], label: str) -> list[Trace]:
    """With its range, and a dot for today."""
    xs = [point.x for point in sweep.points]
    traces = []
    if any(map(phrases.time_range, ranges)):
        lows, highs = ([each and each[end] for each in ranges] for end in (0, 1))
        traces.append(Trace("band", xs, lows, high=highs, label="range"))
    today = [value if x == sweep.today else None for x, value in zip(xs, values, strict=True)]
    return [Trace("line", xs, values, label=label), *traces, Trace("dots", xs, today)]


def _against_load(result: Result, sweep: Sweep) -> Iterator[Chart]:
    points, first = sweep.points, lookup.first_limit(result)
    x = axes.loads(result, max(each.x for each in points), "Load, as a multiple of today's", exact=True)
    reach = max(1, (first and first.kind != "saturation" and first.load) or 1)
    guides = [Guide("x", sweep.today, "today")]
    guides += [Guide("x", each.load, "saturation") for each in lookup.limits(result, "saturation")[:1]]
    guides += [Guide("x", grown, "latest")] if (grown := Room(result).grown) != 1 else []
    lost, lost_first = list(_losses(result, sweep, x, guides)), first and first.kind == "losses"
    if lost_first:
        yield from lost
    yield from _objectives(result, sweep, x, guides)

    if first and first.load and first.kind != "saturation":
        label = "doubles" if first.kind == "doubling" else "limit"
        guides = [*guides, Guide("x", first.load, label, "limit")]
    unseen = next((each.x for each in points if each.beyond_log), None)
    beyond = f" The log has not seen {unseen:g}× or more." if unseen else ""
    mean, tail = [each.response for each in points], [each.p95_response for each in points]
    if axes.largest(mean):
        traces = _curve(sweep, mean, [each.response_range for each in points], "mean")
        traces.append(Trace("line", [each.x for each in points], tail, "second", "p95"))
        now = axes.largest(each.response for each in points if each.x == sweep.today)
        for doubling in lookup.limits(result, "doubling"):
            traces[0] = _through(traces[0], doubling.load, 2 * now)
        highs = [each.response_range and each.response_range[1] for each in points]
        usual = _up_to(sweep, tail, 1)
        top = max(
            _top(sweep, mean, highs, reach=reach),
            min(axes.largest(tail), 2 * usual),
            min(axes.largest(traces[0].y), 2 * now),
        )
        yield Chart(
            "Response against load", f"From a job's arrival to its end.{beyond}", x, axes.durations(top), traces, guides
        )
    waits, ranges = [each.wait for each in points], [each.wait_range for each in points]
    if axes.largest(waits) > 1e-6:
        y = axes.durations(_top(sweep, waits, [each and each[1] for each in ranges], reach=reach))
        traces = _curve(sweep, waits, ranges, "mean")
        yield Chart("Wait against load", f"All of a job's waits, added up.{beyond}", x, y, traces, guides)
    if not lost_first:
        yield from lost


def _losses(result: Result, sweep: Sweep, x: axes.Axis, guides: list[Guide]) -> Iterator[Chart]:
    shares = [None if each.overloaded else each.lost_share or 0 for each in sweep.points]
    if lookup.limits(result, "losses") and (most := axes.largest(shares)):
        traces = _curve(sweep, shares, (), "")
        tolerable = Guide("y", TOLERABLE_LOSS, percent(TOLERABLE_LOSS), "limit")
        y = axes.shares(max(most, TOLERABLE_LOSS))
        yield Chart("Jobs lost against load", "They give up or are turned away.", x, y, traces, [*guides, tolerable])


def _objectives(result: Result, sweep: Sweep, x: axes.Axis, guides: list[Guide]) -> Iterator[Chart]:
    """Those that give way first."""
    limits = {each.objective: each for each in lookup.limits(result, "objective")}
    checks: dict[str, Check] = {check.objective: check for point in sweep.points for check in point.objectives}
    order = sorted(checks, key=[*limits, *checks].index)
    for text in order[:_OBJECTIVES_DRAWN]:
        check = checks[text]
        values = [
            next((each.value for each in point.objectives if each.objective == text), None) for point in sweep.points
        ]
        if not axes.largest(values):
            continue
        if check.unit == "seconds":
            y = axes.durations(_top(sweep, values, target=check.target))
        elif check.unit == "ratio":
            y = axes.linear(_top(sweep, values, target=check.target))
        else:
            y = axes.shares(max(axes.largest(values), check.target))
        target = Guide("y", check.target, f"objective: {phrases.check_figure(check, check.target)}", "limit")
        limit, caption = limits.get(text), "As predicted."
        if limit and limit.load:
            caption = f"The objective is predicted to hold up to {phrases.limit_load(limit)} times today's load"
            grown = Room(result).grown
            caption += "." if grown == 1 else f", or {factor(limit.load / grown)} times the latest."
        where = f" at {phrases.called(check.station)}" if check.station else ""
        line, dot = _curve(sweep, values, (), "")
        traces = [_through(line, limit.load if limit else None, check.target), dot]
        if limit and limit.range and (spread := phrases.load_range(limit.range)):
            ends = [min(x.high, x.high if end is None else end) for end in limit.range]
            traces.insert(0, Trace("line", ends, [check.target] * 2, "span"))
            caption += f" The bar is the range, {spread}."
        metric = check.metric if check.metric[1:2].isdigit() else capital(check.metric)
        yield Chart(f"{metric}{where} against its objective", caption, x, y, traces, [*guides, target])


def _against_population(result: Result, sweep: Sweep) -> Iterator[Chart]:
    points, xs = sweep.points, [each.x for each in sweep.points]
    stages = lookup.stages(result)
    x = axes.linear(axes.largest(xs, (each.x for each in stages)), "Users", whole=True, exact=True)
    guides = [Guide("x", sweep.today, "last stage" if stages else "today"), Guide("x", sweep.knee, "knee", "limit")]
    rates = partial(axes.rates, like=lookup.pace(result))
    for figure, bound, scale, caption in (
        ("throughput", 1, rates, "The bound is set first by the users, and past the knee by the bottleneck."),
        ("response", 0, axes.durations, "Mean, without think time. Past the knee, more users only lengthen it."),
    ):
        values, measured = ([getattr(each, figure) for each in part] for part in (points, stages))
        bounds = [(pair := getattr(each, f"{figure}_bounds")) and pair[bound] for each in points]
        traces = [
            Trace("line", xs, bounds, "quiet", "upper bound" if bound else "lower bound"),
            *_curve(sweep, values, (), "predicted"),
            Trace("dots", [each.x for each in stages], measured, "second", "measured"),
        ]
        if top := axes.largest(values, measured):
            yield Chart(f"{figure.capitalize()} against users", caption, x, scale(1.05 * top), traces, guides)
