"""The table of methods: who is chosen, who declines, and that a new line is all that a new method needs."""

from dataclasses import replace

import pytest

import queuecast
from queuecast.pipeline.analyzers.open import qna
from queuecast.pipeline.estimators.tallies.probes import Run
from queuecast.pipeline.validation.methods import table
from queuecast.pipeline.validation.system import System
from tests.systems import log_of, model, queue


def closed(**station):
    return model(stations={"app": {"service": 1} | station}, populations=[{"station": "app", "size": 5, "think": 9}])


def opened(**station):
    return model(stations={"app": {"service": 1} | station}, arrivals=[{"station": "app", "rate": 0.3}])


def names(system):
    return [method.name for method in table.candidates(System(system))]


def test_candidates_follow_from_features_and_costs():
    line = {f"s{k}": {"service": 0.5, "routes": {f"s{k + 1}": 1} if k < 49 else {}} for k in range(50)}
    assert names(opened()) == ["rqna", "variability", "qna"]
    assert names(opened(servers="infinite")) == ["qna"]
    assert names(model(stations=line, arrivals=[{"station": "s0", "rate": 1}])) == ["qna"]
    assert names(closed()) == ["convolution"]
    assert names(closed(patience=1)) == ["simulate"]
    assert names(closed(patience=1, servers=5)) == ["convolution"]  # Nobody ever waits, so nobody gives up.


@pytest.mark.parametrize("method", ["mva", "convolution", "schweitzer"])
@pytest.mark.parametrize(
    "key", [{"patience": 1}, {"waiting_room": 2}, {"wrap_up": 1}, {"schedule": {"08:00": 2, "18:00": 1}}]
)
def test_closed_formulas_leave_rules_of_the_queue_to_simulation(method, key):
    with pytest.raises(queuecast.InputError, match=r'"app" has .* Use --method simulate\.$'):
        queuecast.whatif(closed(**key), method=method)


@pytest.mark.parametrize(
    ("system", "method", "message"),
    [
        *((closed(), each, "closed population.*--method mva") for each in ("qna", "variability", "rqna")),
        *((opened(rates=[1, 2], waiting_room=3), each, "load-dependent.*simulate") for each in ("qna", "rqna")),
        (opened(), "mva", "open arrivals.*--method rqna"),
        (opened(), "replay", "needs a log.*--method simulate"),
    ],
)
def test_a_method_that_declines_names_those_that_can(system, method, message):
    with pytest.raises(queuecast.InputError, match=message):
        queuecast.whatif(system, method=method)


@pytest.mark.parametrize("change", [{"arrival_scv": 2}, {"stations": {"app": {"routes": {"app": 0.1}}}}])
def test_what_logged_jobs_cannot_express_goes_to_another_method(change):
    log, config = log_of(queue(0.5, 1), jobs=3000), {"scenarios": [change]}
    with pytest.raises(queuecast.InputError, match=r"Replay cannot solve this: the change .*--method rqna.*simulate"):
        queuecast.whatif(log, config=config, method="replay")
    assert [each.method for each in queuecast.whatif(log, config=config).scenarios] == ["replay", "rqna"]


def test_a_line_in_the_table_is_enough_for_auto_backtests_and_sweeps(monkeypatch):
    def solve(task):
        return Run(qna.analyze(task.model).model_copy(update={"method": "mine"}))

    mine = replace(table.method_named("qna"), name="mine", solve=solve)
    monkeypatch.setattr(table, "METHODS", (mine, *table.METHODS))
    result = queuecast.report(log_of(queue(0.5, 1), jobs=20_000))
    assert result.baseline.method == "mine"
    assert {sweep.method for sweep in result.sweeps} == {"mine"}
    assert [test.passed for test in result.backtests if (test.method, test.kind) == ("mine", "fidelity")] == [True]
