"""The tables of the system and of the answers. Each is None where it would have nothing to say."""

from collections.abc import Callable, Sequence

from queuecast.pipeline.core.wording import capital, method_name
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.decisions import Check, Limit, Point, Scenario, Sweep
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.metrics import Performance, Station

from ..text import phrases
from ..text.phrases import CHECK_TONES, GRADE_TONES, OUTCOMES
from . import comparison, evidence, fleets, services, structure
from .table import Cell, Column, Row, Table, per_second, plain, seconds, share, statistic, typical_time, utilization

_STATION, _UTILIZATION = Column("Station"), Column("Utilisation", "share")
_WAIT, _RESPONSE, _P95 = Column("Mean wait", "s"), Column("Mean response", "s"), Column("p95 response", "s")
_THROUGHPUT, _OBJECTIVES = Column("Throughput", "per s"), Column("Objectives")


def every(result: Result) -> dict[str, Table]:
    makers: tuple[Callable[[Result], Table | None], ...]
    makers = (objectives, limits, sizing, hourly, stations, classes, flows, scenarios, levers, *evidence.MAKERS)
    makers += (structure.pools, structure.structure, services.critical_path)
    makers += (fleets.by_width, fleets.by_length, fleets.trade_offs, *comparison.MAKERS)
    found = [*(make(result) for make in makers), *(sweep(result, each) for each in result.sweeps)]
    return {table.name: table for table in found if table}


def check_cell(check: Check) -> Cell:
    figure = OUTCOMES[check.met] if check.value is None else phrases.check_figure(check, check.value)
    return Cell(figure, check.value, tone=CHECK_TONES[check.met])


def tally(checks: Sequence[Check]) -> Cell:
    states = [check.met for check in checks]
    if not states:
        return Cell()
    text = OUTCOMES[worst := phrases.worst(checks)]
    return Cell(
        text if len(set(states)) == 1 else f"{states.count(worst)} of {len(states)} {text}", tone=CHECK_TONES[worst]
    )


def servers_cell(station: Station) -> Cell:
    inferred = station.servers_basis == "inferred" or "shifts" in station.inferred
    note = "inferred" if station.servers and inferred else ""
    note = f"needs {station.servers_needed:,}" if station.overloaded and station.servers_needed else note
    return Cell(phrases.servers(station), station.servers, note)


def _in_load_unit(result: Result, load: float | None, bound: str = "") -> Row:
    """A column of its own, where the user has named a unit."""
    if not (unit := result.load_unit):
        return {}
    figure = bound + phrases.in_load_unit(result, load or 0).removesuffix(f" {unit.name}")
    return {Column(f"In {unit.name}", ""): Cell(figure, load * unit.today) if load else Cell()}


def objectives(result: Result) -> Table | None:
    like = typical_time(check.value for check in result.objectives if check.unit == "seconds")

    def row(check: Check) -> Row:
        today = Cell() if check.value is None else Cell(phrases.check_figure(check, check.value, like), check.value)
        return {
            Column("Objective"): check.objective,
            Column("Today", "s or share"): today,
            Column("Verdict"): Cell(OUTCOMES[check.met], tone=CHECK_TONES[check.met]),
            Column("Note"): check.note,
        }

    return Table.of("objectives", "Objectives", map(row, result.objectives))


def limits(result: Result) -> Table | None:
    def row(limit: Limit) -> Row:
        load = Cell("unknown")
        if limit.load is not None:
            text = phrases.bound(limit) + f"{phrases.limit_load(limit)}×" if limit.load else "any load"
            load = Cell(text, limit.load, phrases.load_range(limit.range), limit.range)
        likely, _, spread = phrases.when(limit, lookup.zone(result)).partition(" (")
        passed = limit.load is not None and limit.load < 1
        already = Cell("already", tone="warn" if limit.kind == "peak_saturation" else "bad")
        return {
            Column("What happens"): Cell(phrases.event(limit), note=limit.note),
            _STATION: lookup.among_others(result, limit.station),
            Column("At load", "times today's"): load,
            **_in_load_unit(result, limit.load, phrases.bound(limit)),
            Column("When"): already if passed else Cell(likely, note=spread.rstrip(")")),
        }

    return Table.of("limits", "What gives way, in order", map(row, result.headroom.limits if result.headroom else ()))


def sizing(result: Result) -> Table | None:
    if not (plan := result.sizing):
        return None
    after = lookup.answer(result)

    def row(name: str) -> Row:
        now, count = plan.current.get(name), plan.servers[name]
        then = lookup.at_pool(after, name) if after else Station()
        step = (
            Cell()
            if now is None
            else Cell(f"{count - now:+,}".replace("-", "−") if count != now else "none", count - now)
        )
        return {
            _STATION: name,
            Column("Today", ""): plain(now),
            Column("Recommended", ""): plain(count),
            Column("Change", ""): step,
            Column("Replicas", ""): plain(plan.replicas.get(name)),
            Column("Cores", ""): plain(plan.cores.get(name)),
            _UTILIZATION: utilization(then.utilization, then.overloaded),
            _WAIT: statistic(then.wait, "mean", then.overloaded),
        }

    order = sorted(
        plan.servers,
        key=lambda name: (plan.servers[name] == (now := plan.current.get(name, 0)), now - plan.servers[name]),
    )
    return Table.of("sizing", "Recommended servers, and what they would give", map(row, order))


def hourly(result: Result) -> Table | None:
    plan = result.sizing.hourly if result.sizing else {}
    found: list[Row] = [
        {_STATION: name, Column("From"): hour, Column("Servers", ""): plain(count)}
        for name, counts in plan.items()
        for hour, count in counts.items()
    ]
    return Table.of("hourly", "Recommended servers by the hour", found)


def _losses(figures: Performance | Station) -> Row:
    return {
        Column("Abandoned", "share"): share(figures.abandoned_share or None),
        Column("Rejected", "share"): share(figures.rejected_share or None),
    }


def _failed(figures: Performance | Station) -> Row:
    return {Column("Failed or late", "share"): share(figures.failed_share or None)}


def stations(result: Result) -> Table | None:
    shown = lookup.today(result)
    like = shown.throughput or max((each.arrival_rate or 0 for each in shown.stations.values()), default=None)

    def row(name: str) -> Row:
        each = shown.stations[name]
        return {
            _STATION: name,
            Column("Pool"): each.pool or "",
            Column("Servers", ""): servers_cell(each),
            Column("Arrivals", "per s"): per_second(each.arrival_rate, like),
            _UTILIZATION: utilization(each.utilization, each.overloaded),
            Column("At peak", "share"): share(each.peak_utilization),
            Column("Mean service", "s"): seconds(each.service.mean),
            _WAIT: seconds(each.wait.mean, overloaded=each.overloaded),
            Column("p95 wait", "s"): seconds(each.wait.p95),
            _RESPONSE: seconds(each.response.mean, overloaded=each.overloaded),
            _P95: seconds(each.response.p95),
            **_losses(each),
            **_failed(each),
        }

    title = "Stations, as measured" if shown is result.measured else "Stations, as predicted"
    return Table.of("stations", title, map(row, lookup.ranked(shown)))


def classes(result: Result) -> Table | None:
    shown = lookup.today(result)
    parts = shown.classes | result.baseline.particular

    def row(name: str) -> Row:
        each = parts[name]
        return {
            Column("Class"): name,
            _THROUGHPUT: per_second(each.throughput, shown.throughput),
            _WAIT: seconds(each.wait.mean, overloaded=each.overloaded),
            _RESPONSE: seconds(each.response.mean, overloaded=each.overloaded),
            _P95: seconds(each.response.p95),
            **_losses(each),
        }

    names = sorted(parts, key=lambda name: -(parts[name].throughput or 0))
    return Table.of(
        "classes", "Classes of job, end to end", map(row, names if len(names) > 1 or result.baseline.particular else ())
    )


def flows(result: Result) -> Table | None:
    like = lookup.pace(result) or max((each.rate for each in result.flows), default=None)
    found: list[Row] = [
        {
            Column("From"): each.source or "(outside)",
            Column("To"): each.target or "(outside)",
            Column("Rate", "per s"): per_second(each.rate, like),
            Column("Kind"): "" if each.kind == "route" else each.kind,
        }
        for each in result.flows
    ]
    return Table.of("flows", "Flows", found if len(result.baseline.stations) > 1 else ())


def scenario_rows(result: Result, shown: Sequence[Scenario]) -> Table | None:
    failures = [each.failed_share or 0 for each in result.scenarios]
    timing_out = max(failures) - min(failures) >= 0.001

    def row(each: Scenario) -> Row:
        name = max(
            each.stations, key=lambda name: (each.stations[name].overloaded, each.stations[name].utilization or 0)
        )
        busiest, change = each.stations[name], phrases.change(each, result.baseline)
        note = [lookup.pool_of(each, name)] if len(each.stations) > 1 else []
        if busiest.servers_needed:
            note.append(f"needs {busiest.servers_needed} servers")
        load = utilization(busiest.utilization, busiest.overloaded, " ".join(note))
        if cause := phrases.breakdown(each):
            load = Cell(cause, note=" ".join(note), tone="bad")
        return {
            Column("Scenario"): Cell(each.name, note=change),
            Column("Busiest", "share"): load,
            _WAIT: statistic(each.wait, "mean", each.overloaded),
            _RESPONSE: statistic(each.response, "mean", each.overloaded),
            _P95: statistic(each.response, "p95", each.overloaded),
            **_losses(each),
            **(_failed(each) if timing_out else {}),
            _OBJECTIVES: tally(each.objectives),
            Column("Cost", ""): fleets.cost(each.cost, result),
            Column("Trust"): Cell(each.trust.grade, note=method_name(each.method), tone=GRADE_TONES[each.trust.grade]),
        }

    return Table.of("scenarios", "Scenarios side by side", map(row, shown))


def scenarios(result: Result) -> Table | None:
    return scenario_rows(result, result.scenarios) if len(result.scenarios) > 1 else None


def levers(result: Result) -> Table | None:
    found: list[Row] = [
        {
            Column("Change"): capital(phrases.lever(each)),
            _STATION: lookup.among_others(result, each.station),
            _RESPONSE: seconds(each.response),
            Column("Saves", "share"): Cell() if each.gain is None else Cell(f"{round(100 * each.gain)}%", each.gain),
            Column("Cost", ""): fleets.cost(each.cost, result),
        }
        for each in (result.headroom.levers if result.headroom else ())
        if each.gain is None or each.gain >= 0.005
    ]
    return Table.of("levers", "What a single change buys", found)


def sweep_name(result: Result, swept: Sweep) -> str:
    return f"sweep-{result.sweeps.index(swept) + 1}-{swept.axis}"


def step_note(swept: Sweep, point: Point) -> str:
    if point.x == swept.today:
        return "today"
    return "beyond the log" if point.beyond_log else ""


def sweep(result: Result, swept: Sweep) -> Table | None:
    like = lookup.pace(result) or max((point.throughput or 0 for point in swept.points), default=None)

    def row(point: Point) -> Row:
        step = f"{point.x:g}×" if swept.axis == "load" else f"{point.x:,.0f}"
        note = step_note(swept, point)
        most = point.throughput_bounds[1] if point.throughput_bounds else None
        busiest = point.bottleneck if swept.axis != "servers" and len(result.baseline.stations) > 1 else ""
        return {
            Column("Users" if swept.axis == "population" else capital(swept.axis), ""): Cell(step, point.x, note),
            **_in_load_unit(result, point.x if swept.axis == "load" else None),
            _THROUGHPUT: per_second(point.throughput if swept.axis != "servers" else None, like),
            Column("Upper bound", "per s"): per_second(most, like),
            _UTILIZATION: Cell(point.breakdown.replace("_", " "), note=busiest or "", tone="bad")
            if point.breakdown
            else utilization(point.utilization, point.overloaded, busiest or ""),
            _WAIT: seconds(point.wait, point.wait_range, overloaded=point.overloaded),
            Column("p95 wait", "s"): seconds(point.p95_wait if swept.axis == "servers" else None),
            _RESPONSE: seconds(point.response, point.response_range, overloaded=point.overloaded),
            Column("Lower bound", "s"): seconds(point.response_bounds[0] if point.response_bounds else None),
            _P95: seconds(point.p95_response if swept.axis != "servers" else None),
            _OBJECTIVES: tally(point.objectives),
        }

    against = {"load": "load", "servers": f"servers at {phrases.called(swept.name)}"}.get(swept.axis, swept.name)
    source = "as measured" if swept.method == "measured" else f"by {method_name(swept.method)}"
    return Table.of(sweep_name(result, swept), f"Against {against}, {source}", map(row, swept.points))
