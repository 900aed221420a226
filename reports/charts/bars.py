"""Labelled bars. They are set in HTML, where long names wrap and every figure is text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from queuecast.pipeline.core import wording
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.document import Result

from ..tables import answers
from ..tables.table import Cell, in_one_unit, seconds, share, statistic
from ..text import phrases
from .axes import largest

_STATIONS = 10
_COMPARED = 3
_POOLS = 4
_REACH = 4  # Bars longer than this many times the one that matters are cut short.


@dataclass(frozen=True)
class Bar:
    label: str
    parts: dict[str, float]  # The length of each, by its style, as a share of the track; above 1 it is cut short.
    figure: Cell
    note: str = ""
    strong: bool = False


@dataclass(frozen=True)
class Bars:
    title: str
    caption: str
    bars: Sequence[Bar]
    legend: Sequence[str] = ()


def alike(bars: Sequence[Bar]) -> list[Bar]:
    """With their times in one unit."""
    figures = in_one_unit([bar.figure for bar in bars])
    return [replace(bar, figure=figure) for bar, figure in zip(bars, figures, strict=True)]


def time_spent(result: Result) -> Bars | None:
    shown, spent = lookup.today(result), {}
    for name, each in shown.stations.items():
        if each.visits_per_job and each.response.mean:
            wait, service = each.wait.mean, each.service.mean
            times = (
                {"unsplit": each.response.mean}
                if wait is None or service is None
                else {"service": service, "waiting": wait}
            )
            spent[name] = {style: time * each.visits_per_job for style, time in times.items()}
    rows = sorted(spent.items(), key=lambda row: -sum(row[1].values()))
    rows, rest = rows[:_STATIONS], rows[_STATIONS:]
    styles = list(dict.fromkeys(style for _, times in rows for style, time in times.items() if time))
    if not styles or (len(rows) == 1 and styles == ["unsplit"]):
        return None
    top, bars = max(sum(times.values()) for _, times in rows), []
    for name, times in rows:
        total, wait = sum(times.values()), times.get("waiting")
        note = f"{wording.percent(wait / total)} waiting" if wait and wait > 0.005 * total else ""
        bars.append(Bar(name, {style: time / top for style, time in times.items()}, replace(seconds(total), note=note)))
    caption = "For the average job, over all its visits to each station."
    if rest:
        others = sum(sum(times.values()) for _, times in rest)
        caption += f" It spends {phrases.time(others)} more at {wording.counted(len(rest), 'other station')}."
    whole = sum(sum(times.values()) for times in spent.values())
    if (response := shown.response.mean) and whole > 1.05 * response:
        calls = any(flow.kind != "route" for flow in result.flows)
        caption += " A caller's service includes its calls, so" if calls else " Visits overlap, so"
        caption += f" these add up to more than its response of {phrases.time(response)}."
    elif response and whole < 0.95 * response:
        caption += f" Another {phrases.time(response - whole)} of its {phrases.time(response)} passes between stations."
    if stuck := lookup.overloaded(shown):
        caption += f" The wait has no bound at {wording.listed(stuck)}."
    return Bars("Where a job's time goes", caption, alike(bars), styles)


def utilizations(result: Result) -> Bars | None:
    """Of the busiest stations and pools."""
    shown = lookup.today(result)
    loads = {each.pool or name: each.utilization for name, each in shown.stations.items() if each.utilization}
    top = largest(loads.values(), [1])
    names = sorted(loads, key=lambda name: -loads[name])[:_STATIONS]
    bars = [Bar(name, {"service": loads[name] / top}, share(loads[name])) for name in names]
    return Bars("Utilisation", "The work that is offered, against what the servers can do.", bars) if bars else None


def scenarios(result: Result) -> Bars | None:
    means = [each.response.mean for each in result.scenarios]
    if not (top := min(largest(means), _REACH * (means[0] or largest(means)))):
        return None
    bars = []
    for each in result.scenarios:
        length = 2 if each.overloaded and each.response.mean is None else (each.response.mean or 0) / top
        style = "other" if each is result.baseline else "service"
        bars.append(Bar(each.name, {style: length}, statistic(each.response, "mean", each.overloaded)))
    return Bars("Mean response, by scenario", "", alike(bars))


def pools(result: Result) -> Iterator[Bars]:
    """How each pool's time divides among its stations."""
    shown = lookup.today(result)
    for name in sorted(shown.pools, key=lambda name: -(shown.pools[name].utilization or 0))[:_POOLS]:
        pool = shown.pools[name]
        if len(pool.shares) < 2 or not pool.utilization:
            continue
        busy, shares = min(1.0, pool.utilization), sorted(pool.shares.items(), key=lambda each: -(each[1] or 0))
        bars = [Bar(station, {"service": part or 0}, share(part)) for station, part in shares[:_STATIONS]]
        servers = wording.counted(pool.servers, "server") if pool.servers else "servers"
        caption = f"Each station's share of the work of its {servers}. The pool is {wording.percent(busy)} busy."
        if len(shares) > _STATIONS:
            caption += f" The table of pools has {len(shares) - _STATIONS:,} more."
        yield Bars(f"The shared pool {name}", caption, bars)


def against_servers(result: Result) -> Iterator[Bars]:
    advised = result.sizing.servers if result.sizing and result.sizing.load == 1 else {}
    for sweep in (each for each in result.sweeps if each.axis == "servers"):
        waits = [point.wait for point in sweep.points]
        today = next((point.wait for point in sweep.points if point.x == sweep.today), None)
        if (top := min(largest(waits), _REACH * (today or largest(waits)))) < 1e-6:
            continue
        bars = []
        marked = {"today": sweep.today, "recommended": advised.get(sweep.name or "")}
        decisive = len({answers.tally(point.objectives).tone == "good" for point in sweep.points}) > 1
        for point in sweep.points:
            notes = [note for note, count in marked.items() if count == point.x]
            figure = seconds(point.wait, point.wait_range, overloaded=point.overloaded)
            figure = replace(figure, tone=answers.tally(point.objectives).tone) if decisive else figure
            figure = replace(figure, text=point.breakdown.replace("_", " ")) if point.breakdown else figure
            length = 2 if point.overloaded and point.wait is None else (point.wait or 0) / top
            style = "service" if notes else "other"
            bars.append(
                Bar(wording.counted(round(point.x), "server"), {style: length}, figure, ", ".join(notes), bool(notes))
            )
        caption = "Mean wait there, and its range." if any(bar.figure.note for bar in bars) else "Mean wait there."
        if decisive:
            caption += " ✓ meets every objective."
        if sweep.name in result.baseline.pools:
            caption += " It is the mean over the pool's stations."
        known = sweep.name in (*result.baseline.stations, *result.baseline.pools)
        if known and lookup.at_pool(result.baseline, sweep.name or "").servers_basis == "schedule":
            caption += " Counts are those of the peak; every shift changes by as many."
        yield Bars(f"Servers against wait at {phrases.called(sweep.name)}", caption, alike(bars))


def against_log(result: Result) -> Iterator[Bars]:
    """What each method predicts beside what was measured, at the stations that matter most."""
    tests = [test for test in result.backtests if test.kind == "fidelity"]
    found = {test.method: {each.station: each for each in test.stations} for test in tests}
    shown = lookup.today(result)
    names = [name for name in lookup.ranked(shown) if any(name in each for each in found.values())]
    for name in names[:_COMPARED]:
        rows = {method: each[name] for method, each in found.items() if name in each}
        if not (measured := next(iter(rows.values())).measured):
            continue
        top = min(largest([measured], (each.predicted for each in rows.values())), _REACH * measured)
        bars = [Bar("Measured", {"measured": measured / top}, seconds(measured), strong=True)]
        for method, each in rows.items():
            used = method == result.baseline.method
            parts = {"service" if used else "other": (each.predicted or 0) / top}
            figure = Cell("no answer") if each.predicted is None else seconds(each.predicted)
            bars.append(Bar(wording.capital(wording.method_name(method)), parts, figure, "used here" if used else ""))
        metric = "response" if shown.stations[name].wait.mean is None else "wait"
        yield Bars(f"Mean {metric} at {phrases.called(name)}", "", alike(bars))
