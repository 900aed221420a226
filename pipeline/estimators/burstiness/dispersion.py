"""How bursty a stream of events is at each time scale: its IDC, IDW, IDI and variability function, from a log."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.units import NS
from ...model import arrivals as model
from ...results.metrics import Curve
from . import windows as sums
from .variability_function import UTILIZATIONS, total_waits, variability_function
from .windows import BATCHES, SlidingSums, sliding_sums

_FEWEST_EVENTS = 30
_FEWEST_WINDOWS = 25  # Side by side. With this many, an index is still uncertain by a quarter.
_FINEST = 0.03  # The narrowest bin, at most, against the median interval.
_STUDENT = 2.093  # For 95%, with one degree of freedom less than there are batches.
_NOTICEABLE = 0.02  # Events to a tick, above which the clock's rounding shows in the intervals.
_DIGITS = 5

# From a table's sums, and the share of the observed time that a window takes, to an index.
_Index = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Dispersion:
    """A summary of some stretches of one stream. Summaries of different stretches add up."""

    local: bool = False  # Each stretch is compared with its own mean rate.
    arrivals: SlidingSums = field(default_factory=SlidingSums)
    services: SlidingSums = field(default_factory=SlidingSums)
    interarrivals: SlidingSums = field(default_factory=SlidingSums)
    sizes: Floats = field(default_factory=lambda: np.zeros(3))  # Service times: their count, sum and sum of squares.
    waits: Floats = field(default_factory=lambda: np.zeros(len(UTILIZATIONS)))  # In the test queues.
    jobs: int = 0  # That went through the test queues.

    def __add__(self, other: "Dispersion") -> "Dispersion":
        return Dispersion(
            self.local or other.local,
            self.arrivals + other.arrivals,
            self.services + other.services,
            self.interarrivals + other.interarrivals,
            self.sizes + other.sizes,
            self.waits + other.waits,
            self.jobs + other.jobs,
        )

    def idc(self, *, sampled: float = 1) -> Curve:
        """The index of dispersion for counts. `sampled` is the share of the events that the log kept at random."""
        return _unthinned(_curve(self.arrivals, NS, partial(_variance, local=self.local)), sampled, 1)

    def idw(self, *, sampled: float = 1) -> Curve:
        """The index of dispersion for work (Whitt and You 2022, eq. 3)."""
        count, total, squares = self.sizes.tolist()
        if total <= 0:
            return Curve()
        mean, alone = total / count, squares * count / total**2

        def index(table: Floats, share: Floats) -> Floats:
            # What each job adds by its own size is known from all the jobs. Only the rest is left to the windows.
            own = table[..., sums.SIZES_SQUARED] / table[..., sums.COUNT]
            return np.asarray(alone + (_variance(table, share, local=self.local, work=True) - own) / mean**2)

        return _unthinned(_curve(self.arrivals, NS, index), sampled, alone)

    def service_idc(self) -> Curve:
        """The IDC of one server that is never idle, and serves the jobs in their order of arrival."""
        return _curve(self.services, NS, partial(_variance, local=False))

    def idi(self, *, sampled: float = 1) -> Curve:
        """The index of dispersion for intervals (Whitt 1995, eq. 29). `t` counts intervals."""
        curve = _curve(self.interarrivals, sampled, partial(_variance, local=True, work=True))
        return _unthinned(curve, sampled, 1)

    def variability(self) -> Curve:
        """Whitt's (1995) variability function. `t` is the utilisation of a test queue."""
        return variability_function(self.waits, self.jobs)

    def stream_curves(self, *, sampled: float = 1) -> dict[str, model.Curve]:
        """The keys of a model's `Arrival` that this log can fill. A sample cannot be run through a test queue."""
        curves = {name: getattr(self, name)(sampled=sampled) for name in ("idc", "idw", "idi")}
        if sampled == 1:
            curves["variability"] = self.variability()
        return {name: kept for name, curve in curves.items() if (kept := for_model(curve))}


def for_model(curve: Curve) -> model.Curve | None:
    """A measured curve as a model keeps it; None if the log was too short to give one."""
    values = tuple(float(f"{value:.{_DIGITS}g}") for value in curve.value)
    return model.Curve(t=curve.t, value=values) if curve.t else None


def measure_dispersion(
    times: Ints,
    services: Ints | None = None,
    intervals: Sequence[tuple[int, int]] | Ints | None = None,
    resolution_ns: int = 1,
    *,
    longest_ns: int | None = None,
    counts_only: bool = False,
) -> Dispersion:
    """Summarise events, arrivals or departures, at the sorted `times`. All times are in nanoseconds.

    `services` go with the times, and are negative where unknown. `intervals` are the sorted, separate (start, end)
    pairs of time observed, by default from the first event to the last. With `longest_ns`, time is cut at its
    multiples and each stretch has its own mean rate: slower change is a load profile, and no dispersion.
    `counts_only` measures the IDC alone, in a third of the time.
    """
    empty = Dispersion(local=longest_ns is not None)
    tick = max(int(resolution_ns), 1)
    if len(times) < 2:
        return empty
    times = np.ascontiguousarray(times, dtype=np.int64)
    stretches = np.array([(times[0], times[-1] + tick)] if intervals is None else intervals, dtype=np.int64).reshape(
        -1, 2
    )
    stretches = _cut(stretches, times, longest_ns) if longest_ns else stretches
    stretches = stretches[stretches[:, 1] > stretches[:, 0]]
    places = np.searchsorted(times, stretches)
    if not (held := int(np.diff(places).sum())):
        return empty
    sizes, summary = None, empty
    if services is not None and not counts_only:
        if held < len(times):
            services = np.where(_within(places, len(times)), services, -1)
        sizes, summary = _measure_services(services, tick, summary)
    summary = replace(summary, arrivals=sliding_sums(times, sizes, stretches, tick=tick, finest=_finest(times, tick)))
    return summary if counts_only else _measure_intervals(times, places, tick, summary)


def _within(places: Ints, events: int) -> np.ndarray:
    steps = np.bincount(places[:, 0], minlength=events + 1) - np.bincount(places[:, 1], minlength=events + 1)
    return np.asarray(steps.cumsum()[:-1] > 0)


def _cut(intervals: Ints, times: Ints, longest: int) -> Ints:
    """The intervals, cut at multiples of `longest`. Stretches without events say nothing, and may be left whole."""
    first, last = times[0] // longest, times[-1] // longest
    used = np.arange(first, last + 1) if last - first < len(times) // 16 else np.unique(times // longest)
    cuts = np.unique(np.concatenate([intervals.ravel(), used * longest, (used + 1) * longest]))
    pieces = np.column_stack([cuts[:-1], cuts[1:]])
    observed = np.searchsorted(intervals.ravel(), cuts[:-1], side="right") % 2 == 1
    return np.asarray(pieces[observed & (np.diff(np.searchsorted(times, cuts)) > 0)])


def _finest(times: Ints, tick: int) -> int:
    stride = 1 + len(times) // 1000
    gaps = times[1::stride] - times[:-1:stride]
    typical = float(np.median(gaps[gaps > 0])) if gaps.any() else tick
    return tick * int(10 ** max(math.floor(math.log10(_FINEST * typical / tick)), 0))


def _measure_services(services: Ints, tick: int, summary: Dispersion) -> tuple[Floats | None, Dispersion]:
    """Also returns each job's work in seconds, the mean standing in for those unknown."""
    complete = services.min() >= 0
    known = services if complete else services[services >= 0]
    seconds = known / NS
    if len(known) < 2 or not (total := float(seconds.sum())):
        return None, summary
    sizes = seconds if complete else np.where(services >= 0, services / NS, total / len(known))
    busy = SlidingSums()
    if total * NS < 2**62:  # 146 years of work.
        ends = np.cumsum(known, dtype=np.int64)
        busy = sliding_sums(ends, None, np.array([[0, ends[-1]]]), tick=tick, finest=_finest(ends, tick))
    moments = np.array([len(known), total, np.einsum("i,i", seconds, seconds)])
    return sizes, replace(summary, services=busy, sizes=moments)


def _measure_intervals(times: Ints, places: Ints, tick: int, summary: Dispersion) -> Dispersion:
    if tick > 1 and tick * len(times) > _NOTICEABLE * float(times[-1] - times[0]):
        # Rounding makes batches of events that were apart, so each is put back somewhere in its tick.
        times = np.sort(times + np.random.default_rng(0).integers(0, tick, len(times)))
    runs = [np.diff(times[first:last]) for first, last in places.tolist() if last - first > 2]
    runs = [run for run in runs if run.any()]
    if not runs:
        return summary
    if summary.local:
        interarrivals = np.concatenate([run / run.mean() for run in runs])
    else:
        interarrivals = np.concatenate(runs, dtype=float)
        interarrivals /= interarrivals.mean()
    ends = np.cumsum([len(run) for run in runs]) if summary.local else np.array([len(interarrivals)])
    stretches = np.column_stack([np.append(0, ends[:-1]), ends])
    # The IDI is the dispersion of work for a stream of one job a tick, whose sizes are the intervals.
    spread = sliding_sums(np.arange(len(interarrivals)), interarrivals, stretches, tick=1, finest=1)
    return replace(
        summary, interarrivals=spread, waits=total_waits(interarrivals, UTILIZATIONS), jobs=len(interarrivals)
    )


def _variance(table: Floats, share: Floats, *, local: bool, work: bool = False) -> Floats:
    """The variance of a window's count or work, over its mean count, with what estimating the mean hides."""
    total, squared, fitted = (
        (sums.WORK, sums.WORK_SQUARED, sums.WORK_FITTED)
        if work
        else (sums.COUNT, sums.COUNT_SQUARED, sums.COUNT_FITTED)
    )
    if local:
        return (table[..., squared] - table[..., fitted]) / (table[..., sums.COUNT] - table[..., sums.COUNT_LOST])
    explained = table[..., total] ** 2 / table[..., sums.WINDOWS]
    return (table[..., squared] - explained) / (table[..., sums.COUNT] * (1 - share))


def _curve(windows: SlidingSums, unit: float, index: _Index) -> Curve:
    """The index wherever enough windows fit, with a 95% band from leaving out one batch at a time."""
    lengths = [
        length
        for length, table in sorted(windows.tables.items())
        if (observed := windows.observed[length]) >= _FEWEST_WINDOWS * length
        # A scale that only some stretches have would describe those alone.
        and observed >= max(windows.observed.values()) / 2
        and table[:, sums.COUNT].sum() / table[:, sums.WINDOWS].sum() * observed / length >= _FEWEST_EVENTS
    ]
    if not lengths:
        return Curve()
    tables = np.array([windows.tables[length] for length in lengths])
    share = np.array([length / windows.observed[length] for length in lengths])
    whole = tables.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):  # One batch may hold every event.
        value = np.maximum(index(whole, share), 0)
        others = np.nan_to_num(index(whole[:, None] - tables, share[:, None]), nan=0, posinf=0, neginf=0)
    # Batches not much longer than a window overlap, and so agree too well. Normal counts give a floor for that.
    floor = np.where(share * BATCHES > 0.1, np.sqrt(4 / 3 * share), 0)
    error = np.maximum(np.sqrt((BATCHES - 1) * others.var(axis=1)) / np.maximum(value, 1e-12), floor)
    margin = np.exp(np.minimum(_STUDENT * error, 5))
    columns = np.array(lengths) / unit, value, value / margin, value * margin
    return Curve(**dict(zip(Curve.model_fields, (tuple(each.tolist()) for each in columns), strict=True)))


def _unthinned(curve: Curve, sampled: float, level: float) -> Curve:
    """Random sampling draws an index towards Poisson's `level` (Whitt and You 2022, eq. 24). This undoes it."""
    if sampled == 1:
        return curve
    undone = {
        name: tuple(max(level + (value - level) / sampled, 0) for value in getattr(curve, name))
        for name in ("value", "low", "high")
    }
    return curve.model_copy(update=undone)
