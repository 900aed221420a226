import csv
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from queuecast.pipeline.results.decisions import Limit
from queuecast.pipeline.results.document import Result
from queuecast.pipeline.results.evidence import Flow
from queuecast.reports.charts import axes
from queuecast.reports.charts.network import Network
from queuecast.reports.charts.stations import portraits
from queuecast.reports.charts.whatif import explorer
from queuecast.reports.html.page import TemplateError
from queuecast.reports.outputs import render_files
from queuecast.reports.text import prometheus
from tests.reports.documents import DAY, HOSTILE, START, document, history

EXTENDS = '{% extends "queuecast/report.html" %}\n'
ROOT = Path(__file__).parents[2]


def bare():
    """The least that a document can hold."""
    return Result(scenarios=document(("app",)).scenarios[:1])


def sections(result):
    return re.findall(r'<section id="(\w+)"', render_files(result)["report.html"])


def test_a_saved_result_gives_the_same_bytes_in_another_process_and_zone(tmp_path):
    files = render_files(document(history=history()))
    assert list(files) == ["report.html", "result.json"]
    (tmp_path / "result.json").write_text(files["result.json"], encoding="utf-8")
    code = (
        "import sys; from queuecast.reports.outputs import render_files; from queuecast import Result;"
        "result = Result.model_validate_json(open(sys.argv[1], 'rb').read());"
        "sys.stdout.buffer.write(render_files(result)['report.html'].encode())"
    )
    elsewhere = os.environ | {"TZ": "Asia/Kolkata", "LC_ALL": "C", "PYTHONHASHSEED": "7"}
    again = subprocess.run(
        [sys.executable, "-c", code, tmp_path / "result.json"], env=elsewhere, capture_output=True, check=True
    )
    assert again.stdout.decode() == files["report.html"]


def test_sections_come_in_order_and_empty_ones_are_left_out():
    assert sections(document(history=history())) == [
        "summary",
        "history",
        "system",
        "whatif",
        "time",
        "stations",
        "evidence",
    ]
    assert sections(bare()) == ["summary", "system"]


def test_500_stations_are_all_listed_and_few_are_drawn():
    files = render_files(document(tuple(f"s{n}" for n in range(500))), csv=True)
    assert len(files["tables/stations.csv"].splitlines()) == 501
    assert "490 other stations" in files["report.html"]
    assert files["report.html"].count('<figure class="chart') < 40
    assert len(files["report.html"].encode()) < 1_000_000


def test_a_term_is_explained_once_and_only_where_it_appears():
    terms = re.findall(r"<dfn>(.*?)</dfn>", render_files(document())["report.html"])
    assert {"Saturation", "Utilisation", "IDC", "Fidelity"} <= set(terms)
    assert "Knee" not in terms
    assert len(terms) == len(set(terms))


@pytest.fixture(scope="module")
def hostile_files():
    return render_files(document(HOSTILE), csv=True, markdown=True)


def test_csv_has_unrounded_figures_ranges_and_named_overload(hostile_files):
    baseline, _, double = csv.DictReader(io.StringIO(hostile_files["tables/scenarios.csv"]))
    wait = document(HOSTILE).baseline.wait.mean
    assert float(baseline["Mean wait (s)"]) == wait
    assert float(baseline["Mean wait, low (s)"]) == 0.8 * wait
    assert (double["Mean wait (s)"], double["Mean wait, note"]) == ("", "unbounded")


def test_csv_holds_no_formula(hostile_files):
    tables = [text for name, text in hostile_files.items() if name.endswith(".csv")]
    fields = {field for text in tables for row in csv.reader(io.StringIO(text)) for field in row}
    assert {f"'{HOSTILE[2]}", HOSTILE[0], HOSTILE[4], HOSTILE[5]} <= fields
    assert not [field for field in fields if field.startswith(("=", "+", "@")) or "\x1b" in field]


def test_markdown_shows_names_as_text(hostile_files):
    from markdown_it import MarkdownIt  # It comes with Rich.

    tokens = MarkdownIt().enable("table").parse(hostile_files["summary.md"])
    inline = [child for token in tokens for child in token.children or ()]
    assert {token.type for token in inline} == {"text", "strong_open", "strong_close"}
    assert {HOSTILE[0], HOSTILE[1], HOSTILE[4]} <= {token.content for token in inline}


def test_a_users_template_overrides_blocks(tmp_path):
    blocks = "{% block footer %}Acme, {{ verdict.title }}{% endblock %}{% block system %}{% endblock %}"
    (tmp_path / "report.html").write_text(EXTENDS + blocks, encoding="utf-8-sig")
    page = render_files(bare().model_copy(update={"title": "Q3 <plan>"}), templates=tmp_path)["report.html"]
    assert page.lstrip().startswith("<!doctype html>")
    assert "<title>Q3 &lt;plan&gt;</title>" in page
    assert "Acme, Q3 &lt;plan&gt;" in page
    assert 'id="summary"' in page
    assert 'id="system"' not in page


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, r"report\.html does not exist\. Create it"),
        (EXTENDS + "\n{% block footer %}{{ 1 + }}{% endblock %}", r"report\.html, line 3: .* Mend the Jinja syntax"),
        (EXTENDS + "{% block footer %}\n{{ verdcit }}{% endblock %}", r"report\.html, line 3: 'verdcit' is undefined"),
        (EXTENDS + "{% block footer %}{{ 1 / 0 }}{% endblock %}", r"report\.html, line 2: division by zero"),
        ('{% extends "base.html" %}', r'report\.html, line 1: there is no template "base\.html"'),
        ('{% extends "report.html" %}', r"extends or includes itself\. Begin it with"),
        (EXTENDS + "\n{% block foter %}{% endblock %}", r'report\.html, line 3: .*no block "foter".*footer'),
        ("café".encode("latin-1"), "Save it as UTF-8"),
    ],
)
def test_a_broken_template_is_explained(tmp_path, monkeypatch, text, message):
    monkeypatch.chdir(tmp_path)
    Path("own").mkdir()
    if text is not None:
        Path("own/report.html").write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(TemplateError, match=message):
        render_files(bare(), templates=Path("own"))


def test_the_manual_lists_every_block():
    blocks = re.findall(r"{% block (\w+)", (ROOT / "reports/html/templates/report.html").read_text(encoding="utf-8"))
    manual = (ROOT / "docs/report.md").read_text(encoding="utf-8")
    assert [block for block in blocks if f"`{block}`" not in manual] == []


@pytest.mark.parametrize("across", [True, False])
def test_boxes_of_a_tangled_network_do_not_overlap(across):
    names = tuple("abcdefgh")
    flows = [
        Flow(source=a, target=b, rate=1 + ord(b) * (n + 3) % 7) for n, a in enumerate((None, *names)) for b in names
    ]
    drawing = Network(document(names, flows=flows)).drawing(across=across)
    assert {box.name for box in drawing.boxes} == {"Arrivals", *names}
    for a in drawing.boxes:
        assert 0 <= a.x <= drawing.width - a.width
        assert 0 <= a.y <= drawing.height - a.height
        overlapping = [b for b in drawing.boxes if -a.width < a.x - b.x < b.width and -a.height < a.y - b.y < b.height]
        assert overlapping == [a]


def test_a_stations_charts_show_its_queue():
    charts = {chart.title: chart for chart in portraits(document())[0].charts}
    assert set(charts["Throughput against concurrency"].traces[0].y) == {2}
    assert [list(trace.y[:3]) for trace in charts["Queue length"].traces] == [[0.5, 0.25, 0.125]] * 3
    assert "time scale that matters" in charts["Burstiness"].svg()


def test_the_objectives_curve_crosses_its_target_at_the_limit():
    line = explorer(document()).lead.traces[0]
    assert dict(zip(line.x, line.y, strict=True))[4 / 3] == 1


def test_ticks_are_round_in_human_units():
    assert list(axes.durations(1500).ticks.values()) == ["0", "5 min", "10 min", "15 min", "20 min", "25 min"]
    assert list(axes.durations(0.85).ticks.values())[1] == "200 ms"


def test_clock_ticks_keep_to_local_midnight_when_the_clocks_change():
    # New York's clocks went forward on 8 March 2026.
    ticks = axes.clock(START + 5 * DAY, START + 9 * DAY, "America/New_York", 5).ticks
    assert list(ticks.values()) == ["7 Mar", "8 Mar", "9 Mar", "10 Mar"]
    assert [time % DAY / 3600 for time in ticks] == [5, 5, 4, 4]


@pytest.mark.parametrize("kind", ["doubling", "peak_saturation"])
def test_the_headroom_gauge_is_the_reports_headroom_and_not_any_lower_limit(kind):
    # An M/M/1 queue with a service of 0.5 s waits 1 s, the objective, at 4/3 of a job a second.
    result = document()
    limits = (Limit(kind=kind, station="db", load=1.1), *result.headroom.limits)
    result = result.model_copy(update={"headroom": result.headroom.model_copy(update={"limits": limits})})
    (gauge,) = re.findall(r"(?m)^queuecast_headroom_ratio (.*)", prometheus.render(result, finished=0))
    assert float(gauge) == pytest.approx(4 / 3)
