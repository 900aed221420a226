"""Expected values are the jobs of the same log, replayed in one go."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from queuecast.pipeline.core.workers import Threads
from queuecast.pipeline.estimators.measure import _counts
from queuecast.pipeline.model.change import Change
from queuecast.pipeline.simulation.replay import side_by_side as module
from queuecast.pipeline.simulation.replay.jobs import Replay, can_be_cut, replay
from queuecast.pipeline.simulation.replay.side_by_side import ReplayPiece, side_by_side
from tests.simulation.structures import STRUCTURES, model_of, reference_log
from tests.simulation.systems import log_of, network

PIECES = 6


def jobs_in(traces):
    found = []
    for trace in traces:
        server = np.zeros(len(trace), int) if trace.server is None else trace.server
        rows = np.column_stack([trace.arrival, trace.station, trace.start, trace.end, trace.outcome, server])
        found += [job.tolist() for job in np.split(rows, trace.first[1:-1])]
    return found


def pieces_redone(log, model, change, threads=2):
    """Having checked that the jobs are the right ones."""
    loads = []

    def load(trace):
        loads.append(trace)
        return iter([trace.slice(0, trace.jobs // 2), trace.slice(trace.jobs // 2, trace.jobs)])

    traces = [log.slice(*ends) for ends in pairwise(np.linspace(0, log.jobs, PIECES + 1).astype(int).tolist())]
    begin = partial(Replay, model=model, change=change.by_station(model), seed=3, fresh_patience=False)
    pieces = [ReplayPiece(partial(load, each), _counts(each)) for each in traces]
    found = side_by_side(pieces, begin, jobs_in, Threads(threads))
    assert sorted(found) == sorted(jobs_in(replay([log], model, change, seed=3)))
    return len(loads) - PIECES


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize("lead_in", [0.02, 0.4])
def test_every_structure_that_is_cut_gives_the_same_jobs(name, lead_in, monkeypatch):
    monkeypatch.setattr(module, "_LEAD_IN", lead_in)
    log, model = reference_log(name, 300), model_of(name)
    for change in (Change(), Change(speed={"a": 0.85}), Change(load=1.2)):
        if can_be_cut(model, change, log.names):
            pieces_redone(log, model, change)


@pytest.mark.parametrize(
    "keys",
    [
        {"servers": 40},
        {"servers": 36, "patience": 2, "wrap_up": 0.1},
        {"servers": 48, "replicas": 4, "dispatch": "round_robin"},
        {"servers": 60, "replicas": 4, "dispatch": "random"},
    ],
)
def test_no_piece_is_redone_where_queues_forget_though_they_never_all_empty(keys, monkeypatch):
    monkeypatch.setattr(module, "_LEAD_IN", 0.4)
    model = network({"a": {"service": 1, **keys}}, [{"station": "a", "rate": 30}])
    assert pieces_redone(log_of(model, jobs=18_000, seed=1), model, Change()) == 0


@pytest.mark.parametrize("threads", [1, 4])
def test_a_backlog_is_carried_through_all_pieces(threads):
    model = network({"a": {"service": 0.8}})
    assert pieces_redone(log_of(model, jobs=3000, seed=1), model, Change(speed={"a": 0.5}), threads) > 0
