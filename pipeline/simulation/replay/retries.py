"""The retries in a log. A replay makes its own, so these must be told from fresh jobs and left out."""

import numpy as np

from ...core import draws
from ...core.arrays import Bools, Ints
from ...core.units import NS
from ...model.network import Model
from ...model.setup import Retry, Timeout
from ...visits.trace import ABANDONED, MISSING, Names, Trace

_ROUNDING = 1000  # A retry may be logged this part of the timeout before it is due.


def timed_out(trace: Trace, timeout: Timeout) -> Bools:
    """For each job, whether it took as long as this timeout allows."""
    heads = trace.first[:-1]
    if timeout.on == "wait":
        answered = np.where(trace.start[heads] == MISSING, trace.end[heads], trace.start[heads])
    else:
        answered = np.maximum.reduceat(trace.end, heads)
    dropped = np.maximum.reduceat(trace.outcome, heads) == ABANDONED
    return np.asarray(answered - trace.began + dropped > round(timeout.after * NS))


class LoggedRetries:
    """Logs seldom say which request repeats which. So for each timeout that the policy follows with a retry, the
    first job of the same kind from the time when that retry is due is taken for it.

    Give it the blocks of one log in order.
    """

    def __init__(self, model: Model, names: Names, seed: int) -> None:
        stations = enumerate(model.stations[name] for name in names.stations)
        self._policies = {code: (each.timeout, each.retry) for code, each in stations if each.timeout and each.retry}
        self._seed, self._position = seed, 0
        self._due: dict[tuple[int, int], list[tuple[int, int]]] = {}  # By station and class: a time and an attempt.

    def fresh(self, trace: Trace) -> Bools:
        """For each job, whether it is a first attempt."""
        attempt = np.zeros(trace.jobs, np.int64)
        positions = self._position + np.arange(trace.jobs)
        self._position += trace.jobs
        entry = trace.station[trace.first[:-1]]
        for code, (timeout, retry) in self._policies.items():
            again = timed_out(trace, timeout) & (
                draws.uniforms(draws.key(self._seed, "again"), positions) < retry.share
            )
            backoff = draws.Laws([retry.backoff]).draw(entry * 0, draws.key(self._seed, "due"), positions)
            for job_class in np.unique(trace.job_class[entry == code]).tolist():
                jobs = np.flatnonzero((entry == code) & (trace.job_class == job_class))
                deadline = round(timeout.after * NS)
                attempt[jobs] = self._match(
                    (code, job_class), trace.began[jobs], again[jobs], deadline, backoff[jobs], retry
                )
        return np.asarray(attempt == 0)

    def _match(
        self, kind: tuple[int, int], began: Ints, again: Bools, deadline: int, backoff: Ints, retry: Retry
    ) -> Ints:
        attempt = np.zeros(len(began), np.int64)
        carried, later = self._due.get(kind, []), []

        def claim(due: int, number: int) -> None:
            job = int(began.searchsorted(due - deadline // _ROUNDING))
            while job < len(began) and attempt[job]:
                job += 1
            while job + 1 < len(began) and not attempt[job + 1] and abs(began[job + 1] - due) < abs(began[job] - due):
                job += 1  # A fresh job may have come just before it.
            if job < len(began):
                attempt[job] = number
            else:
                later.append((due, number))

        for due, number in carried:
            claim(due, number)
        for job in np.flatnonzero(again).tolist():
            if (number := int(attempt[job]) + 1) < retry.attempts:
                claim(int(began[job] + deadline) + round(int(backoff[job]) * retry.factor ** (number - 1)), number)
        self._due[kind] = later
        return attempt
