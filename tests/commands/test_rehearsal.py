import sys

import pytest

from queuecast import _rehearsal

MEASURING, REPLAYING = "queuecast.pipeline.estimators.tallies.tally", "queuecast.pipeline.simulation.engine.events"


@pytest.fixture
def runs(tmp_path, monkeypatch):
    """How often the second process has run. It only leaves a mark."""
    marks = tmp_path / "marks"
    marks.touch()
    script = "import sys, time; time.sleep(0.2); open(sys.argv[1], 'a').write('x')"
    monkeypatch.setattr(_rehearsal, "_COMMAND", [sys.executable, "-c", script, str(marks)])
    monkeypatch.setattr(_rehearsal, "usable_cores", lambda: 2)
    return lambda: len(marks.read_text())


def compiles(*modules):
    rehearsal = _rehearsal.Rehearsal()
    for module in modules:
        rehearsal.before_compiling(module)


def test_the_second_process_runs_once_and_is_awaited_before_replay_compiles(runs):
    compiles(MEASURING, MEASURING, REPLAYING, MEASURING, REPLAYING)
    assert runs() == 1


def test_there_is_none_once_it_is_too_late_or_on_one_core(runs, monkeypatch):
    compiles(REPLAYING, MEASURING, REPLAYING)
    monkeypatch.setattr(_rehearsal, "usable_cores", lambda: 1)
    compiles(MEASURING, REPLAYING)
    assert runs() == 0


def test_one_that_cannot_start_or_hangs_does_not_stop_the_command(runs, monkeypatch, tmp_path):
    monkeypatch.setattr(_rehearsal, "_PATIENCE", 0)
    compiles(MEASURING, REPLAYING)
    monkeypatch.setattr(_rehearsal, "_COMMAND", [str(tmp_path / "absent")])
    compiles(MEASURING, REPLAYING)
    assert runs() == 0


def test_twice_the_load_replays_twice_the_jobs():
    assert _rehearsal.rehearse() == 200
