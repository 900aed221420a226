"""Distributions of a time: service, patience, think time or the interval between arrivals."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from .documents import Table
from .units import Duration, parse_duration

Shape = Literal["deterministic", "erlang", "exponential", "hyperexponential", "gamma", "lognormal", "empirical"]
Scv = Annotated[float, Field(ge=0)]


class Distribution(Table):
    """A mean and an SCV, and optionally a shape. A bare duration is the mean of an exponential."""

    mean: Duration
    scv: Scv = 1
    shape: Shape | None = None
    values: tuple[Duration, ...] = ()  # Empirical: equally likely, and stretched to have `mean`.

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data if isinstance(data, Distribution) else {"mean": parse_duration(data)}
        if data.get("shape") == "deterministic":
            return {"scv": 0} | data
        if data.get("values") and isinstance(data["values"], list | tuple):
            values = np.array([parse_duration(value) for value in data["values"]])
            if values.mean() <= 0:
                raise ValueError("values must include a time above 0")
            scv = float(values.var() / values.mean() ** 2)
            if isinstance(data.get("scv"), int | float) and not math.isclose(data["scv"], scv, abs_tol=1e-3):
                raise ValueError(f"the values have an scv of {scv:.4g}. Remove either scv or values")
            return {"mean": float(values.mean()), "shape": "empirical"} | data | {"scv": scv}
        return data

    @model_validator(mode="after")
    def _shape_fits(self) -> Self:
        fits = {
            "deterministic": self.scv == 0,
            "erlang": 0 < self.scv <= 1,
            "exponential": self.scv == 1,
            "hyperexponential": self.scv >= 1,
            "gamma": self.scv > 0,
            "lognormal": self.scv > 0,
            "empirical": bool(self.values),
        }
        if self.values and self.shape != "empirical":
            raise ValueError(f'values make the shape "empirical", not "{self.shape}". Remove one of them')
        if self.shape == "empirical" and not self.values:
            raise ValueError('the shape "empirical" needs values = [...]')
        if self.shape and not fits[self.shape]:
            raise ValueError(f'the shape "{self.shape}" cannot have an scv of {self.scv:g}. Change either')
        return self

    @property
    def form(self) -> Shape:
        """The shape given, or else the one that the SCV alone stands for."""
        if self.shape:
            return self.shape
        if self.scv == 0:
            return "deterministic"
        return "erlang" if self.scv < 1 else "exponential" if self.scv == 1 else "hyperexponential"

    def scaled(self, factor: float) -> Self:
        """Every time multiplied by `factor`."""
        return self.model_copy(update={"mean": self.mean * factor})


def erlang_mix(scv: float) -> tuple[int, float]:
    """(k, p): k - 1 phases with probability p and k otherwise, all of rate (k - p) / mean, give this SCV."""
    phases = math.ceil(1 / scv - 1e-9)
    root = math.sqrt(max(0.0, phases * (1 + scv) - phases**2 * scv))
    return phases, max(0.0, (phases * scv - root) / (1 + scv))


def balanced_h2(scv: float) -> float:
    """p: exponentials of mean 1 / (2 p) with probability p, and 1 / (2 (1 - p)) otherwise, give this SCV."""
    return (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
