"""What a method declares, and what it is given to solve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...estimators.tallies.probes import Probe, Run
from ...model.change import Change
from ...model.features import Feature
from ...model.network import Model
from ...model.offered_load import LoadLevels
from ...results.decisions import Sweep
from ..system import System


@dataclass(frozen=True)
class Task:
    system: System
    change: Change
    model: Model  # After the change.
    load_levels: LoadLevels | None  # None where neither load nor servers follow the clock.
    probes: Sequence[Probe]
    quick: bool  # For searches and sweeps: spend bounded time on a large log or a simulation.


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    solve: Callable[[Task], Run]
    supports: frozenset[Feature]
    # As a share of the time that `auto` allows one run. Above 1 the method is used only where no other will do.
    cost: Callable[[System], float]
    error: float  # On a log or a fitted model, the factor allowed on its waits beside their backtest. A judgement.
    adds_to_later: Callable[[System], bool] = lambda system: True  # Whether it tells more than later methods do.
    exact: bool = False  # It solves its equations exactly, so no later method need be tried.
    runs_jobs: bool = False  # It follows jobs one by one, and is no formula.
    replays_log: bool = False  # Those jobs are the log's own.
    population_sweep: Callable[[Model, str, Sequence[int]], Sweep] | None = None  # Many sizes at once, with bounds.
