"""Each method against the log: does it reproduce the logged period, and predict busy windows from quiet ones?"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from ..analyzers.closed.network import is_product_form
from ..core.errors import MethodError
from ..estimators.tallies.probes import Run
from ..model.change import NO_CHANGE, Change
from ..results.evidence import Backtest, Comparison
from ..results.metrics import Performance
from ..results.traversal import revised
from . import checks, written_model
from .backtest import compare, in_sample_test
from .methods import table
from .methods.method import Method
from .settings import AUTO
from .solving import run
from .system import System

_BUSIER = 1.1  # A hold-out whose windows are less than this much busier tests little.
_CLEARLY_BETTER = 0.15  # The lead in score that displaces the preferred method. A judgement.


@dataclass
class Validator:
    """Runs the backtests, each once, and chooses among the methods by them."""

    system: System
    baselines: dict[str, Run] = field(default_factory=dict)  # By method.
    confirmed: list[tuple[Change, Run]] = field(default_factory=list)  # Full runs that need not be repeated.
    _in_sample: dict[str, Backtest] = field(default_factory=dict)
    _holdouts: dict[str, Backtest] = field(default_factory=dict)

    @cached_property
    def candidates(self) -> list[Method]:
        """In order of preference, before any test."""
        return table.candidates(self.system)

    def baseline(self, method: Method) -> Run:
        if method.name not in self.baselines:
            self.baselines[method.name] = run(self.system, NO_CHANGE, method)
        return self.baselines[method.name]

    def in_sample(self, method: Method) -> Backtest:
        """How well the method reproduces the period that the model was fitted to."""
        if method.name not in self._in_sample:
            self._in_sample[method.name] = self._test_in_sample(method)
        return self._in_sample[method.name]

    def holdout(self, method: Method) -> Backtest:
        """How well the method predicts the busy windows from the quiet ones."""
        if method.name not in self._holdouts:
            self._holdouts[method.name] = self._test_holdout(method)
        return self._holdouts[method.name]

    def backtests(self, used: Sequence[str]) -> tuple[Backtest, ...]:
        """Both tests of every candidate, and of any other method that was used."""
        if not self.system.log:
            return ()
        methods = list(dict.fromkeys([*self.candidates, *map(table.method_named, used)]))
        return (*map(self.in_sample, methods), *map(self.holdout, methods))

    @cached_property
    def ranking(self) -> list[Method]:
        """The methods to try for a scenario, best first. The last resort ends the list."""
        system = self.system
        if system.settings.method != AUTO:
            return [table.method_named(system.settings.method)]
        last_resort = table.LAST_RESORT
        if system.closed and not self.candidates[0].replays_log:
            methods = self._for_users(last_resort)
        elif system.log or system.model.fidelity:
            methods = self._by_backtests()
        else:
            methods = written_model.ranking(system, self.candidates, self.baseline)
        return list(dict.fromkeys([*methods, last_resort]))

    def _for_users(self, simulation: Method) -> list[Method]:
        """Users who cannot be replayed are simulated, unless a formula settles it or the log speaks against that."""
        done = self._by_formula(self.candidates[0])
        if done and is_product_form(self.system.model):
            return self.candidates
        usable = not self.system.log or self.in_sample(simulation).passed
        return [simulation, *self.candidates] if usable else self.candidates

    def _by_formula(self, method: Method) -> Run | None:
        """The baseline, if the method is a formula and has a figure for every objective."""
        try:
            done = None if method.runs_jobs else self.baseline(method)
        except MethodError:
            return None
        return done if done and None not in done.values else None

    def _by_backtests(self) -> list[Method]:
        """The preferred method yields only to a clearly better one."""
        first = self.candidates[0]
        # Replay alone keeps the logged bursts under any change, so while it reproduces the log it is hard to displace.
        keeps = first.replays_log and self.in_sample(first).passed
        if keeps and self.holdout(first).passed is not False:
            return self.candidates
        margin = _CLEARLY_BETTER * (3 if keeps else 1)
        return sorted(self.candidates, key=lambda method: self._score(method) - (margin if method is first else 0))

    def _score(self, method: Method) -> float:
        """Lower is better. Failing to reproduce the log outweighs any hold-out."""
        test = self.in_sample(method)
        if test.error is None:
            return 20.0 if self.system.log and method.name not in self.baselines else 0.0
        return min(test.error, 5) + (0 if test.passed else 10) + min(self.holdout(method).error or 0, 2) / 2

    @cached_property
    def measured_values(self) -> tuple[float | None, ...]:
        """Each objective's figure in the log. What was measured is finite even where the backlog grew."""
        from ..simulation.replay.prediction import probe_log

        system = self.system
        assert system.log
        probed = probe_log(system.log.pieces, system.all_probes, system.model, system.log.workers)
        finite = revised(system.log.measured, lambda *_: {"overloaded": False}, lambda *_: {"overloaded": False})
        return checks.values(system, finite, probed)

    def objective_errors(self, method: Method) -> Iterator[tuple[str, float]]:
        """How far the baseline's figure for each objective is from the measured one. Means can hide a wrong tail."""
        system = self.system
        if not system.log or system.log.summary.load_test:
            return
        predicted = self.baseline(method).values
        for objective, was, now in zip(system.objectives, self.measured_values, predicted, strict=True):
            if was is not None and now is not None and math.isfinite(now) and not objective.every:
                was, now, allowed = map(objective.as_ceiling, (was, now, objective.target))
                yield objective.text, abs(now - was) / max(was, allowed / 2, 1e-12)

    def _test_in_sample(self, method: Method) -> Backtest:
        if not (log := self.system.log):
            recorded = self.system.model.fidelity  # A method that was not tried is taken to do no better than the best.
            return in_sample_test(method.name, recorded.get(method.name, min(recorded.values(), default=None)))
        try:
            done = self.baseline(method)
        except MethodError as error:
            return in_sample_test(method.name, None, note=str(error))
        # A log's waits are finite even under overload, and so are a replay's.
        test = compare("fidelity", method.name, log.measured, done.finite or done.prediction)
        if log.unscheduled:
            note = "Jobs hold several servers at once, under no scheduler; nothing is predicted."
            return test.model_copy(update={"note": note})
        return self._against_stages(method) if log.summary.load_test else test

    def _against_stages(self, method: Method) -> Backtest:
        """A load test has no one population, so each stage is predicted, and judged by its users' cycle time."""
        assert self.system.log
        assert self.system.log.summary.load_test
        (station,), users = self.system.model.stations, self.system.model.populations[0].name
        rows, errors = [], []
        for stage in self.system.log.summary.load_test.stages():
            size = max(1, round(stage.users))
            predicted = run(self.system, Change(population={users: size}), method, quick=True).prediction
            where = f"{station}, {size} users"
            rows.append(Comparison(station=where, measured=stage.response, predicted=predicted.response.mean))
            errors.append(abs((predicted.throughput or 0) / size / (stage.throughput / stage.users) - 1))
        note = f"The error is that of throughput over the test's {len(rows)} stages, to which the model was fitted."
        return in_sample_test(method.name, sum(errors) / len(errors), metric="response", note=note, stations=rows)

    @cached_property
    def _trial(self) -> tuple[System, Performance, float] | str:
        if not self.system.log:
            return "There is no log."
        from .holdout import trial

        if isinstance(found := trial(self.system.log), str):
            return found
        log, truth, load = found
        return replace(self.system, model=log.model, log=log, passing=True), truth, load

    def _test_holdout(self, method: Method) -> Backtest:
        if isinstance(self._trial, str):
            return Backtest(kind="holdout", method=method.name, note=self._trial)
        system, truth, load = self._trial
        try:
            predicted = run(system, NO_CHANGE, method, probes=()).prediction
        except MethodError as error:
            return Backtest(kind="holdout", method=method.name, note=str(error))
        level = {"passed": None, "note": "The load hardly varies, so this tests little."} if load < _BUSIER else {}
        return compare("holdout", method.name, truth, predicted).model_copy(update={"load": load} | level)
