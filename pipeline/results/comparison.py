"""The part of the result that sets two periods side by side: what changed, and what that did to the waiting."""

from typing import Literal

from .evidence import Input, Period
from .metrics import Number, Part, Range

Kind = Literal["load", "mix", "service", "servers", "structure"]
Metric = Literal["wait", "response"]  # A job's mean. Response stands in where waits were not logged.
Measure = Literal[
    "arrival rate",
    "users",
    "share of jobs",
    "visits per job",
    "mean service",
    "service SCV",
    "quiet response",  # Of visits that found few others there, where the log does not part service from waiting.
    "servers",
    "setup",
    "station",
]


class Difference(Part):
    """One thing that was tested."""

    kind: Kind
    measure: Measure
    subject: str = ""  # A station, a pool or a class.
    before: Number = None
    after: Number = None  # Times are for the first period's mix of classes.
    words: tuple[str, str] | None = None  # Before and after, where figures do not say it.
    p_value: Number = None  # Allowing for all the other tests (Bonferroni).
    changed: bool | None = None  # Beyond chance, and by enough to matter. None where it could not be tested.
    modelled: bool = False  # It is in the prediction.


class Effect(Part):
    """A part of the change in the metric. The parts add up to it."""

    # "stations" is the time at those that one period lacks, and "periods" what outages and earlier regimes add.
    kind: Literal[Kind, "stations", "periods", "unexplained"]
    seconds: Number  # None where it cannot be predicted, and so lies in the unexplained part.
    beyond_chance: bool = True


class Score(Part):
    """A prediction of the metric, beside what was then measured."""

    predicted: Number  # Under overload: over a period as long as the first.
    range: Range | None = None
    overloaded: bool = False
    measured: Number
    error: Number = None  # Relative, and positive where the prediction was too high.
    in_range: bool | None = None

    @classmethod
    def of(cls, predicted: Number, within: Range | None, measured: Number, *, overloaded: bool = False) -> "Score":
        error = in_range = None
        if predicted is not None and measured is not None:
            error = predicted / measured - 1 if measured else None
            if within:
                in_range = (within[0] or 0) <= measured and (within[1] is None or measured <= within[1])
        return cls(
            predicted=predicted, range=within, overloaded=overloaded, measured=measured, error=error, in_range=in_range
        )


class BeforeAndAfter(Part):
    periods: tuple[Period, Period]
    inputs: tuple[Input, Input]
    metric: Metric
    before: Number
    after: Number
    beyond_chance: bool | None  # The change in the metric.
    cause: Kind | None = None  # The change that explains most of it, if any explains enough.
    differences: tuple[Difference, ...] = ()
    effects: tuple[Effect, ...] = ()
    score: Score
    notes: tuple[str, ...] = ()
