"""A result in 80 columns. Everything is given to Rich as Text, so no name is ever taken for markup."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from rich import box
from rich.console import Group, RenderableType
from rich.constrain import Constrain
from rich.table import Table as Grid
from rich.text import Text

from queuecast.pipeline.core.wording import capital, counted, method_name, number, printable, rate
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.decisions import Costs, Scenario, Sweep
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.metrics import Performance, Station

from ..tables import answers, comparison, fleets, structure
from ..tables.table import Cell, Column, Row, Table, per_second, plain, respelled, share, statistic, utilization
from . import phrases
from .advice import recommendation
from .comparison import first_screen
from .phrases import MARKS, Tone, trust_sentence
from .verdict import scope

_WIDTH = 80
_STYLES: dict[Tone, str] = {"good": "green", "warn": "yellow", "bad": "red", "": ""}
_STATIONS = 8
_COMPARED = 4  # Stations under each scenario, and scenarios set out in full.
_SIZED = 20
_SWEEP_ROWS = 12
_WARNINGS = 4

Parts = Iterator[RenderableType]


def summary(result: Result, *, everything: bool = False) -> RenderableType:
    """Long lists are cut short, unless `everything` is asked for."""
    command = result.provenance.command if result.provenance else "report"
    parts = {"whatif": _whatif, "size": _size, "compare": _compare}.get(command, _report)(result, everything)
    return Constrain(Group(*[each for part in parts for each in (Text(), part)][1:]), _WIDTH)


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style, overflow="fold")


def _headline(text: str, tone: Tone) -> Text:
    return _text(f"{MARKS[tone]} {text}".strip(), f"bold {_STYLES[tone]}")


def _labelled(rows: Iterable[tuple[str, str]]) -> Grid:
    grid = Grid.grid(padding=(0, 2))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for label, text in rows:
        grid.add_row(_text(label, "bold"), _text(text))
    return grid


def _grid(table: Table, *, notes: bool = True) -> Group:
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1), collapse_padding=True)
    for column in table.columns:
        grid.add_column(_text(column.title), justify="left" if column.unit is None else "right", overflow="fold")
    for row in table.rows:
        cells = []
        for cell in map(respelled, row):
            text = _text(f"{MARKS[cell.tone]} {cell.text}" if cell.tone else cell.text, _STYLES[cell.tone])
            if cell.note and (notes or cell.range):
                text.append_text(_text(f" ({cell.note})", "dim"))
            cells.append(text)
        grid.add_row(*cells)
    return Group(_text(table.title, "bold"), grid)


def _more(count: int, noun: str) -> Parts:
    if count > 0:
        yield _text(f"Add --all-stations to see {counted(count, f'more {noun}')}.", "dim")


def _first_rows(table: Table, most: int, noun: str, everything: bool) -> Group:
    rows = table.rows if everything else table.rows[:most]
    return Group(_grid(replace(table, rows=rows)), *_more(len(table.rows) - len(rows), noun))


def _first_lines(label: str, lines: Sequence[str], noun: str, everything: bool) -> Group:
    shown = lines if everything else lines[:_WARNINGS]
    return Group(_labelled((label, each) for each in shown), *_more(len(lines) - len(shown), noun))


def _report(result: Result, everything: bool) -> Parts:
    said = first_screen(result)
    yield Group(_text(said.title, "bold"), _text(said.scope, "dim"))
    yield _headline(said.headline, said.tone)
    yield _labelled((each.label, each.text) for each in said.findings)
    if stations := answers.stations(result):
        titles = ("Servers", "Utilisation", "Mean wait", "p95 wait", "Mean response")
        yield _first_rows(stations.brief(titles), _STATIONS, "station", everything)
    if (pools := structure.pools(result)) and len(pools.rows) > 1:
        brief = pools.brief(("Servers", "Utilisation", "Station", "Share of pool"))
        yield _first_rows(brief, _STATIONS, "station", everything)
    if (widths := fleets.by_width(result)) and len(widths.rows) > 1:
        brief = widths.brief(("Width", "Share of jobs", "Mean wait", "p95 wait", "Mean slowdown"))
        yield _first_rows(brief, _SWEEP_ROWS, "band", everything)
    yield from _cautions(result, everything)


def _compare(result: Result, everything: bool) -> Parts:
    said = first_screen(result)
    yield Group(_text(said.title, "bold"), _text(said.scope.replace(" · ", "\n"), "dim"))
    yield _headline(said.headline, said.tone)
    yield _labelled((each.label, each.text) for each in said.findings)
    if table := comparison.differences(result):
        yield _first_rows(table.brief(("Before", "After", "Verdict")), _STATIONS, "row", everything)
    if (table := comparison.stations(result)) and len(table.rows) > 1:
        times = [column.title for column in table.columns if column.unit == "s"]
        yield _first_rows(table.brief(times), _STATIONS, "station", everything)
    if said.alerts:
        yield _labelled(("!", each) for each in said.alerts)


def _distrust(result: Result) -> Parts:
    if not lookup.trusted(result):
        yield _headline(f"These predictions cannot be trusted. {result.baseline.trust.reason}", "bad")


def _cautions(result: Result, everything: bool) -> Parts:
    warned = {each.message for each in result.warnings}
    news = (each for each in result.discoveries if not (each.is_plain or each.stated or each.finding in warned))
    if found := [each.sentence for each in news]:
        yield _first_lines("Found", found, "finding", everything)
    messages = [each.message for each in lookup.main_warnings(result)]
    if messages:
        yield _first_lines("!", messages, "warning", everything)


def _size(result: Result, everything: bool) -> Parts:
    plan, after = result.sizing, lookup.answer(result)
    if not plan or not plan.feasible or not after:
        yield _headline(plan.explanation if plan else "Nothing is recommended.", "bad")
        yield from _comparison(result, None, everything)
    else:
        advice, *effects = recommendation(result)
        yield Group(_headline(advice, ""), _text(" ".join([*effects, plan.explanation])))
        if (counts := answers.sizing(result)) and len(counts.rows) > 1:
            yield _first_rows(counts, _SIZED, "station", everything)
        if plan.hourly:
            schedules = (", ".join(f"{hour} {n}" for hour, n in each.items()) for each in plan.hourly.values())
            yield Group(
                _text("Servers from each hour on", "bold"),
                *(_text(f"{name}: {each}") for name, each in zip(plan.hourly, schedules, strict=True)),
            )
        yield from _comparison(result, after, everything)
    yield from _cautions(result, everything)


def _whatif(result: Result, everything: bool) -> Parts:
    yield from _distrust(result)
    yield _text(scope(result), "dim")
    changed = result.scenarios[1:]
    # A sweep that was asked for has no point for today, and its steps are the last scenarios.
    asked = next((each for each in result.sweeps if each.today is None and each.method != "measured"), None)
    steps = changed[len(changed) - len(asked.points) :] if asked else ()
    changed = changed[: len(changed) - len(steps)]
    if not changed or len(changed) > _COMPARED:
        yield from _comparison(result, None, everything)
    if len(changed) > _COMPARED and (table := answers.scenario_rows(result, changed)):
        yield _grid(table.brief(("Busiest", "Mean response", "Objectives", "Trust")), notes=False)
        yield _labelled(_judgements(changed))
    else:
        for scenario in changed:
            yield from _comparison(result, scenario, everything)
    for sweep in result.sweeps:
        yield from _sweep(result, sweep)
        if sweep is asked:
            yield _labelled(_judgements(steps))
    yield from _cautions(result, everything)


def _judgements(scenarios: Sequence[Scenario]) -> Iterator[tuple[str, str]]:
    """Overload, then method and trust; scenarios that share those are told together."""
    causes: dict[tuple[str, str], list[str]] = {}
    for each in scenarios:
        for sentence in phrases.overloads(each, _COMPARED):
            causes.setdefault((capital(phrases.breakdown(each)) or "Overload", sentence), []).append(each.name)
    for (label, sentence), names in causes.items():
        yield label, f"{'; '.join(names)}: {sentence}" if len(scenarios) > 1 else sentence
    yield "Method", capital(", ".join(dict.fromkeys(method_name(each.method) for each in scenarios)))
    groups: dict[str, list[str]] = {}
    for each in scenarios:
        groups.setdefault(trust_sentence(each.trust), []).append(each.name)
    for sentence, names in groups.items():
        yield "Trust", f"{'; '.join(names)}: {sentence}" if len(groups) > 1 else sentence


def _comparison(result: Result, scenario: Scenario | None, everything: bool) -> Parts:
    """What was measured, the baseline and the scenario, a column each."""
    last = scenario or result.baseline
    sides: dict[str, Performance] = {"Measured": result.measured} if result.measured else {}
    sides |= {"Baseline": result.baseline} | ({"Changed": scenario} if scenario else {})
    touched = [name for key in ("servers", "speed", "stations", "pools") for name in last.change.get(key, ())]
    touched += [name for name, each in last.stations.items() if each.pool in touched]
    order = lookup.ranked(last)
    names = sorted(order, key=lambda name: (not last.stations[name].overloaded, name not in touched))
    names = names if everything else names[: _COMPARED if scenario else _STATIONS]
    like = result.baseline.throughput
    rows: list[Row] = []

    def add(heading: str, figures: dict[str, dict[str, Cell]]) -> None:
        rows.append({Column(""): heading, **{Column(side, ""): Cell() for side in sides}})
        for label in figures["Baseline"]:
            cells = {Column(side, ""): figures.get(side, {}).get(label, Cell()) for side in sides}
            if any(cell.text for cell in cells.values()):
                rows.append({Column(""): f"  {label}", **cells})

    whole = {side: _job_figures(each, like, result.costs, alone=len(order) == 1) for side, each in sides.items()}
    add("End to end", whole)
    for pool in dict.fromkeys(filter(None, (last.stations[name].pool for name in names))):
        pooled = {side: _pool_figures(each, pool) for side, each in sides.items()}
        add(f"Pool {pool}", pooled)
    for name in names:
        figures = {side: each.stations[name] for side, each in sides.items() if name in each.stations}
        add(name, {side: _station_figures(each) for side, each in figures.items()})
    if last.objectives:
        checks = {"Measured": result.objectives, "Baseline": result.baseline.objectives, "Changed": last.objectives}
        if lookup.today(result) is not result.measured:
            del checks["Measured"]
        add("Objectives", {side: {c.objective: answers.check_cell(c) for c in each} for side, each in checks.items()})
    change = phrases.change(last, result.baseline)
    title = f"{last.name} ({change})" if change else last.name
    if table := Table.of("comparison", title, rows):
        yield Group(_grid(table), *_more(len(order) - len(names), "station"))
    judged = list(_judgements([last]))
    if scenario:
        judged[:0] = [("Baseline", sentence) for sentence in phrases.overloads(result.baseline, _COMPARED)]
    told = {text for _, text in judged} | {each.message for each in lookup.main_warnings(result)}
    notes = [each.message for each in last.notes if each.message not in told]
    yield _labelled([*judged, *(("Note", each) for each in notes[:2])])


def _job_figures(jobs: Performance, like: float | None, costs: Costs | None, *, alone: bool) -> dict[str, Cell]:
    """With a station alone, its own figures tell the waits."""
    figures = {
        "users": Cell(number(jobs.population, 6)) if jobs.population else Cell(),
        "throughput": per_second(jobs.throughput, like),
        "mean wait": Cell() if alone else statistic(jobs.wait, "mean", jobs.overloaded),
        "mean response": statistic(jobs.response, "mean", jobs.overloaded),
        "p95 response": statistic(jobs.response, "p95", jobs.overloaded),
    }
    for name, each in jobs.particular.items() if isinstance(jobs, Scenario) else ():
        figures[f"mean response of {name}"] = statistic(each.response, "mean", each.overloaded)
    cost = jobs.cost if isinstance(jobs, Scenario) else None
    return figures | {"cost": Cell() if cost is None else Cell(phrases.cost(cost, costs))}


def _pool_figures(performance: Performance, name: str) -> dict[str, Cell]:
    if name not in performance.pools:  # A scenario may make the pool.
        return {"servers": Cell(), "utilisation": Cell()}
    pool = lookup.at_pool(performance, name)
    return {"servers": answers.servers_cell(pool), "utilisation": utilization(pool.utilization, pool.overloaded)}


def _station_figures(station: Station) -> dict[str, Cell]:
    """A pooled station's servers stand under its pool."""
    return {
        "servers": Cell() if station.pool else answers.servers_cell(station),
        "utilisation": Cell() if station.pool else utilization(station.utilization, station.overloaded),
        "share of pool": share(station.pool_share),
        "mean wait": statistic(station.wait, "mean", station.overloaded),
        "p95 wait": statistic(station.wait, "p95", station.overloaded),
        "mean response": statistic(station.response, "mean", station.overloaded),
        "mean slowdown": plain(station.slowdown.mean),
        "server-hours a day": fleets.server_hours(station.mean_servers),
        "abandoned": share(station.abandoned_share or None),
        "rejected": share(station.rejected_share or None),
        "failed or late": share(station.failed_share or None),
    }


def _sweep(result: Result, sweep: Sweep) -> Parts:
    if not (table := answers.sweep(result, sweep)):
        return
    if sweep.axis != "population":
        yield _grid(table.brief(("Utilisation", "Mean wait", "Mean response", "Objectives")), notes=False)
        return
    every = -(-len(table.rows) // _SWEEP_ROWS) if sweep.today else 1
    rows = tuple(row for place, row in enumerate(table.rows) if place % every == 0 or row[0].value == sweep.today)
    titles = ("Throughput", "Upper bound", "Utilisation", "Mean response", "Lower bound")
    yield _grid(replace(table, rows=rows).brief(titles), notes=False)
    if sweep.knee is not None:
        most = max((each.throughput or 0 for each in sweep.points), default=0)
        yield _text(f"The knee is at about {sweep.knee:,.0f} {sweep.name}; throughput reaches {rate(most)}.")
