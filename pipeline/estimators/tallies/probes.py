"""What one run of a method yields, and the windows of time that it can be asked to report on."""

from dataclasses import dataclass, field, replace
from typing import Any

from ...core.arrays import Ints
from ...core.intervals import Grid
from ...results.metrics import Prediction
from ...results.traversal import Metrics, revised
from .window_sums import WindowSums


@dataclass(frozen=True, eq=False)
class Probe:
    """A request for the figures of a station, or of whole jobs, window by window."""

    station: str | None
    job_class: str | None
    grid: Grid
    slots: Ints  # Per window. Windows of the same slot are pooled, such as every day's 9 o'clock.


@dataclass(frozen=True)
class Run:
    prediction: Prediction
    sums: WindowSums | None = None  # None from a method that does not follow the clock.
    probed: list[dict[int, Metrics]] = field(default_factory=list)  # Per probe, by slot; empty likewise.
    values: tuple[float | None, ...] = ()  # Each objective's figure. Infinity is overload, and None unknown.
    finite: Prediction | None = None  # Under overload: what the run showed before its waits were called unbounded.


def lightened(run: Run) -> Run:
    """Without the whole distributions, which in a large network weigh far more than the figures drawn from them."""

    def bare(metrics: Metrics, *keys: str) -> dict[str, Any]:
        return {key: getattr(metrics, key).model_copy(update={"law": None}) for key in keys}

    prediction = revised(
        run.prediction,
        lambda _, each, __: bare(each, "wait", "service", "response"),
        lambda each, _: bare(each, "wait", "response"),
    )
    return replace(run, prediction=prediction, probed=[{} for _ in run.probed], finite=None)
