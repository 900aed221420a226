"""Replay (trace-driven simulation) as a method."""

from dataclasses import replace

from ...estimators.tallies.probes import Run
from ...model.overload import find_overload
from ...simulation import replay
from .method import Method, Task


def _solve(task: Task) -> Run:
    from ...simulation import congestion
    from ...simulation.engine.deadlock import DeadlockError
    from ...simulation.replay.prediction import predict

    log = task.system.log
    assert log
    recording = log.recording(log.quick_share(task.model) if task.quick else 1)
    try:
        done = predict(recording, task.change, task.probes, seed=task.system.settings.seed, quick=task.quick)
    except DeadlockError as deadlock:
        return Run(congestion.deadlocked(deadlock, task.model, "replay"))
    capacity = task.model.mean_capacities(task.load_levels.grid if task.load_levels else None)
    overload = None if task.system.passing else find_overload(task.model, capacity, done.prediction)
    notes = tuple(congestion.notes_on(task.model, capacity, done.prediction, overload))
    seen = done.prediction.model_copy(update={"notes": notes})
    if not overload:
        return replace(done, prediction=seen)
    return replace(done, prediction=overload.marked(overload.throttled(seen)), finite=seen)


# A replay takes less time than reading its log did, so it is always affordable.
REPLAY = Method("replay", _solve, replay.SUPPORTS, cost=lambda system: 0, error=1.03, runs_jobs=True, replays_log=True)
