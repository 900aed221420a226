"""Where jobs come from: open streams and closed populations."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..core.distributions import Distribution, Scv, Shape
from ..core.documents import Table
from ..core.timetable import Timetable
from ..core.units import Duration, Rate, parse_duration

# How more load comes: the same traffic sooner, new traffic unrelated to it, or more jobs in the same bursts.
Growth = Literal["faster", "independent", "burstier"]


class Curve(Table):
    """A function given at rising points `t`, and level beyond them."""

    t: tuple[Duration, ...]
    value: tuple[Scv, ...]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if not self.t or len(self.t) != len(self.value):
            raise ValueError(f"t has {len(self.t)} entries and value {len(self.value)}. Give one value to each t")
        if self.t[0] <= 0 or any(a >= b for a, b in pairwise(self.t)):
            raise ValueError("t must be above 0 and rising")
        return self


class Mmpp(Table):
    """Poisson traffic whose rate steps round `rates`, leaving each at its `switch_rates` entry."""

    rates: tuple[Rate, ...]
    switch_rates: tuple[Annotated[Rate, Field(gt=0)], ...]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.rates) < 2 or len(self.rates) != len(self.switch_rates) or max(self.rates) <= 0:
            raise ValueError("give two or more rates, not all 0, and as many switch_rates")
        return self

    @property
    def mean_rate(self) -> float:
        return float(np.average(self.rates, weights=1 / np.array(self.switch_rates)))


class Arrival(Table):
    """A stream of jobs from outside: renewal by default, or an MMPP, or a repeating cycle of intervals.

    `rate` is always the mean number of jobs a second. The other keys give the pattern, whose clock runs as fast
    as it must to reach that rate; without `rate` the pattern is taken as it stands.
    """

    station: str | None = None  # Left out for a class with a fixed route.
    job_class: str | None = Field(default=None, alias="class")
    rate: Annotated[Rate, Field(gt=0)]
    scv: Scv = 1  # Of the intervals between batches.
    shape: Shape | None = None
    values: tuple[Duration, ...] = ()  # Intervals to draw from at random.
    cycle: tuple[Duration, ...] = ()  # Intervals that repeat in order.
    mmpp: Mmpp | None = None
    batch: tuple[Annotated[int, Field(ge=1)], ...] = ()  # Equally likely batch sizes.
    idc: Curve | None = None  # Measured or given; it stands in for the pattern's own.
    idw: Curve | None = None  # Of the work brought to `station`.
    idi: Curve | None = None  # `t` counts intervals.
    variability: Curve | None = None  # Whitt's (1995) function: `t` is the utilisation of a test queue.
    profile: Timetable | None = None  # The rate's ups and downs; only the ratios between its values count.

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if len(patterns := [key for key in ("values", "cycle", "mmpp") if data.get(key)]) > 1:
            raise ValueError(f"{' and '.join(patterns)} are different patterns. Keep one")
        sizes = data.get("batch")
        if isinstance(sizes, int):
            data = data | {"batch": (sizes := (sizes,))}
        if data.get("shape") == "deterministic":
            data = {"scv": 0} | data
        try:
            batch = float(np.mean(sizes or 1))
            if data.get("mmpp"):
                return {"rate": batch * Mmpp.model_validate(data["mmpp"]).mean_rate} | data
            if patterns:
                intervals = Distribution.model_validate({"values": list(map(parse_duration, data[patterns[0]]))})
                return {"rate": batch / intervals.mean} | data | {"scv": intervals.scv}
        except (TypeError, ValueError):
            return {"rate": 1} | data  # So that the fault is reported at its own key, and not as a missing rate.
        return data

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if (self.values or self.cycle) and sum(self.values or self.cycle) <= 0:
            raise ValueError("the intervals are all 0. For simultaneous arrivals use batch")
        try:
            self.interval  # noqa: B018 - it checks the shape against the SCV.
        except ValueError:
            raise ValueError(f'the shape "{self.shape}" cannot have an scv of {self.scv:g}. Change either') from None
        return self

    @property
    def mean_batch(self) -> float:
        return float(np.mean(self.batch)) if self.batch else 1.0

    @property
    def interval(self) -> Distribution:
        """The time between batches of a renewal stream."""
        shape = "empirical" if self.values else self.shape
        return Distribution(mean=self.mean_batch / self.rate, scv=self.scv, shape=shape, values=self.values)

    def scaled(self, factor: float, growth: Growth = "faster") -> Self:
        """The stream at `factor` times its rate. Only measured curves can tell the kinds of growth apart."""
        update: dict[str, Any] = {"rate": self.rate * factor}
        for name in ("idc", "idw"):
            if (curve := getattr(self, name)) is None:
                continue
            if growth == "faster":
                update[name] = curve.model_copy(update={"t": tuple(t / factor for t in curve.t)})
            elif growth == "burstier":
                # Scaling a random rate scales the dispersion that it adds to the shortest scale's.
                floor = 1.0 if name == "idc" else curve.value[0]
                value = tuple(floor + (v - floor) * factor if v > floor else v for v in curve.value)
                update[name] = curve.model_copy(update={"value": value})
        return self.model_copy(update=update)


class Population(Table):
    """Users who each send a job, wait for it, think, and send the next."""

    name: str = "users"
    station: str | None = None  # Left out for a class with a fixed route.
    job_class: str | None = Field(default=None, alias="class")  # By default the class of the same name, if any.
    size: Annotated[int, Field(ge=1)]
    think: Distribution = Field(default_factory=lambda: Distribution(mean=0))
