"""The tables of the evidence and of earlier runs. Each is None where it would have nothing to say."""

from queuecast.pipeline.core import wording
from queuecast.pipeline.core.wording import capital, method_name
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.evidence import Backtest

from ..text.phrases import CHECK_TONES
from .table import Cell, Column, Row, Table, per_second, plain, seconds


def backtests(result: Result) -> Table | None:
    tests = {(test.method, test.kind): test for test in result.backtests}

    def error(test: Backtest | None) -> Cell:
        if test is None or test.error is None:
            return Cell()
        text = "<1%" if test.error < 0.01 else wording.percent(test.error)
        return Cell(text, test.error, tone=CHECK_TONES[test.passed])

    def row(method: str) -> Row:
        return {
            Column("Method"): capital(method_name(method)),
            Column("Fidelity error", "share"): error(tests.get((method, "fidelity"))),
            Column("Hold-out error", "share"): error(tests.get((method, "holdout"))),
        }

    methods = dict.fromkeys(test.method for test in result.backtests if test.error is not None)
    return Table.of("backtests", "Each method against the log", map(row, methods))


def comparisons(result: Result) -> Table | None:
    tests = [test for test in result.backtests if test.kind == "fidelity" and test.stations]
    measured = {each.station: each.measured for test in tests for each in test.stations}
    predicted = {test.method: {each.station: each.predicted for each in test.stations} for test in tests}
    if not measured:
        return None

    def row(name: str) -> Row:
        methods = {Column(capital(method_name(key)), "s"): seconds(each.get(name)) for key, each in predicted.items()}
        return {Column("Station"): name, Column("Measured", "s"): seconds(measured[name]), **methods}

    order = {name: place for place, name in enumerate(lookup.ranked(lookup.today(result)))}
    names = sorted(measured, key=lambda name: order.get(name, 0))
    return Table.of("comparisons", f"Mean {tests[0].metric}, measured and as each method predicts it", map(row, names))


def assumptions(result: Result) -> Table | None:
    states = {False: Cell("does not hold", tone="warn"), True: Cell("holds", tone="good"), None: Cell("not tested")}
    details: dict[tuple[str, bool | None], list[str]] = {}
    for each in sorted(result.assumptions, key=lambda each: list(states).index(each.holds)):
        details.setdefault((each.name, each.holds), []).append(each.detail)
    found: list[Row] = [
        {Column("Assumption"): capital(name), Column("Verdict"): states[holds], Column("Evidence"): "\n".join(lines)}
        for (name, holds), lines in details.items()
    ]
    return Table.of("assumptions", "Assumptions", found)


def inferred(result: Result) -> Table | None:
    words = {
        "servers": "Number of servers",
        "start": "Start of service",
        "arrival": "Arrival times",
        "rates": "Pace at each concurrency",
    }
    where: dict[str, list[str]] = {}
    for name, each in (result.measured.stations if result.measured else {}).items():
        for item in each.inferred:
            where.setdefault(words.get(item, capital(item.replace("_", "-"))), []).append(name)
    found: list[Row] = [
        {Column("What"): item, Column("Stations"): wording.listed(names, 12)} for item, names in where.items()
    ]
    return Table.of("inferred", "Inferred, not logged", found)


def rows(result: Result) -> Table | None:
    if not (read := result.input):
        return None
    counts = [("Rows read", read.rows_read), ("Rows used", read.rows_used)]
    outcomes = read.outcomes if set(read.outcomes) != {"served"} else {}
    for heading, part in (("Set aside", read.set_aside), ("Repaired", read.repaired), ("Visits", outcomes)):
        counts += [(f"{heading}: {reason.replace('_', ' ')}", count) for reason, count in part.items()]
    return Table.of("rows", "Rows", ({Column("What"): what, Column("Count", ""): plain(n)} for what, n in counts))


def files(result: Result) -> Table | None:
    found: list[Row] = [
        {Column("File"): each.path, Column("Format"): each.format, Column("Rows", ""): plain(each.rows)}
        for each in (result.input.files if result.input else ())
    ]
    return Table.of("files", "Files read", found)


def runs(result: Result) -> Table | None:
    past, like = result.history.runs if result.history else (), lookup.pace(result)
    found: list[Row] = [
        {
            Column("Period ending"): wording.moment(each.end, lookup.zone(result)),
            Column("Throughput", "per s"): per_second(each.throughput, like),
            Column("Mean response", "s"): seconds(each.response),
            Column("First limit", "times today's"): Cell()
            if each.headroom is None
            else Cell(f"{wording.factor(each.headroom)}×", each.headroom),
            Column("Station"): lookup.among_others(result, each.bottleneck),
            Column("Objectives"): Cell()
            if each.objectives_met is None
            else Cell("met" if each.objectives_met else "missed", tone=CHECK_TONES[each.objectives_met]),
        }
        for each in reversed(past)
    ]
    return Table.of("runs", "Runs, newest first", found if len(found) > 1 else ())


def forecasts(result: Result) -> Table | None:
    found: list[Row] = []
    past = result.history.forecasts if result.history else ()
    like = max((each.measured or each.predicted or 0 for each in past), default=None)
    for each in reversed(past):
        measured, (low, high) = each.measured, each.range or (None, None)
        spread, outcome = "", Cell()
        if low is not None and high is not None and low < high and measured is not None:
            spread = f"{wording.rate(low, like).partition('/')[0]}–{wording.rate(high, like)}"
            outcome = (
                Cell("within its range", tone="good")
                if low <= measured <= high
                else Cell("outside its range", tone="warn")
            )
        forecast = per_second(each.predicted, like)
        found.append(
            {
                Column("Forecast made"): wording.moment(each.made, lookup.zone(result)),
                Column("Forecast", "per s"): Cell(forecast.text, forecast.value, spread, each.range),
                Column("Measured", "per s"): per_second(measured, like),
                Column("Outcome"): outcome,
            }
        )
    return Table.of("forecasts", "How earlier forecasts of throughput turned out", found)


MAKERS = (backtests, comparisons, assumptions, inferred, rows, files, runs, forecasts)
