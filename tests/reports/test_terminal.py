import io
import re
import subprocess
import sys

import pytest
from rich.cells import cell_len
from rich.console import Console

from queuecast.pipeline.results.decisions import Point, Sizing, Sweep
from queuecast.pipeline.results.metrics import Performance, Stat, Station
from queuecast.reports.text.terminal import summary
from queuecast.reports.text.verdict import verdict
from tests.reports.documents import HOSTILE, document, sized, untrusted


def printed(result, **options):
    """On a console that would take markup, and is wider than the summary may be."""
    console = Console(file=io.StringIO(), width=200, color_system=None)
    console.print(summary(result, **options))
    return console.file.getvalue()


def flowing(result):
    return " ".join(printed(result).split())


@pytest.mark.parametrize("command", ["report", "run", "whatif", "size"])
@pytest.mark.parametrize("names", [HOSTILE, ("x" * 300,), tuple(map(str, range(500)))], ids=["hostile", "long", "500"])
def test_it_is_brief_and_fits_80_columns(command, names):
    text = printed(document(names, command=command))
    assert max(map(cell_len, text.splitlines())) <= 80
    assert len(text.splitlines()) < 200
    assert not {"\x1b", "\u202e"} & set(text)


@pytest.mark.parametrize("command", ["report", "whatif", "size"])
def test_it_shows_every_station_when_asked_and_says_how_to_ask(command):
    names = tuple(f"s{n}x" for n in range(30))
    result = document(names, command=command)
    brief, whole = printed(result), printed(result, everything=True)
    assert f"Add --all-stations to see {sum(name not in brief for name in names)} more stations." in brief
    assert [name for name in names if name not in whole] == []
    assert "--all-stations" not in whole
    assert "JSON" not in brief


def test_names_are_not_markup():
    assert r"[bold red]x[/] :smile: \x1b[2J\u202e saturates" in flowing(document(("web", HOSTILE[3])))


def test_it_has_the_pages_verdict():
    result = sized({"db": 2}, {"db": 1})
    said, text = verdict(result), flowing(result)
    for sentence in (said.headline, *(each.text for each in said.findings), *said.alerts):
        assert sentence in text


def test_whatif_sets_the_change_beside_the_baseline_and_the_log():
    measured = Performance(stations={"db": Station(utilization=0.5, wait=Stat(mean=0.5))})
    text = flowing(document(("db",), command="whatif", measured=measured))
    # M/M/1 with service of 0.5 s waits 0.5 s at half load, and 1.5 s at three quarters.
    assert "utilisation 50% 50% 75% mean wait 500 ms 500 ms (400–650 ms) 1.5 s (1.2–2 s)" in text
    assert "db is overloaded (offered 100% of its capacity) and needs at least 2 servers" in text
    assert "Method Replay Trust High. Replay matched" in text


def test_whatif_says_first_that_it_cannot_be_trusted():
    assert flowing(untrusted(document(command="whatif"))).startswith("✗ These predictions cannot be trusted.")


def test_a_sweep_is_one_table():
    points = [Point(x=1.5, wait=1.5), Point(x=2, overloaded=True)]
    text = printed(document(command="whatif", sweeps=[Sweep(axis="load", method="replay", points=points)]))
    assert re.search(r"1\.5× +1\.5 s\s+2× .*unbounded", text)
    assert "Changed" not in text


def test_each_time_has_the_unit_that_suits_it():
    points = [Point(x=1.1, wait=0.2), Point(x=1.5, wait=2600, wait_range=(40, 7200))]
    text = flowing(document(command="whatif", sweeps=[Sweep(axis="load", method="replay", points=points)]))
    assert "1.1× 200 ms 1.5× 43 min (40 s–2 h)" in text


def test_a_population_gets_its_bounds_and_knee():
    points = [Point(x=n, throughput=min(n, 9), throughput_bounds=(1, min(n, 10))) for n in (1, 5, 20)]
    sweep = Sweep(axis="population", name="users", method="mva", today=5, knee=10, points=points)
    text = flowing(document(command="whatif", sweeps=[sweep]))
    assert "20 9/s 10/s" in text
    assert "knee is at about 10 users" in text


def test_size_answers_first():
    assert printed(sized({"db": 3}, {"db": 1}, command="size")).startswith("Take db from 1 to 3 servers.")
    refusal = Sizing(feasible=False, explanation="No number of servers meets it.")
    assert printed(document(command="size", sizing=refusal)).startswith("✗ No number of servers meets it.")


def test_it_loads_no_renderer_of_pages():
    code = "import sys, queuecast.reports.text.terminal; print({'jinja2', 'numpy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
