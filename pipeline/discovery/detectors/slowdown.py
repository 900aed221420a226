"""Service that slows with the number in service.

That number, as a visit starts, cannot depend on the visit's own work. So the right curve is the one under which the
work comes out the same for every such number. Visits are compared within their kind and their period, since a deploy or
a mix that changes with the hour would also tie service times to the load.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.wording import counted, percent
from ...model.station import Station
from ...visits.callers import own_stretches
from ..waits.candidate import Candidate, Doubt, Keys, Trait
from ..waits.queue import Queue, centred, parts_of, standard_error

_FEWEST = 300
_PERIOD = 400  # Visits.
_SURE = 4.5  # Standard errors.
_MODELLED = 0.15  # Service this much longer when full than when alone is modelled. Less widens the range. Judgements.
_MOST_CONTENTION = 1.5
_TIE = 6  # The lead in chi-square by which one curve beats another.
_GROUPS = 12
_MOST_CORES_TRIED = 24


class Company:
    """A queue's visits, with how many were in service at their replica through each."""

    def __init__(self, queue: Queue, part: Ints | None, speed: Floats) -> None:
        self.queue, self._speed, self._parts = queue, speed, []
        self.at_start = np.ones(len(queue), np.int64)
        for own in parts_of(part) if part is not None else [np.arange(len(queue))]:
            # A visit that waits for its calls does no work.
            visit, start, end = own_stretches(queue.trace, queue.rows[own])
            times, place = np.unique(np.concatenate([start, end]), return_inverse=True)
            began, ended = place[: len(visit)], place[len(visit) :]
            running = np.cumsum(np.bincount(began, minlength=len(times)) - np.bincount(ended, minlength=len(times)))
            self._parts.append((own, visit, began, ended, np.diff(times), np.maximum(running[:-1], 1)))
            first = began[np.searchsorted(visit, np.arange(len(own)))]
            self.at_start[own] = queue.take(own).in_service if len(visit) == len(own) else running[first].clip(1)
        self._stratum = queue.strata(np.arange(len(queue)) // _PERIOD)
        self.full = max(1, int(np.quantile(self.at_start, 0.98)))

    def work(self, keys: Keys) -> Floats:
        curve, work = Station.model_validate({"service": 1, **keys}), np.empty(len(self.queue))
        for own, visit, began, ended, lengths, running in self._parts:
            attained = np.append(0, np.cumsum(lengths / curve.slowdowns(running)))
            work[own] = np.bincount(visit, attained[ended] - attained[began], len(own))
        return np.asarray(work * self._speed)

    @cached_property
    def _by_logarithm(self) -> bool:
        """Whichever varies less tells more."""
        work = self.work({})
        return bool(centred(np.log(work + max(self.queue.tick, 1)), self._stratum).var() < self._relative(work).var())

    def _relative(self, work: Floats) -> Floats:
        return np.asarray(work / np.maximum(work - centred(work, self._stratum), 1e-9) - 1)

    def residuals(self, keys: Keys) -> Floats:
        """Each visit's work, as a share above or below that of its like."""
        work = self.work(keys)
        return (
            centred(np.log(work + max(self.queue.tick, 1)), self._stratum)
            if self._by_logarithm
            else self._relative(work)
        )

    def slope(self, keys: Keys) -> tuple[float, float]:
        """Of the work on the number in service at its start, and the standard error."""
        residual, number = self.residuals(keys), centred(self.at_start.astype(float), self._stratum)
        squares = max(float(number @ number), 1e-9)
        return float(residual @ number) / squares, standard_error(residual * number) / squares

    def chi_square(self, keys: Keys) -> tuple[float, int]:
        residual = self.residuals(keys)
        group = (np.minimum(self.at_start, self.full) - 1) * _GROUPS // max(self.full, _GROUPS)
        counts = np.bincount(group)
        squares = np.bincount(group, residual) ** 2 / np.maximum(counts, 1)
        return float(squares.sum() / max(residual.var(), 1e-12)), max(1, int(np.count_nonzero(counts)) - 1)


@dataclass(frozen=True)
class _Curve:
    keys: Keys
    what: str
    when_full: float
    misfit: float


def find(company: Company, candidate: Candidate) -> tuple[Trait | None, Floats]:
    """The trait, which may be only a doubt, and each visit's work."""
    queue, replicas = company.queue, candidate.keys.get("replicas", 1)
    stated = {key: value for key, value in queue.stated.written().items() if key in ("slowdown", "contention", "cores")}
    if stated.get("cores"):
        stated["cores"] /= replicas
    if len(queue) < _FEWEST or queue.stated.cpu or company.full < 2 or "batch" in candidate.keys:
        return None, company.work(stated)
    slope, error = company.slope(stated)
    change = slope * (company.full - 1)
    sure = abs(slope) >= _SURE * error
    if any(stated.values()) and not sure:  # It takes less to choose between two given curves than to find one.
        without, its_error = company.slope({})
        sure = (slope / error) ** 2 > (without / its_error) ** 2 + _TIE
    if not sure or abs(change) < _MODELLED / 3:
        return None, company.work(stated)
    if stated or slope < 0:
        return _unexplained(change, stated=any(stated.values())), company.work(stated)

    contention = _fitted(company, 0)
    best, second = sorted([_contention(company, contention), _cores(company)], key=lambda each: each.misfit)
    others = [second.keys] if second.misfit < best.misfit + _TIE else []
    if "contention" in best.keys:
        others += [{"contention": _fitted(company, errors * error)} for errors in (-1.6, 1.6)]
    keys, *others = (
        {key: value * replicas if key == "cores" else value for key, value in each.items()}
        for each in (best.keys, *others)
    )
    if best.when_full < 1 + _MODELLED:
        return Trait(alternatives=(keys,)), company.work({})
    before, freedom = company.chi_square({})
    poor = best.misfit > freedom + 5 * math.sqrt(2 * freedom) and best.misfit > 0.1 * before
    if contention > _MOST_CONTENTION:  # Far likelier, the busy times bring other kinds of job.
        mix = Doubt(
            "medium", "The jobs of busy times are far longer than the others, which is taken to be their own doing."
        )
        return Trait(doubts=(mix,)), company.work({})
    doubt = Doubt("low", "Service slows down in company, but by no curve that is known here.")
    sentence = (
        f"Service slows down in company: {best.what}. Without that, a visit's work would depend on how many were in "
        f"service as it began (chi-square {before:.0f}, against {best.misfit:.0f} with it)."
    )
    runner_up = f"Second came: {second.what} ({second.misfit:.0f})."
    trait = Trait("slowdown", sentence, keys, "slowdown=none", runner_up, (doubt,) if poor else (), tuple(others))
    return trait, company.work(best.keys)


def _unexplained(change: float, *, stated: bool) -> Trait:
    how = f"{percent(abs(math.expm1(change)))} {'longer' if change > 0 else 'shorter'}"
    cause = "Even with the slowdown that was stated, service" if stated else "Service"
    reason = f"{cause} is about {how} when all servers are busy than when one is, which is not modelled."
    return Trait(doubts=(Doubt("low" if stated or abs(change) > _MODELLED else "medium", reason),))


def _fitted(company: Company, slope: float) -> float:
    """The contention that leaves this slope."""

    def falling(share: float) -> float:
        return company.slope({"contention": share})[0] - slope

    low, high = 0.0, 0.05
    while falling(high) > 0 and high < _MOST_CONTENTION:
        low, high = high, high * 4
    for _ in range(9):
        middle = (low + high) / 2
        low, high = (middle, high) if falling(middle) > 0 else (low, middle)
    return float(f"{(low + high) / 2:.3g}")


def _contention(company: Company, share: float) -> _Curve:
    keys = {"contention": share}
    what = f"each further job adds {percent(share)}"
    return _Curve(keys, what, 1 + share * (company.full - 1), company.chi_square(keys)[0])


def _cores(company: Company) -> _Curve:
    counts = np.unique(np.linspace(1, max(1, company.full - 1), _MOST_CORES_TRIED).round()).astype(int).tolist()
    misfit, cores = min((company.chi_square({"cores": count})[0], count) for count in counts)
    return _Curve({"cores": cores}, f"those in service share {counted(cores, 'core')}", company.full / cores, misfit)
