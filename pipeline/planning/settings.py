"""What the user chooses about sizing and forecasts."""

import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ..core.documents import Table
from ..core.units import SECONDS_IN, Factor, parse_period, parse_share
from ..estimators.preparation.selection import Moment


def _monthly_growth(value: Any) -> float:
    """Compound growth a month, from "5%/month" or "80%/year". A bare number is that already."""
    amount, _, period = value.partition("/") if isinstance(value, str) else (value, "", "")
    months = parse_period(period.strip() or "month") / SECONDS_IN["month"]
    if (growth := parse_share(amount)) <= -1 or months < 0.03:
        raise ValueError(f'{value!r} is no rate of growth. Write it like "5%/month" or "40%/year"')
    return float((1 + growth) ** (1 / months) - 1)


class SizingSettings(Table):
    load: Factor = 1  # Size for this multiple of today's load.
    spare: Annotated[int, Field(ge=0, le=100_000)] = 0  # Servers to add at each station, so that as many may fail.
    hourly: bool = False


class CostSettings(Table):
    currency: Annotated[str, Field(max_length=20)] = ""
    # Every cost is for this long.
    period: Annotated[float, BeforeValidator(parse_period), Field(gt=0)] = SECONDS_IN["month"]


class LoadUnitSettings(Table):
    """From "orders a day", where each job is an order, or from "12,000 orders a day", which is today's load."""

    name: Annotated[str, Field(max_length=60)]
    today: Annotated[float, Field(gt=0)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_words(cls, data: Any) -> Any:
        if not isinstance(data, str):
            return data
        words = data.split()
        # "12.000" may be twelve, or twelve thousand.
        if len(words) > 1 and re.fullmatch(r"\d{1,3}(,\d{3})+|\d+(\.\d{1,2})?", words[0]):
            return {"name": " ".join(words[1:]), "today": float(words[0].replace(",", ""))}
        return {"name": " ".join(words)}

    @model_validator(mode="after")
    def _measurable(self) -> Self:
        if self.name[:1].isdigit() or (self.today is None and self.seconds is None):
            raise ValueError(
                f'"{self.name}" is no unit of load. Write "orders a day" if each job is an order, or give today\'s '
                'load, as in "12,000 orders a day"'
            )
        return self

    @property
    def seconds(self) -> float | None:
        match = re.fullmatch(r"(?i).+?(?: an? | per | ?/ ?)(second|minute|hour|day|week|month|year)", self.name)
        return SECONDS_IN[match[1].lower()] if match else None


class ForecastSettings(Table):
    growth: Annotated[float, BeforeValidator(_monthly_growth)] | None = None  # In place of the log's trend.
    start: Moment | None = None  # When the load is today's: by default mid-log, or for a model today.
