import re

from queuecast.pipeline.results.decisions import Costs, LoadUnit, Point, Sweep
from queuecast.reports.charts.readings import readings
from queuecast.reports.charts.whatif import explorer
from queuecast.reports.outputs import render_files
from queuecast.reports.tables import answers
from queuecast.reports.tables.table import in_one_unit, seconds
from tests.reports.documents import document, history


def test_a_column_has_one_unit():
    # The stations' responses run from 34 ms to 1 s, and the sweep's waits from 74 ms to 3.5 s.
    tables = answers.every(document(history=history()))
    timed = [
        cells
        for table in tables.values()
        for column, cells in zip(table.columns, zip(*table.rows, strict=True), strict=True)
        if column.unit == "s"
    ]
    assert len(timed) > 10
    for cells in timed:
        assert len(set(re.findall(r"\d (µs|ms|s|min|h|d)\b", " ".join(f"{c.text} {c.note}" for c in cells)))) == 1


def test_a_time_too_short_for_its_column_is_not_called_zero():
    cells = [seconds(0), seconds(1e-5), seconds(90, (45, 150)), seconds(7200), seconds(None, overloaded=True)]
    assert [(each.text, each.note) for each in in_one_unit(cells)] == [
        ("0 s", ""),
        ("<0.001 s", ""),
        ("90 s", "45–150 s"),
        ("7,200 s", ""),
        ("unbounded", ""),
    ]


def test_a_cost_has_its_currency_and_period():
    result = document(costs=Costs(currency="EUR", period=86400))
    priced = tuple(each.model_copy(update={"cost": 120.0}) for each in result.scenarios)
    assert (
        "| 120 EUR a day |"
        in render_files(result.model_copy(update={"scenarios": priced}), markdown=True)["summary.md"]
    )


def test_load_is_also_told_in_the_users_unit():
    result = document(load_unit=LoadUnit(name="inbound calls a day", today=9000))
    # The objective gives way at 4/3 of today's load, and the station saturates at twice it.
    assert result.table("limits")["In inbound calls a day"].to_list() == [12_000, 18_000]
    assert "<dt>In inbound calls a day</dt><dd>13,500<" in render_files(result)["report.html"]
    assert "1.33× (12,000 inbound calls a day)\n1 s" in [words for _, _, words in readings(explorer(result).lead)]


def test_a_sweep_that_begins_beyond_today_is_within_its_chart():
    points = [Point(x=1.1, response=0.14), Point(x=1.2, response=0.17)]
    (chart,) = explorer(document(command="whatif", sweeps=[Sweep(axis="load", method="qna", points=points)])).charts
    assert chart.y.high >= 0.17


def test_the_usual_terms_are_named_once():
    result = document()
    check = result.objectives[0].model_copy(update={"objective": "served within 20s >= 80%"})
    page = render_files(result.model_copy(update={"objectives": (check,)}))["report.html"]
    terms = dict(re.findall(r"<dfn>(.*?)</dfn>: (.*?)</span>", page))
    assert "(SLO)" in terms["Objective"]
    assert "service level" in terms["Served within"]
    assert "prediction interval" in terms["Range"]
