"""The stage as a whole: what each command decides, once its scenarios have been answered."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from ..core.workers import LOCAL, Workers
from ..model.change import NO_CHANGE, Change
from ..results.decisions import Forecast, Headroom, Scenario, Sizing, Sweep, TradeOff
from ..validation.estimate import Estimate, estimate
from ..validation.grades import FEWEST_JOBS
from ..validation.methods.table import method_named
from ..validation.validator import Validator
from . import sweeps
from .forecast import Trend, forecast
from .headroom import headroom, saturations
from .settings import ForecastSettings, SizingSettings
from .sizing.autoscalers import size_fleets, trade_offs

_GROWN = 1.1  # Where a trend has taken the load to this multiple of the log's mean, a report sizes for that.


@dataclass(frozen=True)
class Plan:
    sweeps: tuple[Sweep, ...] = ()
    headroom: Headroom | None = None
    forecast: Forecast | None = None
    trend: Trend | None = None
    sizing: Sizing | None = None
    recommended: tuple[Scenario, ...] = ()  # The last is the answer.
    trade_offs: tuple[TradeOff, ...] = ()


@dataclass(frozen=True)
class Planner:
    validator: Validator
    scenarios: Sequence[Scenario]  # The baseline first, and the answers to `asked` last.
    asked: Sequence[Change]
    workers: Workers

    def whatif(self) -> Plan:
        system = self.validator.system
        if system.closed and any(change.population for change in self.asked):
            return Plan(tuple(sweeps.against_population(system, self.scenarios[0].method, self.workers)))
        return Plan(tuple(self._sweeps_asked_for()))

    def size(self, settings: SizingSettings) -> Plan:
        """The cheapest servers under the last change asked for."""
        sized = self._sized(self.asked[-1] if self.asked else NO_CHANGE, settings, mend=False)
        return replace(sized, sweeps=self.whatif().sweeps)

    def report(self, sizing: SizingSettings, growth: ForecastSettings) -> Plan:
        system = self.validator.system
        expected, trend = forecast(system, growth)
        base = NO_CHANGE
        if trend and sizing.load == 1 and trend.load_now > _GROWN:
            base = Change(load=round(trend.load_now, 2))
        # Sizing takes one step at a time, and leaves a core for the sweeps.
        steps: list[Callable[[], Plan]] = [
            partial(self._sized, base, sizing, mend=True) if system.objectives else self._surveyed,
            partial(self._outlook, trend),
        ]
        sized, outlook = system.among(LOCAL).map(operator.call, steps)
        return replace(sized, sweeps=outlook.sweeps, headroom=outlook.headroom, forecast=expected, trend=trend)

    def _sweeps_asked_for(self) -> list[Sweep]:
        return sweeps.asked_for(self.asked, self.scenarios[len(self.scenarios) - len(self.asked) :])

    def _sized(self, base: Change, settings: SizingSettings, *, mend: bool) -> Plan:
        sizing, changes, tried = size_fleets(self.validator, base, self.scenarios[0].trust, settings, mend=mend)
        estimates = estimate(self.validator, changes, self.workers)
        return Plan(sizing=sizing, recommended=tuple(each.scenario for each in estimates), trade_offs=tuple(tried))

    def _surveyed(self) -> Plan:
        return Plan(trade_offs=tuple(trade_offs(self.validator)) if self.scenarios[0].trust.grade != "none" else ())

    def _outlook(self, trend: Trend | None) -> Plan:
        """The sweeps and the dated headroom. With no method to trust, at most saturation is told."""
        validator, baseline, workers = self.validator, self.scenarios[0], self.workers
        system = validator.system
        curves = sweeps.against_population(system, baseline.method, workers) if system.closed else []
        saturated = saturations(system, curves[0].knee if curves else None)
        if system.passing or (system.log and (system.log.jobs < FEWEST_JOBS or _in_doubt(validator, baseline))):
            saturated = []
        loads, found = sweeps.load_steps(system, saturated), list[Estimate]()
        if baseline.trust.grade != "none":
            loads, found = sweeps.at_loads(validator, loads, workers)
            if system.model.arrivals:
                curves.append(sweeps.against_load(found, loads))
            curves += sweeps.against_servers(validator, baseline, found[loads.index(1)], workers)
        room = headroom(validator, baseline, saturated, loads, found, workers)
        if trend:
            room = room.model_copy(update={"limits": tuple(map(trend.dated, room.limits))})
        drawn = {(sweep.axis, sweep.name) for sweep in curves}
        curves += [each for each in self._sweeps_asked_for() if (each.axis, each.name) not in drawn]
        return Plan(tuple(curves), room)


def _in_doubt(validator: Validator, baseline: Scenario) -> bool:
    """Saturation follows from the work and the servers. It does not where those may be other than they seem: where
    the method misses the logged waits, and the structure is in doubt or the capacity was fitted."""
    log = validator.system.log
    assert log
    if baseline.trust.grade != "none" and validator.in_sample(method_named(baseline.method)).passed is not False:
        return False
    doubted = any(doubt.grade in ("low", "none") for _, doubt in log.structure.doubts)
    return doubted or any(each.fitted for each in log.timings)
