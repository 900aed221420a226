"""The system under study: a model and, where there is one, the log that it was fitted to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..core.errors import InputError, require_known
from ..core.intervals import Grid
from ..core.units import NS
from ..core.workers import Workers, for_visits
from ..estimators.tallies.probes import Probe
from ..model.change import Change
from ..model.features import Feature, Features, features_of, features_of_change
from ..model.network import Model
from ..model.objective import Objective
from ..model.offered_load import LoadLevels, load_levels_of
from ..results.metrics import Performance, Prediction
from .settings import MethodSettings

if TYPE_CHECKING:
    from ..discovery.fitted_log import FittedLog

_MOST_WINDOWS = 20_000


@dataclass(frozen=True)
class System:
    model: Model
    log: "FittedLog | None" = None
    objectives: tuple[Objective, ...] = ()
    prices: Mapping[str, float] = field(default_factory=dict)  # Of one server, by station.
    settings: MethodSettings = field(default_factory=MethodSettings)
    passing: bool = False  # The log holds only busy spells, so work beyond capacity is a backlog that drains later.
    hourly: Mapping[str, float] = field(default_factory=dict)  # The part of a price that is saved by a server off.
    left_out: str | None = None  # The structure that `model` lacks, as the method asked for cannot solve it.
    # By station: a solver for closed models that differ only there.
    subsystems: dict[str, Callable[[Model], Prediction]] = field(default_factory=dict, init=False, repr=False)

    @property
    def closed(self) -> bool:
        return bool(self.model.populations)

    @property
    def written(self) -> bool:
        """Neither a log nor a fit to one says how well the methods do."""
        return not self.log and not self.model.fidelity

    @cached_property
    def features(self) -> Features:
        return self._log_features | features_of(self.model)

    def features_after(self, change: Change, changed: Model) -> Features:
        return self._log_features | features_of(changed) | features_of_change(change, self.model)

    @property
    def _log_features(self) -> Features:
        return self.log.features if self.log else {Feature.NO_LOG: "it needs a log, and this is a model"}

    def load_levels(self, changed: Model) -> LoadLevels | None:
        """The windows to solve one by one; None where neither load nor servers change with time."""
        if self.log is None:
            return load_levels_of(changed)
        varying = self.log.profile.stationary is False
        if self.closed or not (varying or any(station.schedule for station in changed.stations.values())):
            return None
        return LoadLevels(self.log.profile.grid, self.log.levels if varying else np.ones_like(self.log.levels))

    @cached_property
    def grid(self) -> Grid | None:
        """The windows of the load profile."""
        if self.log:
            return self.log.profile.grid
        return load_levels.grid if (load_levels := load_levels_of(self.model)) else None

    @cached_property
    def probes(self) -> dict[Objective, list[Probe]]:
        """What each objective on every window needs to be told."""
        probes: dict[Objective, list[Probe]] = {}
        for objective in self.objectives:
            if objective.every is None or (grid := self.grid) is None:
                continue
            if objective.window:
                if grid.intervals.seconds / objective.window > _MOST_WINDOWS:
                    raise InputError(f"Objective '{objective.text}': that is too many windows. Use longer ones.")
                grid = Grid.over(grid.intervals, round(objective.window * NS), self.model.timezone)
            slots = np.arange(len(grid))
            probes[objective] = [Probe(name, objective.job_class, grid, slots) for name in self.places(objective)]
        return probes

    @property
    def all_probes(self) -> list[Probe]:
        return [probe for own in self.probes.values() for probe in own]

    def places(self, objective: Objective) -> list[str | None]:
        """The stations at which an objective is measured, which for a pool are all its own; None is end to end."""
        if objective.station is None and objective.measure.field == "utilization":
            return list(self.model.stations)
        if objective.station and objective.station not in self.model.stations:
            return list(self.model.pools[objective.station])
        return [objective.station]

    def check_names(self, changes: Sequence[Change]) -> None:
        """A misspelt name in an objective or a change should not wait for the slow part."""
        sources = [*(a.job_class for a in self.model.arrivals), *(p.name for p in self.model.populations)]
        for objective in self.objectives:
            where = f"Objective '{objective.text}'"
            if objective.station is not None:
                require_known("station", objective.station, self.model.stations | self.model.pools, where)
            if objective.job_class is not None:
                require_known("class", objective.job_class, dict.fromkeys(filter(None, sources)), where)

        for change in changes:
            change.apply(self.model)

    def cost(self, model: Model, seen: Performance | None = None) -> float | None:
        """Of all servers that have a price. A pool is paid for once. Only a run, `seen`, tells an autoscaler's."""
        payers = {model.stations[name].pool or name: name for name in reversed(list(self.prices))}
        costs = []
        for name in reversed(payers.values()):
            station, hourly = model.stations[name], self.hourly.get(name, 0)
            count: float | None = station.servers
            if station.autoscale:
                count = seen.stations[name].mean_servers if seen else None
            if count is None:
                return None
            mean = count
            if hourly and station.schedule and (levels := self.load_levels(model)):
                mean = float(model.mean_capacities(levels.grid)[list(model.stations).index(name)])
            costs.append(self.prices[name] * count - hourly * (count - mean))
        return sum(costs) if costs else None

    def among(self, workers: Workers) -> Workers:
        """Those of the workers that are worth having for its runs."""
        return (
            for_visits(workers, len(self.log.excerpt) * self.log.mean_weight)
            if self.log and self.log.can_replay
            else workers
        )

    def brief(self) -> "System":
        """With no more of the log than quick runs need, so that it is cheap to send to a worker."""
        return replace(self, log=self.log.without_parts()) if self.log and self.log.excerpted else self
