"""Keeping a log's steps, and running a long one on several threads, change no job. A first, plain replay says so."""

from dataclasses import replace

import numpy as np
import pytest

from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.core.workers import ahead
from queuecast.pipeline.simulation.replay import jobs
from tests.simulation.structures import STRUCTURES, model_of, reference_log
from tests.simulation.systems import replayed


def times(log, model, **change):
    trace = replayed(log, model, **change)
    return np.column_stack([trace.station, trace.arrival, trace.start, trace.end, trace.outcome]).tolist()


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_replay_does_not_depend_on_those_before_it(name):
    log, model = replace(reference_log(name, 300)), model_of(name)
    for change in ({}, {"load": 1.2}, {"speed": {"a": 1.1}}, {"seed": 1}, {}):
        assert times(log, model, **change) == times(replace(log), model, **change)


@pytest.mark.parametrize("name", STRUCTURES)
def test_threads_change_nothing(name, monkeypatch):
    log, model = reference_log(name, 300), model_of(name)
    alone = times(log, model, load=1.2)
    monkeypatch.setattr(jobs, "_LONG", 0)
    monkeypatch.setattr(jobs, "VISITS_IN_BLOCK", 50)
    assert sorted(times(replace(log), model, load=1.2)) == sorted(alone)


def test_an_error_on_the_other_thread_comes_in_its_turn():
    def items():
        yield 1
        raise InputError("the second")

    made = ahead(items())
    assert next(made) == 1
    with pytest.raises(InputError, match="the second"):
        next(made)
