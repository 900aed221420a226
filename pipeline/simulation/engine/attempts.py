"""Retries, laid out beforehand as jobs that begin only if the one before them times out."""

import numpy as np

from ...core import draws
from ...model.network import Model
from ...model.setup import MAX_ATTEMPTS, Retry
from ...visits.trace import MISSING, Names, rows_of_jobs
from .layout import BLOCKED, LONGEST, Records
from .records import job_bounds


class Attempts:
    """A retry is the same request again, with the same work. Draws go by a job's place among all that were given."""

    def __init__(self, model: Model, names: Names, key: int) -> None:
        policies = [model.stations[name].retry or Retry(attempts=1) for name in names.stations]
        self._key, self._jobs = key, 0
        self._retries = np.array([each.attempts - 1 for each in policies])
        self._share = np.array([each.share for each in policies], float)
        self._factor = np.array([each.factor for each in policies], float)
        self._backoff = draws.Laws([each.backoff for each in policies])

    def added_to(self, steps: Records) -> Records:
        if not self._retries.any() or not len(steps):
            return steps
        bounds = job_bounds(steps)
        entry = steps["station"][bounds[:-1]]
        positions = self._jobs + np.arange(len(entry))
        self._jobs += len(entry)
        chance = draws.uniforms(draws.key(self._key, "retry"), positions)
        retries = np.zeros(len(entry), np.int64)
        for retry in range(1, self._retries.max() + 1):
            retries += (retry <= self._retries[entry]) & (chance < self._share[entry] ** retry)

        job = np.repeat(np.arange(len(entry)), retries + 1)
        attempt = np.arange(len(job)) - np.searchsorted(job, job)
        first, rows = rows_of_jobs(bounds, job)
        steps = steps.take(rows)
        steps["retried"][first[:-1]] = attempt < retries[job]
        heads, job, attempt = first[:-1][attempt > 0], job[attempt > 0], attempt[attempt > 0]
        drawn = self._backoff.draw(entry[job], draws.key(self._key, "backoff"), positions[job] * MAX_ATTEMPTS + attempt)
        steps["gap"][heads] = np.minimum(drawn * self._factor[entry[job]] ** (attempt - 1), LONGEST)
        steps["state"][heads], steps["arrival"][heads] = BLOCKED, MISSING
        return steps
