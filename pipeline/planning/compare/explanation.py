"""The stage as a whole: find the changes, predict the second period from the first, and score that."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Literal

from ...core.errors import InputError
from ...core.wording import listed
from ...discovery.fitted_log import FittedLog
from ...model.change import Change
from ...results.comparison import BeforeAndAfter, Effect, Kind, Metric, Score
from ...results.decisions import Scenario
from ...results.metrics import Performance
from ...validation.backtest import PASSES
from ...validation.chance import chance
from ...validation.grades import FEWEST_JOBS
from ...validation.methods.table import method_named
from ...validation.solving import first_that_can, run
from ...validation.system import System
from ...validation.validator import Validator
from .. import evidence
from . import demand
from .capacity import servers_and_structure
from .effects import shared_out
from .found import Found, together
from .service import Services
from .slowdown import slowdowns

NAME = "After, as predicted"
_TO_95 = 1.96 / 1.645  # From the reach of a range, which holds 9 times in 10, to that of a test at 5%.
_FLOOR = 0.01  # Of the response. Waits are compared with this added, so that those near 0 do not differ manyfold.
_CAUSE = 0.05  # A cause moves the metric by at least this share of it. A judgement.
_SHORTER = 0.5
_SET_ASIDE = {"outage": ("an outage", "the rest of it"), "regime": ("a change of regime", "the time since")}


class Explanation:
    """`validator` is of the first period's system. Each system is its log's last regime, less any outage."""

    def __init__(self, validator: Validator, after: System) -> None:
        assert validator.system.log
        assert after.log
        self._validator, self._before, self._after = validator, validator.system, after
        self._logs = logs = (validator.system.log, after.log)
        if not set(logs[0].names.stations) & set(logs[1].names.stations):
            first, second = (listed(log.names.stations) for log in logs)
            raise InputError(
                f"The logs have no station in common: the first has {first}, and the second {second}. Compare logs "
                "of one system, or name its stations alike with --column station=NAME."
            )
        for log, which in zip(logs, ("first", "second"), strict=True):
            if log.jobs < FEWEST_JOBS:
                raise InputError(
                    f"The {which} period has too few jobs to compare: {log.jobs}. Give {FEWEST_JOBS} or more."
                )
        known = all(log.measured.wait.mean is not None for log in logs)
        self._metric: Metric = "wait" if known else "response"
        self._floor = _FLOOR * (logs[0].measured.response.mean or 0) or 1e-9
        self._runs: dict[tuple[frozenset[Kind], str], float | None] = {}

    @cached_property
    def _found(self) -> dict[Kind, Found]:
        """A change that no method can make to the first period is told, and not modelled."""
        slowed = slowdowns(*self._logs)
        services = Services(*self._logs, slowed.change.stations)
        found = [demand.load(*self._logs), demand.mix(*self._logs, services.for_new_classes()), services.found()]
        servers, built = servers_and_structure(self._before, self._after)
        found += [
            servers,
            Found("structure", [*built.differences, *slowed.differences], together([built.change, slowed.change])),
        ]
        kept: list[Found] = []
        for each in found:
            solvable = not each.change.spelled() or self._can_solve(together([one.change for one in (*kept, each)]))
            kept.append(each if solvable else each.unmodelled())
        return {each.kind: each for each in kept}

    def _can_solve(self, change: Change) -> bool:
        try:
            first_that_can(self._before, change, self._validator.ranking, quick=True)
        except InputError:
            return False
        return True

    @property
    def change(self) -> Change:
        """All that changed beyond chance."""
        return together([each.change for each in self._found.values()]).model_copy(update={"name": NAME})

    def _figure(self, performance: Performance) -> float | None:
        return (performance.wait if self._metric == "wait" else performance.response).mean

    def _predicted(self, kinds: frozenset[Kind], method: str) -> float | None:
        """Under overload, what a period as long as the first would show."""
        if (kinds, method) not in self._runs:
            change = together([each.change for kind, each in self._found.items() if kind in kinds])
            try:
                done = run(self._before, change, method_named(method), quick=True, probes=())
                self._runs[kinds, method] = self._figure(done.finite or done.prediction)
            except InputError:
                self._runs[kinds, method] = None
        return self._runs[kinds, method]

    def told(self, scenario: Scenario) -> BeforeAndAfter:
        """`scenario` is the answer to `change`."""
        first, second = (log.whole for log in self._logs)
        was, now = self._figure(first.measured), self._figure(second.measured)
        kinds = [kind for kind, each in self._found.items() if each.change.spelled()]
        predicted = self._figure(scenario)
        if predicted is not None and kinds:
            self._runs[frozenset(kinds), scenario.method] = predicted
        elif scenario.overloaded:
            predicted = self._predicted(frozenset(kinds), scenario.method)
        within = (scenario.wait if self._metric == "wait" else scenario.response).ranges.get("mean")
        if self._is_load_test:
            predicted, within, kinds = None, None, []
        score = Score.of(predicted, within, self._figure(self._logs[1].measured), overloaded=scenario.overloaded)
        if scenario.trust.grade == "none" and (score.error is None or abs(score.error) > PASSES["holdout"]):
            kinds = []  # A model that nothing bears out cannot share the change among its causes.
        effects = [] if was is None or now is None else self._effects(kinds, scenario.method, was, now)
        return BeforeAndAfter(
            periods=(evidence.period(first), evidence.period(second)),
            inputs=(first.input, second.input),
            metric=self._metric,
            before=was,
            after=now,
            beyond_chance=None if was is None or now is None else self._beyond_chance(was, now),
            cause=None if was is None or now is None else self._cause(effects, was, now),
            differences=tuple(each for found in self._found.values() for each in found.differences),
            effects=tuple(effects),
            score=score,
            notes=tuple(self._notes()),
        )

    def _effects(self, kinds: list[Kind], method: str, was: float, now: float) -> list[Effect]:
        def value(some: frozenset[Kind]) -> float:
            return math.nan if (figure := self._predicted(some, method)) is None else figure

        def measured(kind: Literal["periods", "stations", "unexplained"], seconds: float) -> Effect:
            return Effect(kind=kind, seconds=seconds, beyond_chance=self._beyond_chance(now - seconds, now))

        known = [kind for kind in kinds if not math.isnan(value(frozenset([kind])))]
        parts = shared_out(known, value, self._floor) if known else {}
        effects = [Effect(kind=kind, seconds=parts.get(kind)) for kind, each in self._found.items() if each.changed]
        first, second = (self._figure(log.measured) for log in self._logs)
        if any(log.earlier for log in self._logs) and first is not None and second is not None:
            effects.append(measured("periods", (now - second) - (was - first)))
        if self._logs[0].names.stations != self._logs[1].names.stations and (
            seconds := self._elsewhere(*reversed(self._logs)) - self._elsewhere(*self._logs)
        ):
            if not self._found["structure"].change.spelled():
                effects = [each for each in effects if each.kind != "structure"]
            effects.append(measured("stations", seconds))
        rest = now - was - sum(each.seconds or 0 for each in effects)
        return [*effects, measured("unexplained", rest)]

    def _elsewhere(self, log: FittedLog, other: FittedLog) -> float:
        """A job's time at the stations that the other log lacks. Those of calls may overlap with their callers'."""
        own = (each for name, each in log.measured.stations.items() if name not in other.measured.stations)
        return sum((each.visits_per_job or 0) * (getattr(each, self._metric).mean or 0) for each in own)

    @cached_property
    def _reach(self) -> float:
        """Each log's spread is for two periods like itself, and here there is one of each."""
        spreads = [
            chance(log.summary.sums, log.model, log.measured, log.measured)[self._metric == "response"][None]
            for log in self._logs
        ]
        return _TO_95 * math.hypot(*spreads) / math.sqrt(2)

    def _beyond_chance(self, one: float, other: float) -> bool:
        return abs(math.log((max(other, 0) + self._floor) / (max(one, 0) + self._floor))) > max(self._reach, _CAUSE)

    def _cause(self, effects: list[Effect], was: float, now: float) -> Kind | None:
        """Of the changes that push the way that the metric went, the one that pushes most."""
        pushes: dict[Kind, float] = {}
        for each in effects:
            if each.seconds is not None and each.kind != "unexplained" and each.kind != "periods":
                kind: Kind = "structure" if each.kind == "stations" else each.kind
                pushes[kind] = pushes.get(kind, 0) + each.seconds * math.copysign(1, now - was)
        least = _CAUSE * (min(was, now) + self._floor)
        return max((kind for kind, push in pushes.items() if push >= least), key=pushes.__getitem__, default=None)

    def _notes(self) -> Iterator[str]:
        first, second = self._logs
        for log, which in zip(self._logs, ("first", "second"), strict=True):
            for kind, (what, rest) in _SET_ASIDE.items():
                if any(each.kind == kind for each in log.told):
                    yield f"The {which} period has {what} of its own. The changes and the score are for {rest}."
        if self._is_load_test:
            yield "A load test's users change as it runs, so its mean is not predicted. Compare logs of one stage."
        elif second.jobs < _SHORTER * first.jobs:
            yield "The second period has under half as many jobs, so chance moves it further than the range allows."
        if self._metric == "response" and all(self._figure(log.measured) for log in self._logs):
            yield "Not all waits are logged, so responses are compared."
        if any(each.capacity_unknown for log in self._logs for each in log.model.stations.values()):
            yield (
                "Where the servers do not show, a change in them would not either. State them with --current-servers, "
                "and --current-after if they changed."
            )

    @property
    def _is_load_test(self) -> bool:
        """One of several stages. Its model is of the last."""
        return any(log.summary.load_test and len(log.summary.load_test.stages()) > 1 for log in self._logs)
