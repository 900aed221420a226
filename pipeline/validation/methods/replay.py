"""Replay (trace-driven simulation) as a method."""

from dataclasses import replace

from ...estimators.tallies.probes import Run
from ...model.overload import find_overload
from ...simulation import replay
from .method import Method, Task


def _solve(task: Task) -> Run:
    from ...simulation.replay.prediction import predict

    log = task.system.log
    assert log
    recording = log.recording(log.quick_share(task.model) if task.quick else 1)
    done = predict(recording, task.change, task.probes, seed=task.system.settings.seed, quick=task.quick)
    capacity = task.model.mean_capacities(task.load_levels.grid if task.load_levels else None)
    if task.system.passing or not (overload := find_overload(task.model, capacity, done.prediction)):
        return done
    return replace(done, prediction=overload.marked(overload.throttled(done.prediction)), finite=done.prediction)


# A replay takes less time than reading its log did, so it is always affordable.
REPLAY = Method("replay", _solve, replay.SUPPORTS, cost=lambda system: 0, error=1.03, runs_jobs=True, replays_log=True)
