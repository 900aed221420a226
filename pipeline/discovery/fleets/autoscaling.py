"""An autoscaler, and the settings under which the logged jobs would have started when they did.

Its decisions leave no rows, so they cannot be taken one step from the log. The jobs are run through each guess from
the beginning, which is the harder test. The search starts from what signs.py reads off, and moves one key at a time.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ...core.arrays import Ints
from ...core.distributions import Distribution
from ...core.units import NS
from ...core.wording import counted
from ...model.setup import MAX_NAMED_SERVERS, Autoscale
from ...model.station import Station, against_autoscale
from ...results.changes import autoscaler
from ..waits.candidate import Candidate, Doubt, Keys
from ..waits.queue import Queue
from ..waits.scoring import waiting
from .signs import PERIODS, Signs

_MOST_VISITS = 12_000  # That a guess is tried on.
_ROUNDS = 8
_FEW_COLD = 60
_STARTS = 2  # Under each kind of rule.
_GAIN = 0.003  # Of the waiting. A key moves only for more, and a guess that misses less than this is final.
_HOPELESS = 1.2
_IDLE = (0, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600)
_TARGETS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_MOVED = ("min", "idle", "startup", "reserve", "max", "target", "period")  # The keys that a search moves, in order.
_STEPS = (-8, -4, -2, -1, 1, 2, 4, 8)
_UNSEEN = 2  # Times the largest fleet, for a most that was never met. A judgement; the range covers no more at all.
_AMPLE = 8  # Times the most that served together.


def propose(queue: Queue) -> Iterator[Candidate]:
    stated = queue.stated
    if not stated.autoscale and (against_autoscale(stated) or stated.batch or not Signs(queue).point_to_autoscaling):
        return
    search = _Search(queue)
    keys, bounded = search.best()
    if keys["min"] == keys["max"] and not keys["single_use"] and not stated.autoscale:  # Only the names change.
        return
    seen = keys["max"]
    keys["max"] = seen if bounded else min(_UNSEEN * seen, MAX_NAMED_SERVERS)
    scaling = Autoscale(**{key: value for key, value in search.settings(keys).items() if key != "pickup"})
    basis = "given" if "max" in search.stated else "inferred"
    found: Keys = {"autoscale": scaling, "servers": scaling.max, "servers_basis": basis}
    found |= {"pickup": keys["pickup"]} if keys["pickup"] else {}
    alternatives = () if bounded else ({"autoscale": scaling.model_copy(update={"max": seen}), "servers": seen},)
    signs, starts = search.signs, _Runs(queue).starts(scaling, keys["pickup"])
    why = f"{counted(Signs(queue).ids, 'server')} came and went." if signs.ids else ""
    if not bounded:
        why += f" It never met its most, which is {seen:,} or more, and is taken as {scaling.max:,}."
    doubts = (
        [] if signs.ids or stated.autoscale else [Doubt("medium", "The log has no ids of servers that come and go.")]
    )
    what = f"an autoscaler of {autoscaler(dict(scaling))}"
    candidate = Candidate("autoscaling", what, found, starts, starts=starts, evident=bool(signs.ids))
    yield replace(candidate, why=why.strip(), doubts=tuple(doubts), alternatives=alternatives)


class _Runs:
    def __init__(self, queue: Queue) -> None:
        from ...simulation.replay.trial import Trial

        wrap_up = round(queue.stated.wrap_up.mean * NS) if queue.stated.wrap_up else 0
        self._trial = Trial(queue.arrival, queue.end - queue.start + wrap_up)
        self._station = Station(service=Distribution(mean=1))

    def starts(self, scaling: Autoscale, pickup: float) -> Ints:
        keys = {"autoscale": scaling, "servers": scaling.max, "pickup": pickup}
        return self._trial.starts(self._station.model_copy(update=keys))


class _Search:
    """A guess has an autoscaler's keys and a pickup. The `phase` at which servers come stands for the offset."""

    def __init__(self, whole: Queue) -> None:
        self.queue = queue = whole.take(whole.arrival <= whole.start[:_MOST_VISITS][-1])
        self.signs, self._runs = Signs(queue), _Runs(queue)
        said = queue.stated.autoscale or Autoscale()
        self.stated: Keys = {key: getattr(said, key) for key in said.model_fields_set}
        self.stated |= {"max": queue.stated_servers} if queue.stated_servers else {}
        self.stated |= {"pickup": queue.stated.pickup} if queue.states("pickup") else {}
        self._peak = int(whole.in_service.max())
        self._ample = min(_AMPLE * self._peak, MAX_NAMED_SERVERS)
        self._known: dict[tuple[Any, ...], float] = {}

    def settings(self, guess: Keys) -> Keys:
        keys = {key: value for key, value in guess.items() if key != "phase"}
        offset = round((guess["phase"] - guess["startup"]) % guess["period"], 6) if guess["period"] else 0
        return {"offset": offset} | keys

    def loss(self, guess: Keys) -> float:
        """As a share of the waiting. Misses that lean one way count double, so that the mean is not given up."""
        if (known := tuple(sorted(guess.items()))) not in self._known:
            keys = self.settings(guess)
            scaling = Autoscale.model_construct(**{key: value for key, value in keys.items() if key != "pickup"})
            misses = (self._runs.starts(scaling, keys["pickup"]) - self.queue.start).astype(float) * self.queue.scored
            beyond = np.maximum(np.abs(misses) - self.queue.tick, 0).sum()
            self._known[known] = float(beyond + abs(misses.sum())) / max(waiting(self.queue), 1)
        return self._known[known]

    def best(self) -> tuple[Keys, bool]:
        """Also whether the waits show a most. If not, it is the least under which they would have been the same."""
        tried: list[Keys] = []
        for family in self._families():
            for guess in sorted(family, key=self.loss)[:_STARTS]:
                if not tried or min(map(self.loss, tried)) >= _GAIN:
                    tried.append(self._descended(guess, rounds=2))
            if tried and min(map(self.loss, tried)) < _GAIN:
                break
        tried.sort(key=self.loss)
        finalists = [each for each in tried[:2] if self.loss(each) < _HOPELESS and self.loss(tried[0]) >= _GAIN]
        best = min((self._descended(each, _ROUNDS, widely=True) for each in finalists), key=self.loss, default=tried[0])
        if "max" in self.stated or self.loss(best) < self.loss(best | {"max": self._ample}) - _GAIN:
            return best, True
        low, high = max(self._peak, best["min"]), self._ample
        while low < high:
            middle = (low + high) // 2
            same = self.loss(best | {"max": middle}) <= self.loss(best | {"max": self._ample}) + _GAIN / 3
            low, high = (low, middle) if same else (middle + 1, high)
        return best | {"max": low}, False

    def _families(self) -> Iterator[list[Keys]]:
        """First guesses under each kind of rule."""
        signs, queue = self.signs, self.queue
        period, phase = signs.beat or (0, 0.0)
        waits = queue.wait[signs.cold] / NS if signs.cold.any() else np.zeros(1)
        shares = [0.02, 0.1, 0.25, 0.5] if signs.single_use or signs.cold.mean() > 0.5 else [0.5, 0.9]
        startups = {round(each) for each in np.quantile(waits, shares).tolist()} | {
            signs.startup(0),
            signs.startup(2),
        }
        usual: Keys = {"min": 1, "period": period, "phase": phase, "pickup": signs.pickup, "jobs_per_server": 1}
        usual |= {"target": None, "reserve": 0, "single_use": False, "pick": "last_used", "idle": 300}
        options: Keys = {"startup": sorted(startups), "max": (self._peak, self._ample)}
        pauses = [round(float(np.quantile(signs.pauses, 0.995)) - period / 2)] if len(signs.pauses) else []
        idle = [each for each in ((*pauses, 300) if pauses else (60, 300, 600, 1200)) if each >= 0]
        least, families = sorted({1, max(2, round(float(np.quantile(queue.in_service, 0.2))))}), list[Keys]()
        if not signs.single_use:
            families += [
                {"pick": [each], "idle": idle, "reserve": (0, 2), "min": least}
                for each in ("last_used", "longest_idle")
            ]
            families.append({"target": _TARGETS, "idle": (300, 600), "period": sorted({period or 15, 15})})
        if signs.single_use or not signs.ids:
            families.append({"single_use": [True], "min": [0], "reserve": (0, 1, 2, 4), "max": (0, self._ample)})
        fallback = [self._allowed(usual | {"startup": min(startups), "max": self._ample} | self._needed())]
        for family in families:
            own = options | family
            guesses = (usual | dict(zip(own, values, strict=True)) for values in product(*own.values()))
            guesses = (each | {"max": each["max"] or signs.largest_fleet(each["startup"])} for each in guesses)
            yield [allowed for each in guesses if (allowed := self._allowed(each))] or [
                each for each in fallback if each
            ]

    def _needed(self) -> Keys:
        return {"period": 15, "max": max(self._ample, self.stated.get("min", 0))}

    def _allowed(self, guess: Keys) -> Keys | None:
        guess = guess | self.stated
        times = min(guess[key] for key in ("startup", "idle", "period", "reserve", "min", "pickup"))
        fits = (
            0 < guess["max"] <= MAX_NAMED_SERVERS and guess["min"] <= guess["max"] and guess["reserve"] <= self._ample
        )
        measured = not guess["target"] or (guess["period"] >= 1 and guess["min"] and not guess["single_use"])
        return guess if times >= 0 and fits and measured else None

    def _descended(self, guess: Keys, rounds: int, *, widely: bool = False) -> Keys:
        for _ in range(rounds):
            before = guess
            for key in (*_MOVED, "jobs_per_server") if widely else _MOVED:
                moves = (allowed for each in self._moves(guess, key) if (allowed := self._allowed(guess | each)))
                best = min(moves, key=self.loss, default=guess)
                guess = best if self.loss(best) < self.loss(guess) - _GAIN / 10 else guess
            if guess is before or self.loss(guess) < _GAIN / 10:
                break
        return guess

    def _moves(self, guess: Keys, key: str) -> list[Keys]:
        value, period = guess[key], guess["period"]
        values: list[Any] = []
        if key in ("startup", "idle"):
            values = [round(value * each) for each in (0.7, 0.85, 0.95, 1.05, 1.15, 1.4)]
            values += [round(value / each) * each for each in (5, 30, 60)] + [value + period, value - period]
            values += [value + each for each in (-20, -10, -5, -2, -1, 1, 2, 5, 10, 20)] if key == "startup" else _IDLE
            values += [(value // 15 + each) * 15 for each in (-2, -1, 0, 1, 2)]
            if key == "idle" and not guess["single_use"]:  # A server that comes later is let go later too.
                shifts = product((-20, -10, -5, -1, 1, 5, 10, 20), {round(value / each) * each for each in (30, 60)})
                return [{key: each} for each in values] + [
                    {"startup": guess["startup"] + by, key: to} for by, to in shifts
                ]
            if key == "startup" and guess["single_use"]:  # Those that are starting count towards the most.
                return [
                    {key: each, "max": most}
                    for each in values
                    for most in {guess["max"], self.signs.largest_fleet(each)}
                ]
        elif key == "max":
            values = [self._peak + each for each in (0, 1, 2, 4, 8)] + [self._ample, value - 1, value + 1]
            values += [round(value * each) for each in (0.5, 0.75, 0.9, 1.1, 1.25)]
            values = [each for each in values if each >= self._peak - 1]
        elif key in ("min", "reserve"):
            moves = [{key: value + step} for step in _STEPS]
            moves += [{"min": 0, "reserve": guess["reserve"] + step} for step in (0, 1)]
            if key == "min":  # More that stay for good look like a longer idle time.
                pairs = product((-1, 1), (0.7, 1.4))
                moves += [{"min": value + step, "idle": round(guess["idle"] * times)} for step, times in pairs]
            return moves + [{"min": guess["min"] + step, "reserve": guess["reserve"] - step} for step in (-1, 1)]
        elif key == "target" and value:
            values = [round(value + step, 2) for step in (-0.1, -0.05, -0.02, 0.02, 0.05, 0.1) if 0 < value + step <= 1]
        elif key == "jobs_per_server" and not guess["target"]:
            values = [1, 2, 3, 5, 10]
        elif key == "period" and not self.signs.beat:  # Half a period is spent on average before a decision.
            periods = (0, 10, 15, 30, 60)
            return [{"period": each, "startup": guess["startup"] + round((period - each) / 2)} for each in periods]
        elif key == "period" and self.signs.cold.sum() < _FEW_COLD:
            # A few cold starts may keep to a multiple of it by chance.
            values = [each for each in PERIODS if each < period and not period % each]
        return [{key: each} for each in values]
