"""Constant service behind evenly spaced jobs: nobody waits exactly where a server is always free in time."""

import pytest

from queuecast.pipeline.analyzers.open import rqna
from queuecast.pipeline.model.network import Model


@pytest.mark.parametrize(
    ("arrival_scv", "line", "waiting"),
    [
        (0, [(1, 1)], [False]),
        (0, [(4, 4), (1, 1)], [False, False]),
        (1, [(1, 1), (1, 1), (1, 0.5), (2, 2)], [True, False, False, False]),
        (1, [(1, 0.9), (1, 1)], [True, True]),
        (1, [(2, 2), (1, 1)], [True, True]),
    ],
)
def test_a_line_of_constant_services(arrival_scv, line, waiting):
    stations = {
        f"s{i}": {
            "servers": servers,
            "service": {"mean": mean, "scv": 0},
            "routes": {f"s{i + 1}": 1} if i + 1 < len(line) else {},
        }
        for i, (servers, mean) in enumerate(line)
    }
    arrivals = [{"station": "s0", "rate": 0.95, "scv": arrival_scv}]
    found = rqna.analyze(Model.model_validate({"stations": stations, "arrivals": arrivals}))
    assert [each.wait.mean > 0 for each in found.stations.values()] == waiting
