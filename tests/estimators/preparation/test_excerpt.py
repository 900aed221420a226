"""A wide network's excerpt, scaled down. The model that wrote the log says what is there to be found."""

from statistics import median

import pytest
from pytest import approx

import queuecast
from queuecast.pipeline.estimators import measure
from queuecast.pipeline.estimators.preparation import excerpt
from tests.systems import model

COPIES = 12


@pytest.fixture(scope="module")
def report():
    stations = {}
    for n in range(COPIES):
        stations[f"app{n}"] = {"servers": 8, "service": 0.06, "routes": {f"db{n}": 0.6}}
        stations[f"db{n}"] = {"servers": 2, "service": {"mean": 0.025, "scv": 2}, "routes": {f"app{n}": 0.5}}
    arrivals = [{"station": f"app{n}", "rate": 65} for n in range(COPIES)]
    log = queuecast.simulate(model(stations=stations, arrivals=arrivals), jobs=40_000).collect()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(measure, "_EXCERPT_VISITS", 0)
        patch.setattr(excerpt, "_FEWEST_JOBS", 200)
        return queuecast.report(log)


def test_jobs_that_the_excerpt_leaves_out_are_not_taken_for_structure(report):
    assert {each.kind for each in report.discoveries} == {"pool"}
    assert median(each.explained for each in report.discoveries) > 0.995
    assert report.scenarios[0].wait.mean == approx(report.measured.wait.mean, rel=1e-6)


def test_the_excerpts_blocks_are_long_enough_for_queues_to_build(report):
    today = next(point for point in report.sweeps[0].points if point.x == 1)
    assert today.wait == approx(report.measured.wait.mean, rel=0.15)
