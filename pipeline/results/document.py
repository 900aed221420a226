"""The result document: all that a report shows, so that it renders again without the logs."""

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from ..core.wording import escaped
from . import display
from .comparison import BeforeAndAfter
from .decisions import Check, Costs, Forecast, Headroom, LoadUnit, Scenario, Sizing, Sweep, TradeOff
from .discovery import Discovery
from .evidence import Assumption, Backtest, Flow, Input, Period, Provenance, StationDetail, Timeline
from .history import History
from .metrics import Notice, Part, Performance
from .services import PathShare

if TYPE_CHECKING:
    import polars as pl


class Result(Part):
    format: Literal[1] = 1
    title: str | None = None
    input: Input | None = None  # None for a model.
    measured: Performance | None = None  # None for a model.
    scenarios: tuple[Scenario, ...]  # The baseline, then those asked for, then the recommended one.
    answer: str | None = None  # The name of the recommended scenario.
    warnings: tuple[Notice, ...] = ()
    period: Period | None = None
    objectives: tuple[Check, ...] = ()  # Against the measured figures, or a model's baseline.
    headroom: Headroom | None = None
    sizing: Sizing | None = None
    costs: Costs | None = None
    load_unit: LoadUnit | None = None
    trade_offs: tuple[TradeOff, ...] = ()  # One for each autoscaler.
    sweeps: tuple[Sweep, ...] = ()
    forecast: Forecast | None = None
    flows: tuple[Flow, ...] = ()
    timeline: Timeline | None = None
    details: dict[str, StationDetail] = Field(default_factory=dict)  # The most loaded, in a large network.
    backtests: tuple[Backtest, ...] = ()
    assumptions: tuple[Assumption, ...] = ()
    discoveries: tuple[Discovery, ...] = ()  # How the logged system is built. The busiest stations first.
    critical_path: tuple[PathShare, ...] = ()  # Where the log has calls.
    after: Performance | None = None  # From `compare`: the second period, as `measured` is the first.
    comparison: BeforeAndAfter | None = None  # Also from a scheduled run that sees a change of regime.
    history: History | None = None
    provenance: Provenance | None = None

    @property
    def baseline(self) -> Scenario:
        """The prediction for the system as it is."""
        return self.scenarios[0]

    @property
    def table_names(self) -> list[str]:
        """The tables that this result has rows for."""
        return display.installed.table_names(self)

    def table(self, name: str) -> "pl.DataFrame":
        """A table of the report, with the columns of its CSV."""
        frame: pl.DataFrame = display.installed.table(self, name)
        return frame

    def __repr__(self) -> str:
        return display.installed.result_text(self)

    def _repr_html_(self) -> str:
        return display.installed.result_html(self)

    def to_json(self) -> str:
        """The document as strict JSON."""
        return escaped(self.model_dump_json(indent=1)) + "\n"
