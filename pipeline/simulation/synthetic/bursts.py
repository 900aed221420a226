"""A process to draw from for a stream that is known by its index of dispersion."""

import math

import numpy as np

from ...core.arrays import Floats
from ...model.arrivals import Arrival, Mmpp

_SLIGHT = 0.05  # Dispersion this close to Poisson's is taken for noise.
_SIZES = 20  # Equally likely batch sizes, mixed from two neighbouring ones.


def drawable(arrival: Arrival) -> Arrival:
    """The stream itself or, if it has an `idc`, a batch MMPP or a renewal stream fitted to that curve."""
    if arrival.idc is None:
        return arrival
    t, value = np.array(arrival.idc.t), np.array(arrival.idc.value)
    plain = Arrival(station=arrival.station, rate=arrival.rate, profile=arrival.profile)
    update: dict[str, object] = {"job_class": arrival.job_class}
    if value.max() <= 1 + _SLIGHT or value[-1] < 1 - _SLIGHT:
        # A renewal stream's dispersion tends to its SCV. The curve's far end is noisy, hence the median.
        update["scv"] = float(np.median(value[-max(1, len(value) // 5) :]))
        return plain.model_copy(update=update)
    floor, rise, scale = _fit(t, value)
    sizes = _batch_sizes(floor)
    update["batch"] = sizes
    if rise > _SLIGHT:
        mean_size = float(np.mean(sizes or 1))
        update["mmpp"] = _two_states(arrival.rate / mean_size, rise / mean_size, scale, 1 if sizes else arrival.scv)
    return plain.model_copy(update=update)


def _fit(t: Floats, value: Floats) -> tuple[float, float, float]:
    """The floor, rise and time scale s of I(t) = floor + rise (1 - (1 - exp(-t/s)) s/t), a batch MMPP's IDC."""
    weight = 1 / np.maximum(value, 1)
    best = (math.inf, 1.0, 0.0, 1.0)
    for scale in np.geomspace(t[0], t[-1], 120):
        shape = 1 + np.expm1(-t / scale) * scale / t
        floor = np.linalg.lstsq(np.column_stack([weight, shape * weight]), value * weight)[0][0]
        floor = float(np.clip(floor, 1, max(1, value[0])))
        rise = max(0.0, float((shape * weight**2) @ (value - floor) / ((shape * weight) @ (shape * weight))))
        best = min(best, (float(np.sum(((floor + rise * shape - value) * weight) ** 2)), floor, rise, float(scale)))
    return best[1:]


def _batch_sizes(dispersion: float) -> tuple[int, ...]:
    """Sizes whose mean square over their mean is nearest to `dispersion`; none for single arrivals."""
    if dispersion < 1 + 2 * _SLIGHT:
        return ()
    small = int(dispersion)
    mixes = [(small,) * (_SIZES - large) + (small + 1,) * large for large in range(_SIZES + 1)]
    return min(mixes, key=lambda sizes: abs(sum(size**2 for size in sizes) / sum(sizes) - dispersion))


def _two_states(rate: float, rise: float, scale: float, scv: float) -> Mmpp:
    """The curve fixes the variance of the rate and its time scale, but not how tall and how rare the bursts are.

    The intervals' SCV, 1 + 2 variance / (high low + rate / scale), settles that, up to the skewness of a gamma.
    """
    variance = rise * rate / (2 * scale)
    product = rate**2 + variance
    if scv > 1:
        product = float(np.clip(2 * variance / (scv - 1) - rate / scale, 0, product))
    middle = (variance + rate**2 + product) / (2 * rate)
    high = middle + math.sqrt(middle**2 - product)
    low = product / high
    share_high = (rate - low) / (high - low)
    return Mmpp(rates=(high, low), switch_rates=((1 - share_high) / scale, share_high / scale))
