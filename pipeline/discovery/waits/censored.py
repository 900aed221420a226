"""Distributions of times that are often cut short before they end, such as a caller's patience."""

import numpy as np

from ...core.arrays import Bools, Floats
from ...core.distributions import Distribution

_VALUES = 400
_FEWEST_AT_RISK = 30
_FEWEST_FOR_SHAPE = 100


def survival(times: Floats, ended: Bools) -> tuple[Floats, Floats]:
    """Kaplan and Meier's estimate: the times at which something ended, and the share that lasts beyond each."""
    distinct, events = np.unique(times[ended], return_counts=True)
    at_risk = len(times) - np.searchsorted(np.sort(times), distinct)
    return distinct, np.cumprod(1 - events / at_risk, dtype=np.float64)


def distribution(times: Floats, ended: Bools) -> Distribution:
    """Exponential unless the hazard clearly changes with time; then as estimated, with an exponential tail."""
    events = int(ended.sum())
    exponential = Distribution(mean=float(times.sum()) / events)
    if events < _FEWEST_FOR_SHAPE or not exponential.mean:
        return exponential
    # Under a constant hazard, the events are spread evenly over the total time on test (Barlow and Campo).
    ordered = np.sort(times)
    on_test = np.cumsum(ordered) + ordered * np.arange(len(ordered) - 1, -1, -1)
    exposure = on_test[np.searchsorted(ordered, np.sort(times[ended]))]
    if np.abs(exposure / on_test[-1] - np.arange(0.5, events) / events).max() < 1.63 / np.sqrt(events):
        return exponential

    at, lasting = survival(times, ended)
    known = max(1, int(np.searchsorted(at, ordered[-_FEWEST_AT_RISK], side="right")))
    late = events - events // 4  # The last quarter of the events gives the tail's hazard.
    tail_mean = (on_test[-1] - exposure[late - 1]) / (events - late)
    shares = 1 - np.arange(0.5, _VALUES) / _VALUES
    place = np.minimum(np.searchsorted(-lasting, -shares), known - 1)
    values = at[place] + tail_mean * np.log(np.maximum(lasting[place] / shares, 1))
    return Distribution.model_validate({"values": [float(f"{value:.4g}") for value in values]})
