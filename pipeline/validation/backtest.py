"""How far a prediction is from what was measured."""

from typing import Any, Literal

from ..results import notices
from ..results.evidence import Backtest, Comparison
from ..results.metrics import Performance, Prediction

PASSES = {"fidelity": 0.25, "holdout": 0.35}  # A hold-out compares two samples, so it has more noise.
_NEGLIGIBLE = 0.05  # An error in a wait is held against no less than this share of the service time.


def in_sample_test(method: str, error: float | None, **details: Any) -> Backtest:
    """Results store the in-sample error under the name "fidelity"."""
    passed = None if error is None else error <= PASSES["fidelity"]
    return Backtest(kind="fidelity", method=method, error=error, passed=passed, **details)


def compare(
    kind: Literal["fidelity", "holdout"], method: str, measured: Performance, predicted: Performance
) -> Backtest:
    """Mean waits, or mean responses at the stations whose waits the log does not show."""
    rows, off, scale, waits = [], 0.0, 0.0, False
    for name, seen in measured.stations.items():
        unlimited = seen.servers is None and seen.servers_basis == "lower_bound"  # No wait is predicted there.
        key = "wait" if seen.wait.mean is not None and not unlimited else "response"
        was, now = getattr(seen, key).mean, getattr(predicted.stations[name], key).mean
        if was is None or (key == "response" and seen.servers is None and not seen.inferred):
            continue
        waits |= key == "wait"
        size = (seen.arrival_rate or 0) * max(was, _NEGLIGIBLE * (seen.service.mean or 0))
        off += size if now is None else (seen.arrival_rate or 0) * abs(now - was)
        scale += size
        rows.append(Comparison(station=name, measured=was, predicted=now))
    if not scale:
        return Backtest(kind=kind, method=method, note="The log has no waits to check against.")
    error = off / scale
    metric: Literal["wait", "response"] = "wait" if waits else "response"
    return Backtest(
        kind=kind, method=method, metric=metric, error=error, passed=error <= PASSES[kind], stations=tuple(rows)
    )


def doubts_itself(prediction: Prediction) -> bool:
    """Whether a method has noted that this system is of a kind on which it can be far off."""
    return any(notices.kind_of(note).doubts for note in prediction.notes)


def station_error(backtest: Backtest, measured: Performance, name: str) -> float:
    row = next((row for row in backtest.stations if row.station == name), None)
    if row is None or row.measured is None or row.predicted is None:
        return 0.0
    floor = _NEGLIGIBLE * (measured.stations[name].service.mean or 0)
    return abs(row.predicted - row.measured) / max(row.measured, floor, 1e-12)
