"""CPU demand by the utilisation law: in each window, use is the background plus each class's rate times its demand.

The regression is that of Rolia and Vetland (1995).
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.units import NS
from ...visits.usage import Usage

Z = 1.645  # Standard errors, for intervals that hold nine times in ten.
# Judgements.
_APART = 2.5  # Standard errors between two classes' demands.
_TELLS = 0.15  # The relative error of the mean demand up to which the background is told apart from it.
_WINDOWS_PER_DEMAND = 5
_AS_GOOD = 1.5  # Times the least misfit.
_MOST_GROUPS = 16
_FEWEST_WINDOWS, _MOST_WINDOWS = 24, 2000
_SCRAPES = (15, 30, 60)  # Seconds. A range query repeats the last scrape, which may be this old.
_RATE_WINDOWS = (10, 15, 20, 30, 60, 120, 300, 600, 900)

Counts = Callable[[Ints], Floats]  # By time and class: the visits so far.
Observed = Callable[[Ints, Ints], Bools]  # Whether the log covers each of these stretches.


@dataclass(frozen=True)
class Demands:
    seconds: Floats  # Of CPU for one visit, by class.
    errors: Floats  # Their standard errors.
    groups: tuple[tuple[int, ...], ...]  # The classes that share one estimate.
    mean: float
    mean_error: float
    background: float  # Cores.
    background_error: float | None  # None where the load varies too little to tell, and it is taken to be 0.
    explained: float  # The share of the variance of the use.
    windows: int


def estimate(usage: Usage, counts: Counts, observed: Observed) -> Demands | None:
    """None where no window of the use lies within the log."""
    if not (windows := _windows(usage, counts, observed)):
        return None
    rates, use = windows
    mix = rates.sum(axis=0) / rates.sum()
    groups = _first_groups(mix, min(_MOST_GROUPS, len(use) // _WINDOWS_PER_DEMAND))
    whole, spread = _solved(rates, use, [tuple(range(len(mix)))], idle=True)
    idle = bool(len(use) >= _WINDOWS_PER_DEMAND and whole[0] > 0)
    doubt = 0.0
    while True:
        values, spread = _solved(rates, use, groups, idle=idle)
        pairs = combinations(range(len(groups)), 2)
        apart = {(a, b): abs(values[a] - values[b]) / _error(spread, {a: 1, b: -1}) for a, b in pairs}
        shares = {place: float(mix[list(group)].sum()) for place, group in enumerate(groups)}
        mean = sum(values[place] * share for place, share in shares.items())
        if apart and min(apart.values()) < _APART:
            a, b = min(apart, key=apart.__getitem__)
            groups = [groups[a] + groups[b], *(each for place, each in enumerate(groups) if place not in (a, b))]
        elif idle and not _error(spread, shares) < _TELLS * mean:
            idle, doubt = False, min(_error(spread, shares), mean)
        else:
            break
    place = np.empty(len(mix), np.int64)
    for number, group in enumerate(groups):
        place[list(group)] = number
    errors, background = np.sqrt(np.diag(spread).clip(0)), float(values[-1]) * idle
    misfit = (use - background - rates @ values[place]).var()
    return Demands(
        values[place], errors[place], tuple(groups), float(mean), max(doubt, _error(spread, shares)),
        background, float(errors[-1]) if idle else None, float(1 - misfit / use.var()) if use.var() else 0.0, len(use),
    )  # fmt: skip


def _windows(usage: Usage, counts: Counts, observed: Observed) -> tuple[Floats, Floats] | None:
    """Each class's rate and the use. Short windows tell more, unless they blur the work across their edges."""
    inside = np.flatnonzero(observed(usage.times, usage.times))
    least, best = max(1, len(inside) // _MOST_WINDOWS), []
    longer = [least * each for each in (2, 4, 8) if usage.counter and len(inside) >= least * each * _FEWEST_WINDOWS]
    for stride in (least, *longer):
        kept = np.arange(max(0, inside[0] - 1) if len(inside) else 0, len(usage.times), stride)
        if fits := [each for each in _alignments(usage, kept, counts, observed) if each[0].any()]:
            most = max(len(use) for _, use in fits)
            best.append(min((each for each in fits if 2 * len(each[1]) >= most), key=lambda each: _unexplained(*each)))
    misfits = [_unexplained(*each) for each in best]
    return next((each for each, misfit in zip(best, misfits, strict=True) if misfit <= _AS_GOOD * min(misfits)), None)


def _alignments(usage: Usage, kept: Ints, counts: Counts, observed: Observed) -> list[tuple[Floats, Floats]]:
    """The rates and the use at these samples, under each delay or averaging that the metrics may have had."""
    times, step = usage.times, float(np.median(np.diff(usage.times)))
    lags = {0, step / 2, step, *(each * NS / 2 for each in _SCRAPES)}
    if usage.counter:
        use = np.diff(usage.values[kept]) * NS / np.diff(times[kept])
        spans = [(times[kept[:-1]] - round(lag), times[kept[1:]] - round(lag)) for lag in sorted(lags)]
    else:
        ends, use = times[kept], usage.values[kept]
        widths = sorted({step, 2 * step, 3 * step, 4 * step, *(each * NS for each in _RATE_WINDOWS)})
        # Some stores stamp a period with its beginning.
        shapes = [*((lag, width) for width in widths for lag in sorted(lags) if 2 * lag <= width), (-step, step)]
        spans = [(ends - round(lag + width), ends - round(lag)) for lag, width in shapes]
    found = []
    for since, until in spans:
        whole = observed(since, until)
        since, until = since[whole], until[whole]
        found.append(((counts(until) - counts(since)) * NS / (until - since)[:, None], use[whole]))
    return found


def _unexplained(rates: Floats, use: Floats) -> float:
    """By the busiest classes, as a share of the variance of the use."""
    if len(use) < _WINDOWS_PER_DEMAND or not use.var():
        return 1.0
    groups = _first_groups(rates.sum(axis=0), min(4, len(use) // _WINDOWS_PER_DEMAND))
    design = _design(rates, groups, idle=True)
    return float((use - design @ _solved(rates, use, groups, idle=True)[0]).var() / use.var())


def _first_groups(mix: Floats, most: int) -> list[tuple[int, ...]]:
    """The busiest classes apart, and the rest together."""
    order = np.argsort(-mix, kind="stable").tolist()
    apart = max(0, min(most, int(np.count_nonzero(mix))) - 1)
    return [*((each,) for each in order[:apart]), tuple(order[apart:])]


def _design(rates: Floats, groups: list[tuple[int, ...]], *, idle: bool) -> Floats:
    columns = [rates[:, list(group)].sum(axis=1) for group in groups]
    return np.column_stack([*columns, np.ones(len(rates))] if idle else columns)


def _solved(rates: Floats, use: Floats, groups: list[tuple[int, ...]], *, idle: bool) -> tuple[Floats, Floats]:
    """Each group's demand and then any background, by non-negative least squares, with their covariance."""
    from scipy.optimize import nnls

    design = _design(rates, groups, idle=idle)
    scale = np.linalg.norm(design, axis=0).clip(1e-300)
    values = nnls(design / scale, use)[0] / scale
    residual = use - design @ values
    squares = max(float(residual @ residual), 1e-12 * float(use @ use), 1e-300)
    alike = float(np.clip(residual[1:] @ residual[:-1] / squares, 0, 0.95))  # Neighbouring windows share their errors.
    variance = squares / max(len(use) - len(values), 1) * (1 + alike) / (1 - alike)
    normal = (design / scale).T @ (design / scale) + 1e-14 * np.eye(len(scale))
    return values, variance * np.linalg.inv(normal) / np.outer(scale, scale)


def _error(covariance: Floats, weights: dict[int, float]) -> float:
    vector = np.zeros(len(covariance))
    vector[list(weights)] = list(weights.values())
    return float(np.sqrt(max(float(vector @ covariance @ vector), 1e-300)))
