"""What the user chooses about sizing and forecasts."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ..core.documents import Table
from ..core.units import SECONDS_IN, Factor, parse_duration, parse_share
from ..estimators.preparation.selection import Moment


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
    spare: Annotated[int, Field(ge=0, le=100_000)] = 0  # Servers to add at each station, so that as many may fail.
    hourly: bool = False


def _period(value: Any) -> float:
    return parse_duration(f"1 {value}" if isinstance(value, str) and value.strip().isalpha() else value)


class CostSettings(Table):
    currency: Annotated[str, Field(max_length=20)] = ""
    period: Annotated[float, BeforeValidator(_period), Field(gt=0)] = SECONDS_IN["month"]  # That every cost is for.


class ForecastSettings(Table):
    growth: Annotated[float, BeforeValidator(_monthly_growth)] | None = None  # In place of the log's trend.
    start: Moment | None = None  # When the load is today's: by default mid-log, or for a model today.
