"""The index of dispersion for counts (IDC) of a model's processes: Var A(t) / E A(t), in the steady state."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..core.arrays import Floats
from ..core.distributions import Distribution, Shape, erlang_mix
from .arrivals import Arrival, Curve, Mmpp

_TABLE = np.geomspace(1e-3, 1e5, 97)  # Window lengths, in mean intervals, at which transforms are inverted.
_MOST_ATOMS = 48
# Abate and Whitt's Euler algorithm: an alternating series, whose last terms are averaged binomially.
_SHIFT, _TERMS, _AVERAGED = 18.4, 14, 9
_ARGUMENTS = _SHIFT / 2 + 1j * math.pi * np.arange(_TERMS + _AVERAGED + 1)
_TAPER = np.cumsum([math.comb(_AVERAGED, k) / 2**_AVERAGED for k in range(_AVERAGED + 1)])[::-1]
_SIGNS = np.concatenate([[0.5], np.ones(_TERMS - 1), _TAPER]) * (-1.0) ** np.arange(len(_ARGUMENTS))


def read_curve(curve: Curve, t: Floats) -> Floats:
    """A given curve, joined up on a logarithmic scale."""
    return np.asarray(np.interp(np.log(np.maximum(t, curve.t[0])), np.log(curve.t), curve.value))


def arrival_idc(arrival: Arrival, t: Floats) -> Floats:
    """The IDC of a stream over windows of `t` seconds."""
    if arrival.idc:
        return read_curve(arrival.idc, t)
    batches = t * arrival.rate / arrival.mean_batch
    if arrival.mmpp:
        idc = _mmpp_idc(arrival.mmpp, batches / arrival.mmpp.mean_rate)
    elif arrival.cycle:
        idc = _cycle_idc(np.array(arrival.cycle) / np.mean(arrival.cycle), batches)
    else:
        idc = renewal_idc(arrival.interval, batches)
    return _in_batches(arrival, idc)


def stream_scv(arrival: Arrival) -> float:
    """The one SCV that stands for a stream: that of its intervals, multiplied up by batches."""
    return float(_in_batches(arrival, np.array(_mmpp_scv(arrival.mmpp) if arrival.mmpp else arrival.scv)))


def _in_batches(arrival: Arrival, idc: Floats) -> Floats:
    return arrival.mean_batch * idc + float(np.var(arrival.batch)) / arrival.mean_batch if arrival.batch else idc


def renewal_idc(interval: Distribution, x: Floats) -> Floats:
    """The IDC of a renewal process, over windows of `x` mean intervals."""
    x = np.maximum(x, 1e-12)
    scv, shape = interval.scv, interval.form
    if scv < 1e-9:
        return np.asarray(x % 1 * (1 - x % 1) / x)
    if scv == 1 and shape not in ("lognormal", "empirical"):
        return np.ones_like(x)
    if shape == "hyperexponential":
        y = 2 * x / (scv + 1)
        return np.asarray(scv + (scv - 1) * np.expm1(-y) / y)
    table = _inverted(shape, scv, interval.values)
    inside = np.interp(np.log(x), np.log(_TABLE), table)
    # The IDC starts at 1, and nears the SCV as 1 / x.
    inside = (
        np.where(x < _TABLE[0], 1 + (inside - 1) * x / _TABLE[0], inside) if min(interval.values or [1]) else inside
    )
    return np.where(x > _TABLE[-1], scv + (inside - scv) * _TABLE[-1] / x, inside)


@lru_cache(maxsize=1024)
def _inverted(shape: Shape, scv: float, values: tuple[float, ...]) -> Floats:
    """Whitt and You (2022), eq. 8, at rate 1."""
    s = _ARGUMENTS / _TABLE[:, None]
    complement, missing_scv = _transform(shape, scv, values)
    transform = (2 / complement(s) - 1 - 2 / s) / s**2
    idc = math.exp(_SHIFT / 2) * (transform.real @ _SIGNS) / _TABLE**2
    return np.asarray(np.maximum(idc + missing_scv * _TABLE / (_TABLE + 10 * (1 + scv)), 0))


def _transform(shape: Shape, scv: float, values: tuple[float, ...]) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
    """1 less the Laplace transform of an interval of mean 1, and the part of the SCV which that form leaves out."""
    if shape == "gamma":
        return lambda s: -np.expm1(-_log1p(s * scv) / scv), 0
    if shape == "erlang":
        phases, fewer = erlang_mix(scv)
        rate = phases - fewer
        return lambda s: -np.expm1(_log1p(fewer * s / rate) - phases * _log1p(s / rate)), 0
    if shape == "lognormal":
        spread = math.sqrt(math.log1p(scv))
        normal = np.linspace(-4.5, 4.5 + 2 * spread, _MOST_ATOMS)
        atoms, weights = np.exp(spread * normal), np.exp(-(normal**2) / 2)
    else:  # Neighbouring values are pooled, fewer at a time towards the tail.
        starts = np.unique((len(values) * (1 - np.linspace(1, 0, _MOST_ATOMS, endpoint=False) ** 2)).astype(int))
        weights = np.diff(starts, append=len(values)).astype(float)
        atoms = np.add.reduceat(np.sort(values), starts) / weights
    weights = weights / weights.sum()
    atoms = atoms / (weights @ atoms)
    return lambda s: -np.expm1(-s[..., None] * atoms) @ weights, scv - float(weights @ atoms**2 - 1)


def _log1p(z: np.ndarray) -> np.ndarray:
    """NumPy's own loses the real part of a small complex argument."""
    return np.asarray(np.log1p(2 * z.real + np.abs(z) ** 2) / 2 + 1j * np.arctan2(z.imag, 1 + z.real))


def mmpp_phases(mmpp: Mmpp) -> tuple[Floats, Floats, Floats]:
    """The arrival rates, the generator and the share of time in each phase."""
    switch = np.array(mmpp.switch_rates)
    generator = np.roll(np.diag(switch), 1, axis=1) - np.diag(switch)
    return np.array(mmpp.rates), generator, 1 / switch / (1 / switch).sum()


def _mmpp_scv(mmpp: Mmpp) -> float:
    rates, generator, shares = mmpp_phases(mmpp)
    to_next = np.linalg.solve(np.diag(rates) - generator, np.ones(len(rates)))
    return float(2 * mmpp.mean_rate * shares @ to_next - 1)  # From the mean residual interval.


def _mmpp_idc(mmpp: Mmpp, t: Floats) -> Floats:
    """Poisson's 1, and the rate's autocovariance, a sum of exponentials, integrated twice."""
    rates, generator, shares = mmpp_phases(mmpp)
    swing = rates - mmpp.mean_rate
    decays, modes = np.linalg.eig(generator)
    sizes = (shares * swing) @ modes * np.linalg.solve(modes, swing)
    moving = np.arange(len(rates)) != np.abs(decays).argmin()
    y = -decays[moving] * t[..., None]
    small = np.abs(y) < 1e-5
    shape = np.where(small, 0.5 - y / 6, (y + np.expm1(-y)) / np.where(small, 1, y) ** 2)
    return np.asarray(1 + 2 * t * (shape @ sizes[moving]).real / mmpp.mean_rate)


def _cycle_idc(intervals: Floats, x: Floats) -> Floats:
    """From the pairs of arrivals that a window can hold. Whole cycles add no variance."""
    count = len(intervals)
    epochs = np.concatenate([[0], np.tile(intervals, 2).cumsum()])
    totals = np.concatenate([[0], epochs.cumsum()])
    x = np.maximum(x, 1e-6)
    rest, first = x % count, np.arange(count)
    ends = epochs[:count] + rest[..., None]
    last = np.maximum(np.searchsorted(epochs, ends), first + 1)
    overlap = ((last - first - 1) * ends - (totals[last] - totals[first + 1])).mean(axis=-1)
    return np.asarray(np.maximum(rest + 2 * overlap - rest**2, 0) / x)
