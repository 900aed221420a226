"""Objectives, as users write them: `[station] [class NAME] metric comparison value [in every WINDOW]`."""

import operator
import re
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ..core.documents import Table
from ..core.errors import suggest
from ..core.units import parse_duration, parse_period, parse_share
from ..results.decisions import Check
from ..results.metrics import LENGTHS, UNKNOWN, WIDTHS, Band, Performance, Stat, Station
from ..results.traversal import lost_share

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_METRICS = (
    "mean wait",
    "p95 wait",
    "mean response",
    "p99 response",
    "mean slowdown",
    "served within 20s",
    "completed within 2s",
)
_SHARES = {
    "utilization": "utilization",
    "utilisation": "utilization",
    "abandonment": "abandoned_share",
    "rejection": "rejected_share",
}
_NAME = r"""(?:"(?:[^"]|"")+"|'[^']+'|[^\s"']\S*)"""
_METRIC = (
    r"(?:(?:mean|median|p[\d.]+)\s+(?:(?:wait|(?:bounded\s+)?slowdown)"
    r"(?:\s+of\s+jobs\s+(?:over|up\s+to)\s+\S+(?:\s[a-z]+)?\s+(?:wide|long))?|response)"
    rf"|(?:served|completed)\s+within\s+\S+(?:\s[a-z]+)?|{'|'.join(_SHARES)})"
)
_SENTENCE = re.compile(
    rf"(?:(?P<station>{_NAME})\s+)??(?:class\s+(?P<class>{_NAME})\s+)?(?P<metric>{_METRIC})\s*"
    r"(?P<comparison>[<>]=?|[≤≥])\s*(?P<value>[^<>]+?)(?:\s+(?:in\s+)?every\s+(?P<every>.+))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Sized:
    """The jobs on one side of a width or a length."""

    field: str  # Of a Station or a Performance.
    over: bool
    edge: float

    @staticmethod
    def parse(text: str) -> "Sized":
        amount, _, kind = text.removeprefix("over ").removeprefix("up to ").rpartition(" ")
        if kind == "wide" and not (amount.isdecimal() and int(amount) in WIDTHS):
            raise ValueError(f'jobs are not told apart at a width of "{amount}". Use a power of 2, such as 16')
        if kind == "long" and parse_duration(amount) not in LENGTHS:
            raise ValueError(f'jobs are not told apart at "{amount}". Use 1min, 10min, 1h, 4h, 12h, 1d or 3d')
        return Sized("by_width" if kind == "wide" else "by_length", text.startswith("over"), parse_duration(amount))

    def stat(self, metrics: Station | Performance, key: str) -> Stat:
        bands: list[Band] = [each for each in getattr(metrics, self.field) if (each.low >= self.edge) == self.over]
        stats, total = [getattr(each, key) for each in bands], sum(each.share for each in bands)
        if not bands:
            return UNKNOWN
        mean = sum(band.share * each.mean for band, each in zip(bands, stats, strict=True)) / total
        laws = [each.law for each in stats]  # Bands come only from runs and logs, whose laws add.
        return Stat(mean=mean, law=reduce(operator.add, laws) if all(laws) else None)


@dataclass(frozen=True)
class Metric:
    field: str  # Of a Station or a Performance.
    share: float | None = None  # A percentile.
    within: float | None = None  # The share done within this time.
    jobs: Sized | None = None

    @staticmethod
    def parse(text: str) -> "Metric":
        if not re.fullmatch(_METRIC, text):
            raise ValueError(f'"{text}" is no metric. {suggest(text, [*_METRICS, *_SHARES])}')
        text, _, sized = text.replace("bounded ", "").partition(" of jobs ")
        word, _, rest = text.partition(" ")
        jobs = Sized.parse(sized) if sized else None
        if word in _SHARES:
            return Metric(_SHARES[word])
        if word in ("served", "completed"):
            return Metric(
                "wait" if word == "served" else "response", within=parse_duration(rest.removeprefix("within"))
            )
        if word == "mean":
            return Metric(rest, jobs=jobs)
        percent = 50.0 if word == "median" else float(word[1:]) if re.fullmatch(r"p\d+(\.\d+)?", word) else 0
        if not 0 < percent < 100:
            raise ValueError(f'"{word}" is no percentile. Use one between p0 and p100, such as p95')
        return Metric(rest, share=percent / 100, jobs=jobs)

    @property
    def unit(self) -> Literal["seconds", "share", "ratio"]:
        if self.field == "slowdown":
            return "ratio"
        return "seconds" if self.field in ("wait", "response") and self.within is None else "share"

    def of(self, metrics: Station | Performance) -> float | None:
        value: Stat | float | None = getattr(metrics, self.field, None)
        if self.jobs:
            value = self.jobs.stat(metrics, self.field)
        if not isinstance(value, Stat):
            return value
        if self.within is not None:
            lost = lost_share(metrics)
            if lost >= 1:
                return 0.0
            return None if value.law is None else float(value.law.share_within(self.within)) * (1 - lost)
        if self.share is None:
            return value.mean
        return None if value.law is None else float(value.law.quantile(self.share))


def _unquoted(name: str) -> str:
    return name[1:-1].replace('""', '"') if name[0] == '"' else name[1:-1] if name[0] == "'" else name


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"""[^\s"']+""", name) else '"' + name.replace('"', '""') + '"'


class Objective(Table):
    station: str | None = None  # Without one it is end to end; for utilization, the busiest station.
    job_class: str | None = Field(default=None, alias="class")
    metric: str
    comparison: Literal["<", "<=", ">", ">="] = "<"
    value: str | float
    every: str | float | None = None  # A length of window, or "window" for those of the load profile.

    @model_validator(mode="before")
    @classmethod
    def _from_sentence(cls, data: Any) -> Any:
        if isinstance(data, str):
            text = data.strip().translate(str.maketrans("“”", '""'))
            if not (match := _SENTENCE.fullmatch(text)):
                raise ValueError(
                    f"{data!r} is no objective. Write [station] [class NAME] metric comparison value, such as "
                    f"'app p95 wait < 1s', with quotes round a name that has spaces. The metrics are like "
                    f"{', '.join(_METRICS)}, utilization, abandonment and rejection"
                )
            data = {key: part for key, part in match.groupdict().items() if part}
            data |= {key: _unquoted(data[key]) for key in ("station", "class") if key in data}
            data["comparison"] = {"≤": "<=", "≥": ">="}.get(data["comparison"], data["comparison"])
        if isinstance(data, dict) and isinstance(data.get("metric"), str):
            return data | {"metric": " ".join(data["metric"].lower().split())}
        return data

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.is_floor != (self.measure.within is not None):
            raise ValueError(f'"{self.text}" asks for a worse system. Turn the comparison round')
        if self.target < 0 or (self.measure.unit == "share" and self.target > 1):
            raise ValueError(f'"{self.text}": {self.value} is out of range. Write a share as "85%" or 0.85')
        if self.window is not None and self.window <= 0:
            raise ValueError(f'"{self.text}": a window must be longer than 0')
        return self

    @property
    def measure(self) -> Metric:
        return Metric.parse(self.metric)

    @property
    def is_floor(self) -> bool:
        return self.comparison.startswith(">")

    @property
    def target(self) -> float:
        return parse_duration(self.value) if self.measure.unit == "seconds" else parse_share(self.value)

    @property
    def window(self) -> float | None:
        """The seconds in each window, where a length was given."""
        if self.every is None or str(self.every).lower() == "window":
            return None
        return parse_period(self.every)

    @property
    def text(self) -> str:
        parts = [
            self.station and _quoted(self.station),
            self.job_class and f"class {_quoted(self.job_class)}",
            f"{self.metric} {self.comparison} {self.value}",
            self.every and f"in every {self.every}",
        ]
        return " ".join(str(part) for part in parts if part)

    def check(self, value: float | None, note: str = "") -> Check:
        """The verdict on a figure. None cannot be judged."""
        return Check(
            objective=self.text,
            station=self.station,
            metric=self.metric,
            unit=self.measure.unit,
            target=self.target,
            value=value,
            met=None if value is None else self.holds(value),
            note=note,
        )

    def as_ceiling(self, value: float) -> float:
        """A figure or the target, turned so that more is worse: a floor on a share is a ceiling on the rest."""
        return 1 - value if self.is_floor else value

    def holds(self, value: float) -> bool:
        return bool(_COMPARISONS[self.comparison](value, self.target))
