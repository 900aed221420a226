"""The system under study: a model and, where there is one, the log that it was fitted to."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pipeline.config import Config
from pipeline.errors import InputError, require_known
from pipeline.estimators.spans import Grid
from pipeline.model.network import Model
from pipeline.objective import Objective
from pipeline.planning.frames import Frames, frames_of
from pipeline.planning.run import Probe
from pipeline.units import NS
from reports.figures import Prediction

if TYPE_CHECKING:
    from pipeline.estimators.observation import Observation

_MOST_WINDOWS = 20_000


@dataclass(frozen=True)
class System:
    model: Model
    config: Config
    log: "Observation | None" = None
    passing: bool = False  # The log holds only busy spells, so work beyond capacity is a backlog that drains later.
    _solvers: dict[str, Callable[[Model], Prediction]] = field(default_factory=dict, init=False, repr=False)

    @property
    def closed(self) -> bool:
        return bool(self.model.populations)

    def frames(self, changed: Model) -> Frames | None:
        """The windows to solve one by one; None where neither load nor servers change with time."""
        if self.log is None:
            return frames_of(changed)
        varying = self.log.profile.stationary is False
        if self.closed or not (varying or any(station.schedule for station in changed.stations.values())):
            return None
        return Frames(self.log.profile.grid, self.log.levels if varying else np.ones_like(self.log.levels))

    @cached_property
    def grid(self) -> Grid | None:
        """The windows of the load profile."""
        if self.log:
            return self.log.profile.grid
        return frames.grid if (frames := frames_of(self.model)) else None

    @cached_property
    def probes(self) -> dict[Objective, list[Probe]]:
        """What each objective on every window needs to be told."""
        probes: dict[Objective, list[Probe]] = {}
        for objective in self.config.objectives:
            if objective.every is None or (grid := self.grid) is None:
                continue
            if objective.window:
                if grid.spans.seconds / objective.window > _MOST_WINDOWS:
                    raise InputError(f"Objective '{objective.text}': that is too many windows. Use longer ones.")
                grid = Grid.over(grid.spans, round(objective.window * NS), self.model.timezone)
            slots = np.arange(len(grid))
            probes[objective] = [Probe(name, objective.job_class, grid, slots) for name in self.places(objective)]
        return probes

    def places(self, objective: Objective) -> list[str | None]:
        """The stations at which an objective is measured; None is end to end."""
        if objective.station is None and objective.measure.field == "utilization":
            return list(self.model.stations)
        return [objective.station]

    def check_objectives(self) -> None:
        sources = [*(a.job_class for a in self.model.arrivals), *(p.name for p in self.model.populations)]
        for objective in self.config.objectives:
            where = f"Objective '{objective.text}'"
            if objective.station is not None:
                require_known("station", objective.station, self.model.stations, where)
            if objective.job_class is not None:
                require_known("class", objective.job_class, dict.fromkeys(filter(None, sources)), where)

    def cost(self, model: Model) -> float | None:
        """Of all servers that have a price."""
        priced = {name: facts.cost for name, facts in self.config.stations.items() if facts.cost is not None}
        counts = {name: model.stations[name].servers for name in priced}
        if not priced or None in counts.values():
            return None
        return sum(price * (counts[name] or 0) for name, price in priced.items())

    def subsystem(self, station: str) -> Callable[[Model], Prediction]:
        """A solver for closed models that differ only at this station. By Norton's theorem, the rest is solved once."""
        from pipeline.analyzers import norton

        if station not in self._solvers:
            self._solvers[station] = norton.solver(self.model, [station])
        return self._solvers[station]

    def brief(self) -> "System":
        """With no more of the log than quick runs need, so that it is cheap to send to a worker."""
        return replace(self, log=self.log.without_pieces()) if self.log and self.log.excerpted else self
