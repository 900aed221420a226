"""One distribution from those of many windows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints
from ...results.metrics import UNKNOWN, Stat

# Atoms are evenly spaced in -log(1 - p), where an exponential tail is a straight line.
_EDGES = np.append(np.linspace(0, 1, 16, endpoint=False), np.linspace(1, 9, 49))
_DEPTHS = (_EDGES[1:] + _EDGES[:-1]) / 2
_MASSES = -np.diff(np.exp(-_EDGES))
_SHIFTS_PER_DOUBLING = 12


@dataclass(frozen=True)
class Atoms:
    times: Floats  # Rising.
    shares: Floats  # The share at or below each.

    def quantile(self, share: float) -> float:
        return float(np.interp(share, self.shares, self.times))

    def share_within(self, time: float) -> float:
        above = int(np.searchsorted(self.times, time, side="right"))
        if above in (0, len(self.times)):
            return float(above > 0)
        return float(np.interp(time, self.times[above - 1 : above + 1], self.shares[above - 1 : above + 1]))


def _atoms(stat: Stat, positive: float | None) -> Floats:
    """A window's quantile function, drawn through its listed percentiles."""
    known = [(share, time) for share, time in ((0.5, stat.p50), (0.95, stat.p95), (0.99, stat.p99)) if time]
    if positive is not None and not known:  # So few wait that no listed percentile shows it.
        return np.asarray(
            np.maximum(_DEPTHS + np.log(max(positive, 1e-12)), 0) * (stat.mean or 0) / max(positive, 1e-12)
        )
    lowest = stat.law.quantile(0.02) if positive is None else 0.0
    knots = [(0.02 if positive is None else min(1 - positive, known[0][0] - 1e-3), lowest), *known]
    depths, times = -np.log1p(-np.array([share for share, _ in knots])), np.array([time for _, time in knots])
    slope = (times[-1] - times[-2]) / (depths[-1] - depths[-2]) if len(knots) > 1 else 0
    return np.asarray(np.interp(_DEPTHS, depths, times) + slope * np.maximum(_DEPTHS - depths[-1], 0))


def mix(
    stats: Sequence[Stat], positive: Sequence[float | None], group: Ints, weight: Floats, extra: Floats, delay: float
) -> Stat:
    """Window k has the distribution stats[group[k]], with its mean moved by extra[k], after a constant `delay`.

    A backlog delays everyone alike, so it shifts the distribution; a queue that had no time to build shrinks it.
    `positive` is each stat's share above 0, for waits.
    """
    used = weight > 0
    group, weight, extra = group[used], weight[used], extra[used]
    present = np.unique(group).tolist()
    if not present or any(stats[each].mean is None for each in present):
        return UNKNOWN
    base = np.array([stat.mean or 0 for stat in stats])[group]
    means = np.maximum(base + extra, 0)
    mean = float(np.average(means, weights=weight)) + delay
    if any(stats[each].law is None for each in present):
        return Stat(mean=mean)

    step = np.round(_SHIFTS_PER_DOUBLING * np.log2((means + 1e-9) / (base + 1e-9))).astype(np.int64)
    _, first, unit = np.unique(step * len(stats) + group, return_index=True, return_inverse=True)
    mass = np.bincount(unit, weight)
    moved, unmoved = (np.bincount(unit, weight * means) / mass)[:, None], base[first, None]
    shapes = {each: _atoms(stats[each], positive[each]) for each in present}
    times = np.array([shapes[each] for each in group[first].tolist()])
    times = (
        np.where(moved > unmoved, times + moved - unmoved, times * moved / np.maximum(unmoved, 1e-300)).ravel() + delay
    )
    masses = np.outer(mass, _MASSES).ravel() / (mass.sum() * _MASSES.sum())
    order = np.argsort(times)
    first_moment = float(masses @ times)
    scv = float(masses @ times**2) / first_moment**2 - 1 if first_moment else None
    return Stat.of(mean, scv, Atoms(times[order], np.cumsum(masses[order]) - masses[order] / 2))
