"""Pickup and wrap-up: constants that compete with every other account of the waiting, and on the same terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.distributions import Distribution
from ...core.units import NS
from . import scoring, shifts
from .candidate import Candidate, Keys
from .queue import Queue

WORTH = 0.01  # The share of the waiting that a constant must explain to earn its place. A judgement, as are the next.
CONVINCING = 0.75  # The share that an account must explain to be believed.
_LONGEST = (0.75, 2)  # Times the mean service time, for a wrap-up without ids and with them.
_MOST_SCV = 4  # Pauses that vary more are a few absences among none.
_NOTICEABLE = 0.005  # Of the mean service time. A pickup this long is kept, however little of the waiting it is.
_SLIGHT = 0.05  # Of the mean service time too.
_FEWEST, _FEWEST_AT_RANDOM = 20, 200
_BUSIER = 1.5  # A wait that is this many times as long when busy, or after long waits, is a queue's.
_SURE = 3  # Standard errors.


@dataclass(frozen=True)
class Scored:
    """A candidate with the delays that suit it."""

    queue: Queue
    candidate: Candidate
    pickup: float = 0  # Nanoseconds, as the spreads are.
    pickup_spread: float = 0  # A pickup that varies at random explains waits this far from its mean.
    wrap_up: Distribution | None = None
    hidden_queue: bool = False  # Jobs wait with servers free, and for longer the busier it is.

    @cached_property
    def predicted(self) -> Ints:
        return self._predicted(self.pickup, self._mean_wrap_up)

    @cached_property
    def strictly(self) -> float:
        """The share of the waiting explained with the delays taken as constant. Candidates compete on this."""
        return scoring.explained(float(scoring.misses(self.queue, self.predicted).sum()), scoring.waiting(self.queue))

    @cached_property
    def misses(self) -> Floats:
        """Beyond what delays that vary at random account for."""
        varies = self._mean_wrap_up * min(1, self.wrap_up.scv**0.5) if self.wrap_up else 0
        if not varies and not self.pickup_spread:
            return scoring.misses(self.queue, self.predicted)
        earliest = self._predicted(max(0, self.pickup - self.pickup_spread), self._mean_wrap_up - varies)
        latest = self._predicted(self.pickup + self.pickup_spread, self._mean_wrap_up + varies)
        return scoring.misses(self.queue, np.clip(self.queue.start, earliest, latest))

    @property
    def explained(self) -> float:
        return scoring.explained(float(self.misses.sum()), scoring.waiting(self.queue))

    @property
    def _mean_wrap_up(self) -> float:
        return self.wrap_up.mean * NS if self.wrap_up else 0

    def _predicted(self, pickup: float, wrap_up: float) -> Ints:
        queue, candidate = self.queue, self.candidate
        if candidate.starts is not None:
            return candidate.starts
        ready = queue.arrival + round(pickup)
        ready = ready if candidate.ready is None else np.maximum(ready, candidate.ready)
        line = queue.kind if candidate.kind == "skills" else candidate.part
        return scoring.predicted_starts(queue, ready, candidate.free + round(wrap_up), line)

    @property
    def keys(self) -> Keys:
        delays = {"pickup": self.pickup / NS or None, "wrap_up": self.wrap_up}
        return self.candidate.keys | {key: value for key, value in delays.items() if value}


def with_delays(queue: Queue, candidate: Candidate) -> Scored:
    """Stated ones are used. Others must earn their place."""
    stated = queue.stated
    if candidate.starts is not None:  # It has allowed for them already.
        return Scored(queue, candidate)
    plain = Scored(queue, candidate, stated.pickup * NS, wrap_up=stated.wrap_up)
    best = _with_pickup(plain)
    if queue.states("wrap_up") or best.strictly >= 1 - WORTH:
        return best
    named = candidate.part is None and candidate.ready is None
    gaps = shifts.gaps_of(queue.trace, queue.stations, queue.tick) if named else None
    wrap_up = shifts.wrap_up(gaps, queue.tick)[0] if gaps else _usual_pause(queue, candidate)
    longest = _LONGEST[bool(gaps)] * queue.service.mean()
    if not wrap_up or wrap_up.mean * NS > longest or wrap_up.scv > _MOST_SCV:
        return best
    paused = _with_pickup(Scored(queue, candidate, stated.pickup * NS, wrap_up=wrap_up))
    # Named servers show each pause. Without them a constant could swallow any queue, so it must explain nearly all.
    return paused if paused.strictly > best.strictly + WORTH and (gaps or paused.explained >= CONVINCING) else best


def _usual_pause(queue: Queue, candidate: Candidate) -> Distribution | None:
    """From a server's coming free to the next start, while visits waited."""
    ready = queue.arrival if candidate.ready is None else candidate.ready
    pauses = (queue.start - candidate.free)[candidate.free > ready + np.quantile(queue.wait, 0.1)]
    if len(pauses) < _FEWEST or np.median(pauses) <= 2 * queue.tick:
        return None
    usual = pauses[(pauses >= 0) & (pauses <= 6 * np.median(pauses))]
    scv = round(float(usual.var() / usual.mean() ** 2), 1)
    return Distribution(mean=float(f"{usual.mean() / NS:.4g}"), scv=min(scv, 1))


def _with_pickup(scored: Scored) -> Scored:
    queue, candidate = scored.queue, scored.candidate
    pause = round((2 + 2 * scored.wrap_up.scv**0.5) * scored.wrap_up.mean * NS) if scored.wrap_up else 0
    unhindered: Bools = candidate.free + pause <= queue.arrival
    if candidate.ready is not None:
        unhindered &= candidate.ready <= queue.arrival
    waits = queue.wait[unhindered]
    if queue.states("pickup") or len(waits) < _FEWEST or np.median(waits) <= 0:
        return scored
    steady = not _grows_with(waits, queue.in_service[unhindered]) and not _grows_with(waits[1:], waits[:-1])
    if steady:
        pickup = min(float(waits.mean()), 2 * float(np.median(waits)) + np.quantile(waits, 0.9))
        # A few waits cannot show that they are unrelated to the load, so their spread is not excused.
        spread = float(np.quantile(np.abs(waits - pickup), 0.99)) if len(waits) >= _FEWEST_AT_RANDOM else 0.0
    elif waits.mean() < _SLIGHT * queue.service.mean():  # It goes unexplained, but is too short to hide much.
        pickup, spread = float(waits.mean()), 0.0
    else:  # Only what every visit has is a pickup.
        pickup, spread = float(np.quantile(waits, 0.1)), 0.0
    delayed = Scored(queue, candidate, pickup, spread, scored.wrap_up, hidden_queue=not steady)
    noticeable = pickup > _NOTICEABLE * queue.service.mean() and np.quantile(waits, 0.1) > 0
    return delayed if noticeable or delayed.explained > scored.explained + WORTH else scored


def _grows_with(waits: Floats, sign: Floats | Ints) -> bool:
    """Whether waits are clearly longer in the highest third of `sign` than in the lowest. The longest are capped."""
    capped = np.minimum(waits, np.quantile(waits, 0.99))
    low, high = np.quantile(sign, [1 / 3, 2 / 3])
    quiet, busy = capped[sign <= low], capped[(sign >= high) & (sign > low)]
    if min(len(quiet), len(busy)) < _FEWEST:
        return False
    error = (quiet.var() / len(quiet) + busy.var() / len(busy)) ** 0.5
    return bool(busy.mean() > _BUSIER * quiet.mean() and busy.mean() - quiet.mean() > _SURE * error)
