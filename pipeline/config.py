"""The config file: what to read, what is known of the system, and what to ask."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ModelWrapValidatorHandler, model_validator

from .core.cluster import ClusterSettings
from .core.documents import Table, read_toml, validate
from .core.errors import InputError, suggest
from .core.units import HOUR, Duration, Zone
from .estimators.preparation.selection import Selection
from .ingest.spec import InputSpec, is_path
from .model.change import Change
from .model.facts import PoolFacts, StationFacts, structure_as_facts
from .model.file import read_model
from .model.objective import Objective
from .planning.settings import CostSettings, ForecastSettings, LoadUnitSettings, SizingSettings
from .validation.methods.table import METHODS
from .validation.settings import AUTO, MethodSettings, QnaSettings, RqnaSettings, VariabilitySettings

_METHODS = (AUTO, *(method.name for method in METHODS))


def _method(value: Any) -> str:
    if (name := str(value).strip().lower()) not in _METHODS:
        raise ValueError(f'there is no method "{value}". {suggest(name, _METHODS)}')
    return name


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
    _months_likely: bool = False

    @model_validator(mode="wrap")
    @classmethod
    def _window_is_retained(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        self = handler(data)
        if isinstance(data, dict):
            spelt = next((str(value) for key, value in data.items() if str(key).strip().lower() == "retention"), "")
            self._months_likely = spelt.strip().lower().endswith("m")
        if self.window and self.kept and self.kept < self.window:
            raise ValueError("`retention` is shorter than `window`. Keep at least what is reported on")
        return self

    @property
    def kept(self) -> float | None:
        """The retention, unless it looks like a slip: "3m" is three minutes, and a bare 90 is seconds."""
        return None if self._months_likely or (self.retention or 0) < HOUR else self.retention


class Config(Table):
    format: Literal[1] = 1
    title: str | None = None
    load_unit: LoadUnitSettings | None = None
    timezone: Zone | None = None  # Of shifts, profiles and the report, and of stamps that name none.
    method: Annotated[str, BeforeValidator(_method)] = AUTO
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    anonymize: bool = False  # Stations, classes, servers and files get neutral names.
    discovery: bool = True  # Without it each station is one pool, unless more is stated.
    structure: str | None = None  # A model file from `fit`. Its structure is taken as stated, and none is looked for.
    objectives: tuple[Objective, ...] = ()
    inputs: tuple[InputSpec, ...] = ()
    period: Selection = Field(default_factory=Selection)
    stations: dict[str, StationFacts] = Field(default_factory=dict)
    pools: dict[str, PoolFacts] = Field(default_factory=dict)
    scenarios: tuple[Change, ...] = ()
    sizing: SizingSettings = Field(default_factory=SizingSettings)
    costs: CostSettings = Field(default_factory=CostSettings)
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    rqna: RqnaSettings = Field(default_factory=RqnaSettings)
    qna: QnaSettings = Field(default_factory=QnaSettings)
    variability: VariabilitySettings = Field(default_factory=VariabilitySettings)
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
    def facts(self) -> dict[str, StationFacts]:
        """By the name of a station or a pool."""
        said = structure_as_facts(read_model(Path(self.structure))) if self.structure else {}
        said |= {name: said.get(name, {}) | each.written() for name, each in self.pools.items()}
        said |= {name: said.get(name, {}) | each.written() for name, each in self.stations.items()}
        return {name: StationFacts.model_construct(**keys) for name, keys in said.items()}

    @property
    def method_settings(self) -> MethodSettings:
        return MethodSettings(self.method, self.seed, self.rqna, self.qna, self.variability)

    @property
    def zone(self) -> str:
        """The user's time zone: the one stated, else that of the first input to state one."""
        return self.timezone or next((spec.timezone for spec in self.inputs if spec.timezone), "UTC")

    def in_zone(self, zone: str | None) -> Self:
        """With the zone that a log states, unless the user states one."""
        stated = self.timezone or any(spec.timezone for spec in self.inputs)
        return self if stated or not zone else self.model_copy(update={"timezone": zone})

    def mentions(self, changes: Sequence[Change] = ()) -> str:
        """A text with every name of a station or class that the user wrote."""
        said = self.model_dump_json(exclude={"inputs", "output", "store", "title", "load_unit"}, exclude_defaults=True)
        return " ".join([said, *(change.model_dump_json(exclude_defaults=True) for change in changes)])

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

    def placed_input(spec: InputSpec) -> InputSpec:
        own = {"product": os.path.join(path.parent, spec.product)} if spec.product and is_path(spec.product) else {}
        return spec.model_copy(
            update={"paths": tuple(n if n.startswith("~") else placed(n) for n in spec.paths), **own}
        )

    return config.model_copy(
        update={
            "inputs": tuple(map(placed_input, config.inputs)),
            "structure": config.structure and placed(config.structure),
            "stations": {name: with_placed(facts, "cpu") for name, facts in config.stations.items()},
            "output": with_placed(config.output, "path", "templates", "prometheus"),
            "store": with_placed(config.store, "path"),
            "cluster": with_placed(config.cluster, "scratch"),
        }
    )
