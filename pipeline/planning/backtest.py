"""Each method against the log: does it reproduce the logged period, and predict busy windows from quiet ones?"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from pipeline.errors import MethodError
from pipeline.model.change import NO_CHANGE, Change
from pipeline.planning import checks
from pipeline.planning.methods import OPEN_ANALYZERS, analyzer_for, run
from pipeline.planning.run import Run
from pipeline.planning.system import System
from reports.evidence import Backtest, Comparison
from reports.figures import Performance, Prediction
from reports.revision import revised

PASSES = {"fidelity": 0.25, "holdout": 0.35}  # A hold-out compares two samples, so it has more noise.
_NEGLIGIBLE = 0.05  # An error in a wait is held against no less than this share of the service time.
_DOUBTS = ("rare_bursts", "hidden_overload", "not_settled", "approximate_losses", "beyond_covered", "collapsing_rates")
_BUSIER = 1.1
_CLEARLY_BETTER = 0.15


def compare(
    kind: Literal["fidelity", "holdout"], method: str, measured: Performance, predicted: Performance
) -> Backtest:
    """Mean waits, or mean responses at the stations whose waits the log does not show."""
    rows, off, scale, waits = [], 0.0, 0.0, False
    for name, seen in measured.stations.items():
        key = "wait" if seen.wait.mean is not None else "response"
        was, now = getattr(seen, key).mean, getattr(predicted.stations[name], key).mean
        if was is None or (key == "response" and seen.servers is None and not seen.inferred):
            continue
        waits |= key == "wait"
        size = (seen.arrival_rate or 0) * max(was, _NEGLIGIBLE * (seen.service.mean or 0))
        off += size if now is None else (seen.arrival_rate or 0) * abs(now - was)
        scale += size
        rows.append(Comparison(station=name, measured=was, predicted=now))
    if not scale:
        return Backtest(kind=kind, method=method, note="The log has no waits to check against.")
    error = off / scale
    metric: Literal["wait", "response"] = "wait" if waits else "response"
    return Backtest(
        kind=kind, method=method, metric=metric, error=error, passed=error <= PASSES[kind], stations=tuple(rows)
    )


def doubts_itself(prediction: Prediction) -> bool:
    """Whether a method has noted that this system is of a kind on which it can be far off."""
    return any(note.code in _DOUBTS for note in prediction.notes)


def station_error(backtest: Backtest, measured: Performance, name: str) -> float:
    row = next((row for row in backtest.stations if row.station == name), None)
    if row is None or row.measured is None or row.predicted is None:
        return 0.0
    floor = _NEGLIGIBLE * (measured.stations[name].service.mean or 0)
    return abs(row.predicted - row.measured) / max(row.measured, floor, 1e-12)


@dataclass
class Referee:
    """Runs the backtests, each once, and chooses among the methods by them."""

    system: System
    baselines: dict[str, Run] = field(default_factory=dict)
    confirmed: list[tuple[Change, Run]] = field(default_factory=list)  # Full runs that need not be repeated.
    _tests: dict[tuple[str, str], Backtest] = field(default_factory=dict)

    @cached_property
    def candidates(self) -> list[str]:
        """In order of preference, before any test."""
        model, log = self.system.model, self.system.log
        try:
            first = analyzer_for(model)
        except MethodError:
            return ["simulate"]
        if self.system.closed:
            return [first]
        if log and "parallel" in log.traits:
            return ["qna"]
        analyzers = list(OPEN_ANALYZERS[OPEN_ANALYZERS.index(first) :])
        return ["replay", *analyzers] if log and not log.replay_obstacle else analyzers

    def baseline(self, method: str) -> Run:
        if method not in self.baselines:
            self.baselines[method] = run(self.system, NO_CHANGE, method)
        return self.baselines[method]

    def fidelity(self, method: str) -> Backtest:
        if ("fidelity", method) not in self._tests:
            self._tests["fidelity", method] = self._fidelity(method)
        return self._tests["fidelity", method]

    def holdout(self, method: str) -> Backtest:
        if ("holdout", method) not in self._tests:
            self._tests["holdout", method] = self._holdout(method)
        return self._tests["holdout", method]

    def _fidelity(self, method: str) -> Backtest:
        if not (log := self.system.log):
            recorded = self.system.model.fidelity  # A method that was not tried is taken to do no better than the best.
            error = recorded.get(method, min(recorded.values(), default=None))
            return Backtest(
                kind="fidelity",
                method=method,
                error=error,
                passed=None if error is None else error <= PASSES["fidelity"],
            )
        try:
            done = self.baseline(method)  # A log's waits are finite even under overload, and so are a replay's.
            test = compare("fidelity", method, log.measured, (method == "replay" and done.finite) or done.prediction)
        except MethodError as error:
            return Backtest(kind="fidelity", method=method, note=str(error))
        if "parallel" in log.traits:
            return test.model_copy(
                update={"note": "Jobs hold several servers at once, which no method models; nothing is predicted."}
            )
        if log.summary.load_test:
            return self._against_stages(method)
        return test

    @cached_property
    def measured_values(self) -> tuple[float | None, ...]:
        """Each objective's figure in the log. What was measured is finite even where the backlog grew."""
        from pipeline.planning.replaying import probe_log

        system = self.system
        assert system.log
        probed = probe_log(
            system.log.traces(), [probe for own in system.probes.values() for probe in own], system.model
        )
        finite = revised(system.log.measured, lambda *_: {"overloaded": False}, lambda *_: {"overloaded": False})
        return checks.values(system, finite, probed)

    def objective_errors(self, method: str) -> Iterator[tuple[str, float]]:
        """How far the baseline's figure for each objective is from the measured one. Means can hide a wrong tail."""
        system = self.system
        if not system.log or system.closed:
            return
        for objective, was, now in zip(
            system.config.objectives, self.measured_values, self.baseline(method).values, strict=True
        ):
            if was is not None and now is not None and math.isfinite(now) and not objective.every:
                allowed = objective.target
                if objective.is_floor:
                    was, now, allowed = 1 - was, 1 - now, 1 - allowed
                yield objective.text, abs(now - was) / max(was, allowed / 2, 1e-12)

    def _against_stages(self, method: str) -> Backtest:
        """A load test has no one population, so each stage is predicted, and judged by its users' cycle time."""
        assert self.system.log
        assert self.system.log.summary.load_test
        (station,), users = self.system.model.stations, self.system.model.populations[0].name
        rows, errors = [], []
        for stage in self.system.log.summary.load_test.stages():
            size = max(1, round(stage.users))
            predicted = run(self.system, Change(population={users: size}), method, quick=True).prediction
            rows.append(
                Comparison(
                    station=f"{station}, {size} users", measured=stage.response, predicted=predicted.response.mean
                )
            )
            errors.append(abs((predicted.throughput or 0) / size / (stage.throughput / stage.users) - 1))
        error = sum(errors) / len(errors)
        note = f"The error is that of throughput over the test's {len(rows)} stages, to which the model was fitted."
        passed = error <= PASSES["fidelity"]
        return Backtest(
            kind="fidelity",
            method=method,
            metric="response",
            error=error,
            passed=passed,
            note=note,
            stations=tuple(rows),
        )

    @cached_property
    def _trial(self) -> tuple[System, Performance, float] | str:
        if not self.system.log:
            return "There is no log."
        from pipeline.planning.holdout import trial

        if isinstance(found := trial(self.system.log), str):
            return found
        log, truth, load = found
        return replace(self.system, model=log.model, log=log, passing=True), truth, load

    def _holdout(self, method: str) -> Backtest:
        if isinstance(self._trial, str):
            return Backtest(kind="holdout", method=method, note=self._trial)
        system, truth, load = self._trial
        try:
            predicted = run(system, NO_CHANGE, method, probes=()).prediction
        except MethodError as error:
            return Backtest(kind="holdout", method=method, note=str(error))
        level = {"passed": None, "note": "The load hardly varies, so this tests little."} if load < _BUSIER else {}
        return compare("holdout", method, truth, predicted).model_copy(update={"load": load} | level)

    def _score(self, method: str) -> float:
        """Lower is better. Failing to reproduce the log outweighs any hold-out."""
        fidelity = self.fidelity(method)
        if fidelity.error is None:
            return 20.0 if self.system.log and method not in self.baselines else 0.0
        return min(fidelity.error, 5) + 10 * (not fidelity.passed) + min(self.holdout(method).error or 0, 2) / 2

    @cached_property
    def ranking(self) -> list[str]:
        """The methods to try for a scenario, best first. A preferred one yields only to a clearly better one."""
        if self.system.config.method != "auto":
            return [self.system.config.method]
        methods = list(self.candidates)
        # Replay alone keeps the logged bursts under any change, so while it reproduces the log it is hard to displace.
        keeps = methods[0] == "replay" and bool(self.fidelity("replay").passed)
        if self.system.closed:
            usable = not self._settles(methods[0]) and (not self.system.log or self.fidelity("simulate").passed)
            methods = ["simulate", *methods] if usable else methods
        elif not self.system.log and not self.system.model.fidelity:
            if "qna" in methods and self._settles("qna"):
                methods = ["qna", *methods]
            elif self._is_doubtful(methods[0]):
                methods = ["simulate", *methods]
        elif not keeps or self.holdout("replay").passed is False:
            first, margin = methods[0], _CLEARLY_BETTER * (3 if keeps else 1)
            methods.sort(key=lambda method: self._score(method) - margin * (method == first))
        return list(dict.fromkeys([*methods, "simulate"]))

    def _is_doubtful(self, method: str) -> bool:
        try:
            prediction = self.baseline(method).prediction
        except MethodError:
            return False
        return doubts_itself(prediction) and not prediction.overloaded

    def _settles(self, method: str) -> bool:
        """Whether an analyzer's assumptions hold for this model, and it has a figure for every objective."""
        try:
            done = self.baseline(method) if method != "simulate" else None
        except MethodError:
            return False
        if done is None or None in done.values:
            return False
        if self.system.closed:
            from pipeline.analyzers import closed

            return closed.is_product_form(self.system.model)
        return done.prediction.exact

    def backtests(self, used: list[str]) -> tuple[Backtest, ...]:
        """Of every candidate, and of any other method that was used."""
        if not self.system.log:
            return ()
        methods = list(dict.fromkeys([*self.candidates, *used]))
        return (*map(self.fidelity, methods), *map(self.holdout, methods))
