"""The part of the result that only scheduled runs have: how this run stands to earlier ones."""

from typing import Any

from .comparison import Metric, Score
from .metrics import Number, Part, Range


class PastRun(Part):
    end: float  # Of the period reported on.
    throughput: Number = None
    response: Number = None
    headroom: Number = None  # The load at which the first limit lies.
    bottleneck: str | None = None  # The station that gives way there.
    objectives_met: bool | None = None
    report: str | None = None  # Relative to the output folder.


class ForecastOutcome(Part):
    """The throughput that an earlier run forecast for the later part of this run's period, beside what came."""

    made: float
    predicted: Number
    range: Range | None = None
    measured: Number


class WhatIfOutcome(Part):
    """A scenario of an earlier run whose change has since really happened."""

    name: str
    change: dict[str, Any]
    made: float  # The end of the period that it was predicted from,
    seen: float  # and of the one in which it was measured.
    metric: Metric
    score: Score


class History(Part):
    runs: tuple[PastRun, ...] = ()  # Oldest first, ending with this one.
    changes: tuple[str, ...] = ()  # Since the last run, in plain sentences.
    forecasts: tuple[ForecastOutcome, ...] = ()
    whatifs: tuple[WhatIfOutcome, ...] = ()  # Oldest first.
    stale: bool = False  # The logs have stopped arriving.
