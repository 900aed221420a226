"""The config file: what to read, what is known of the system, and what to ask."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pipeline.documents import Table, read_toml, validate
from pipeline.errors import InputError, suggest
from pipeline.estimators.facts import StationFacts
from pipeline.estimators.selection import Moment, Selection
from pipeline.ingest.spec import InputSpec
from pipeline.model.change import Change
from pipeline.objective import Objective
from pipeline.units import SECONDS_IN, Duration, Factor, Zone, parse_duration, parse_share

METHODS = ("auto", "replay", "simulate", "qna", "variability", "rqna", "mva", "convolution", "schweitzer")


def _method(value: Any) -> str:
    if (name := str(value).strip().lower()) not in METHODS:
        raise ValueError(f'there is no method "{value}". {suggest(name, METHODS)}')
    return name


def _monthly_growth(value: Any) -> float:
    """ "5%/month" and "80%/year" as compound growth a month. A bare number is that already."""
    amount, _, period = value.partition("/") if isinstance(value, str) else (value, "", "")
    period = period.strip() or "month"
    months = parse_duration(f"1 {period}" if period.isalpha() else period) / SECONDS_IN["month"]
    if (growth := parse_share(amount)) <= -1 or months < 0.03:
        raise ValueError(f'{value!r} is no rate of growth. Write it like "5%/month" or "40%/year"')
    return float((1 + growth) ** (1 / months) - 1)


class SizingSettings(Table):
    load: Factor = 1  # Size for this multiple of today's load.
    spare: Annotated[int, Field(ge=0)] = 0  # Servers to add at each station, so that as many may fail.
    hourly: bool = False


class ForecastSettings(Table):
    growth: Annotated[float, BeforeValidator(_monthly_growth)] | None = None  # In place of the log's trend.
    start: Moment | None = None  # When the load is today's: by default mid-log, or for a model today.


class RqnaSettings(Table):
    corrections: Literal["filter", "none", "source", "bottleneck"] = "filter"
    elimination: bool = True


class OutputSettings(Table):
    path: str | None = None
    templates: str | None = None  # A folder whose report.html overrides blocks of the built-in one.
    csv: bool = False
    markdown: bool = False
    prometheus: str | None = None  # For `run`: the textfile to write.


class StoreSettings(Table):
    path: str
    window: Annotated[Duration, Field(gt=0)] | None = None  # Without one, all that is retained.
    retention: Annotated[Duration, Field(gt=0)] | None = None
    stale_after: Annotated[Duration, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _window_is_retained(self) -> Self:
        if self.window and self.retention and self.retention < self.window:
            raise ValueError("`retention` is shorter than `window`. Keep at least what is reported on")
        return self


class ClusterSettings(Table):
    address: str | None = None  # Of a Dask scheduler.
    timeout: Annotated[Duration, Field(gt=0)] = 30  # For the scheduler to answer, and to have a worker.


class Config(Table):
    format: Literal[1] = 1
    title: str | None = None
    timezone: Zone | None = None  # Of shifts, profiles and the report, and of stamps that name none.
    method: Annotated[str, BeforeValidator(_method)] = "auto"
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    objectives: tuple[Objective, ...] = ()
    inputs: tuple[InputSpec, ...] = ()
    period: Selection = Field(default_factory=Selection)
    stations: dict[str, StationFacts] = Field(default_factory=dict)
    scenarios: tuple[Change, ...] = ()
    sizing: SizingSettings = Field(default_factory=SizingSettings)
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    rqna: RqnaSettings = Field(default_factory=RqnaSettings)
    output: OutputSettings = Field(default_factory=OutputSettings)
    store: StoreSettings | None = None
    cluster: ClusterSettings | None = None

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        names = [scenario.name for scenario in self.scenarios if scenario.name]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f'two scenarios are named "{twice}". Rename one')
        return self

    @property
    def zone(self) -> str:
        """The user's time zone: the one stated, else that of the first input to state one."""
        return self.timezone or next((spec.timezone for spec in self.inputs if spec.timezone), "UTC")

    @property
    def zoned_inputs(self) -> list[InputSpec]:
        """The inputs, with the config's time zone wherever they have none of their own."""
        return [spec.model_copy(update={"timezone": spec.timezone or self.timezone}) for spec in self.inputs]


def read_config(path: Path) -> Config:
    """The config, with its paths made relative to the working folder."""
    data = read_toml(path)
    if "arrivals" in data or "populations" in data:
        raise InputError(f"{path} is a model, not a config. Pass it without -c.")
    config = validate(Config, data, str(path))

    def placed(name: str) -> str:
        return name if "://" in name or name == "-" else str(path.parent / Path(name).expanduser())

    def with_placed(table: Table | None, *keys: str) -> Any:
        return table and table.model_copy(update={key: placed(name) for key in keys if (name := getattr(table, key))})

    return config.model_copy(
        update={
            "inputs": tuple(
                spec.model_copy(update={"paths": tuple(map(placed, spec.paths))}) for spec in config.inputs
            ),
            "output": with_placed(config.output, "path", "templates", "prometheus"),
            "store": with_placed(config.store, "path"),
        }
    )
