"""Pools, replicas, held calls and deadlock in each kind of output."""

import csv
import io

import pytest
from pytest import approx

import queuecast
from queuecast.reports.charts.network import Network
from queuecast.reports.outputs import render_files
from queuecast.reports.text import prometheus
from queuecast.reports.text.verdict import verdict
from tests.reports.test_terminal import flowing
from tests.systems import codes, log_of, model, seconds

POOL = "<b>crew</b>"


@pytest.fixture(scope="module")
def log():
    stations = {
        "web": {"servers": 6, "replicas": 3, "service": 0.1, "calls": ["db"], "routes": {"pack": 1}},
        "db": {"servers": 2, "service": 0.5},
        "pack": {"pool": "crew", "service": 0.5, "routes": {"ship": 1}},
        "ship": {"pool": "crew", "service": 1.5},
    }
    system = model(pools={"crew": {"servers": 3}}, stations=stations, arrivals=[{"station": "web", "rate": 1}])
    return log_of(system, jobs=1000)


@pytest.fixture(scope="module")
def built(log):
    current = {"web.servers": 6, "web.replicas": 3, "web.calls": ["db"], "pack.pool": POOL, "ship.pool": POOL}
    return queuecast.report(log, current=current)


@pytest.fixture(scope="module")
def deadlocked():
    stations = {"page": {"pool": "workers", "service": 1, "calls": ["api"]}, "api": {"pool": "workers", "service": 1}}
    system = model(pools={"workers": {"servers": 1}}, stations=stations, arrivals=[{"station": "page", "rate": 0.3}])
    return queuecast.report(system)


def test_every_output_has_each_stations_share_of_its_pool(log, built):
    pack, ship = (seconds(log.filter(station=name), "start", "end").sum() for name in ("pack", "ship"))
    files, share = render_files(built, csv=True, markdown=True), ship / (pack + ship)
    first = next(csv.DictReader(io.StringIO(files["tables/pools.csv"])))
    assert (first["Station"], float(first["Share of pool (share)"])) == ("ship", approx(share, rel=0.01))
    (line,) = (each for each in prometheus.render(built, finished=0).splitlines() if 'crew</b>",station="ship"' in each)
    assert line.startswith("queuecast_station_pool_share_ratio")
    assert float(line.split()[-1]) == approx(share, rel=0.01)
    assert f"ship {share:.0%}" in flowing(built)
    assert f"| ship | {share:.0%} |" in files["summary.md"]
    assert f"{share:.0%} of &lt;b&gt;crew" in files["report.html"]
    assert POOL not in files["report.html"]


@pytest.mark.parametrize("across", [True, False])
def test_the_drawing_shows_pools_replicas_and_held_calls(built, across):
    drawing = Network(built).drawing(across=across)
    boxes = {box.name: box for box in drawing.boxes}
    assert boxes["pack"].pool == boxes["ship"].pool != boxes["db"].pool
    assert (boxes["web"].copies, boxes["db"].copies) == (3, 1)
    kinds = {arrow.title.partition(":")[0]: arrow.kind for arrow in drawing.arrows}
    assert (kinds["web calls db"], kinds["web to pack"]) == ("held call", "route")
    assert "db to Done" not in kinds


def test_a_deadlock_is_the_answer_and_breaks_no_sweep(deadlocked):
    assert verdict(deadlocked).headline.startswith("The system deadlocks at workers")
    assert codes(deadlocked) == ["deadlock"]
    assert flowing(deadlocked).count('every server of "workers"') == 1
    assert [(each.axis, each.name) for each in deadlocked.sweeps] == [("load", None), ("servers", "workers")]
    assert {point.breakdown for point in deadlocked.sweeps[0].points} == {"deadlock"}
    assert "deadlocked" in render_files(deadlocked)["report.html"]
