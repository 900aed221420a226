"""The windows within which load is grown: long against the queues' memory, and short against the load profile."""

import math
from copy import copy
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from ...core import timetable
from ...core.arrays import Floats, Ints
from ...core.compiled import compiled_in_place
from ...core.units import DAY, HOUR, NS, WEEK
from ...model.chains import offered_work
from ...model.network import Model
from ...model.station import Station
from ..clock import Clock, Pace, stepping

_SHORT = HOUR // 2 * NS  # Swings quicker than this are bursts, and slower ones may be the profile.
_MEMORIES = 10  # To a window, where the profile allows.
_BUSY = 0.9  # The utilisation at which memory is reckoned. It is fixed so that all loads share their windows.
_SILENT_INTERVALS = 12  # Poisson traffic pauses this long once in 160,000 times.
_FEWEST_WEEKS = 1.9
_STANDS_OUT = 6  # Times the power of noise, which a harmonic of Poisson traffic has once in 400 times.
_QUIETEST = 0.02  # Of the mean rate.


@dataclass(frozen=True)
class Windows:
    """Window w has the jobs first[w] to first[w + 1], and runs from the clock's reading start[w] for length[w]."""

    first: Ints
    start: Floats
    length: Floats


class Windowing:
    """Cuts a log into windows as it comes, on a clock that stands still in gaps and closed hours.

    `sample` has the arrival times of its first jobs, which are all of them if it is `whole`.
    """

    def __init__(self, sample: Ints, model: Model, intervals: Ints | None, *, whole: bool, stretch: float = 1) -> None:
        stations = model.stations.values()
        # The load may grow until a station is busy, and the windows are then played that much faster.
        utilization = np.clip(max(offered_work(model) / [each.capacity for each in stations]), 1e-3, _BUSY)
        wanted = _MEMORIES * NS * max(map(_memory, stations)) * _BUSY / utilization * stretch
        schedules = tuple(tuple(each.schedule.items()) for each in stations if each.schedule)
        observed = np.asarray(() if intervals is None else intervals, np.int64).tobytes()
        self._schedules, clock, self._length, self._silence = _chosen(
            sample.astype(np.int64, copy=False).tobytes(), observed, schedules, model.timezone, float(wanted), whole
        )
        self.clock = copy(clock)  # It goes on from the sample, and the original stays as it is.
        self._start = 0.0

    def cut(self, times: Ints, readings: Floats, *, last: bool) -> Windows:
        """The next windows that are certain, given the jobs that no window has taken yet."""
        since = int(self.clock.when(np.array([self._start]))[0])
        changes = [np.empty(0, np.int64)]
        for schedule in self._schedules:
            moments, servers = schedule(since, max(since, int(times[-1])) + 1)
            changes.append(moments[1:][np.diff(servers) != 0])
        shifts = np.append(self.clock.read(np.unique(np.concatenate(changes))), np.inf)
        first, start, length = np.zeros(len(times) + 1, np.int64), np.empty(len(times)), np.empty(len(times))
        count, self._start = _cut(
            readings, shifts, self._start, self._length, self._silence, last, first, start, length
        )
        return Windows(first[: count + 1], start[:count], length[:count])


@lru_cache(maxsize=8)  # Every load that is tried on a log has the same windows.
def _chosen(
    sample: bytes, observed: bytes, timetables: tuple[tuple[tuple[str, float], ...], ...], zone: str, wanted: float,
    whole: bool,
) -> tuple[list[Pace], Clock, float, float]:  # fmt: skip
    """The schedules, the clock, the length of a window, and the silence that ends one."""
    arrivals = np.frombuffer(sample, np.int64)
    epochs = arrivals[np.append(True, arrivals[1:] != arrivals[:-1])]
    schedules = [stepping(dict(table), zone) for table in timetables]
    paces = [_observed(np.frombuffer(observed, np.int64))]
    for schedule in schedules:
        paces.append(_with_staff(epochs, schedule, paces))
    if wanted > _SHORT:
        paces += _usual_hours(epochs, paces, zone, whole=whole)
    clock = Clock(int(epochs[0]), _product(paces))
    readings = clock.read(epochs)
    pause = _SILENT_INTERVALS * _usual_interval(readings)
    # A window is held in memory, so it is never longer than the sample.
    length = _length(readings, wanted, readings[-1] / (4 if whole else 1), max(pause, _SHORT))
    return schedules, clock, length, max(pause, min(length / 2, _SHORT))


def _memory(station: Station) -> float:
    """Seconds for a busy queue to forget its state: the relaxation time of its Brownian approximation."""
    if station.capacity == math.inf:
        return 0.0
    service = station.service.mean
    memory = service * (1 + station.service.scv) * max(1.0, 1 / (station.capacity * (1 - _BUSY) ** 2))
    return min(memory, service + station.patience.mean) if station.patience else memory


def _usual_interval(readings: Floats) -> float:
    """The mean interval, with long silences left out."""
    interarrivals = np.diff(readings)
    if not interarrivals.any():
        return 0.0
    return float(interarrivals[interarrivals <= max(_SHORT, _SILENT_INTERVALS * interarrivals.mean())].mean())


def _length(readings: Floats, wanted: float, longest: float, silence: float) -> float:
    """Start short, and double while the queues call for it and the traffic stays level within a window."""
    interarrivals = np.diff(readings)
    active = np.cumsum(interarrivals[interarrivals <= silence])
    length = max(1.0, min(_SHORT, longest / 2))
    if len(active) < 2:
        return length
    level = 2 * max(1.0, _allan_factor(active, length / 2))
    while length < wanted and 2 * length <= longest and _allan_factor(active, length) <= level:
        length *= 2
    return length


def _allan_factor(readings: Floats, width: float) -> float:
    """How much the counts in neighbouring bins differ: 1 for Poisson traffic, and rising fast under a profile."""
    bins, counts = np.unique(readings[readings < readings[-1] // width * width] // width, return_counts=True)
    if len(bins) < 2:
        return math.inf
    neighbours = (counts[1:] * counts[:-1])[np.diff(bins) == 1].sum()
    squared_steps = 2 * (counts @ counts - neighbours) - counts[0] ** 2 - counts[-1] ** 2
    return float(squared_steps / (2 * (counts.sum() - (counts[0] + counts[-1]) / 2)))


def _observed(bounds: Ints) -> Pace:
    edges = bounds[1:-1]

    def pace(start: int, end: int) -> tuple[Ints, Floats]:
        times = np.append(start, edges[(edges > start) & (edges < end)])
        return times, np.where(np.searchsorted(edges, times, side="right") % 2, 0.0, 1.0)

    return pace


def _counted(epochs: Ints, table: Pace, others: list[Pace], size: int) -> tuple[Floats, Floats]:
    """For each of a table's whole values: the arrivals while it held, and how long it did by the other paces."""
    start, end = int(epochs[0]), int(epochs[-1]) + 1
    times, values = table(start, end)
    edges, codes = np.append(times, end), values.astype(np.int64)
    counts = np.bincount(codes, np.diff(np.searchsorted(epochs, edges)), size)
    watched = np.bincount(codes, np.diff(Clock(start, _product(others)).read(edges)), size)
    return counts.astype(np.float64), watched.astype(np.float64)


def _with_staff(epochs: Ints, schedule: Pace, others: list[Pace]) -> Pace:
    """The traffic at each number of servers, since shifts tend to follow it. Closed hours without jobs get none."""
    counts, watched = _counted(epochs, schedule, others, 1)
    seen = watched > 0
    expected = watched[seen] * counts.sum() / watched.sum()
    rates = np.ones(len(counts) + 1)  # The last is for more servers than the sample saw.
    if np.sum((counts[seen] - expected) ** 2 / expected) > seen.sum() + 4 * math.sqrt(2 * seen.sum()):
        rates[:-1][seen] = (counts[seen] + 1) / (expected + 1)
    if seen[0] and not counts[0]:
        rates[0] = 0

    def pace(start: int, end: int) -> tuple[Ints, Floats]:
        times, servers = schedule(start, end)
        return times, rates.take(servers.astype(np.int64), mode="clip")

    return pace


def _usual_hours(epochs: Ints, others: list[Pace], zone: str, *, whole: bool) -> list[Pace]:
    """The sample's own week or day, hour by hour, unless it is level.

    On a clock that keeps this pace, windows can be longer than the rise and fall of a day, and still keep it.
    Only harmonics that stand out from Poisson noise count, or chance would be grown as if it were profile.
    """
    period = WEEK if epochs[-1] - epochs[0] > _FEWEST_WEEKS * WEEK * NS else DAY
    keys = [timetable.clock_key(period, seconds) for seconds in range(0, period, HOUR)]
    counts, watched = _counted(epochs, stepping({key: hour for hour, key in enumerate(keys)}, zone), others, len(keys))
    seen = np.flatnonzero(watched > watched.max() / 10)
    if len(seen) < 2:
        return []
    expected = watched[seen] * counts.sum() / watched.sum()
    harmonics = np.fft.rfft(np.interp(np.arange(len(keys)), seen, counts[seen] / expected, period=len(keys)))
    harmonics[1:][np.abs(harmonics[1:]) ** 2 < _STANDS_OUT * len(keys) * np.mean(1 / expected)] = 0
    if not harmonics[1:].any():
        return []
    rates = np.maximum(np.fft.irfft(harmonics), _QUIETEST)
    if whole:  # Otherwise later jobs may come at any hour.
        rates[counts == 0] = 0
    return [stepping(dict(zip(keys, rates.tolist(), strict=True)), zone)]


def _product(paces: list[Pace]) -> Pace:
    def pace(start: int, end: int) -> tuple[Ints, Floats]:
        tables = [each(start, end) for each in paces]
        times = np.unique(np.concatenate([own for own, _ in tables]))
        return times, reduce(np.multiply, (v[np.searchsorted(own, times, side="right") - 1] for own, v in tables))

    return pace


@compiled_in_place
def _cut(
    readings: Floats,
    shifts: Floats,
    begin: float,
    length: float,
    silence: float,
    last: bool,
    first: Ints,
    start: Floats,
    lengths: Floats,
) -> tuple[int, float]:
    """A window lasts from half to one and a half `length`, so as to end at a shift, and always ends at a silence.

    Returns the number of windows that have jobs, and where the next begins.
    """
    count = low = shift = 0
    while low < len(readings):
        high = low + 1
        while high < len(readings) and readings[high - 1] < begin + 1.5 * length:
            if readings[high] - readings[high - 1] > silence:
                break
            high += 1
        ends = readings[high - 1] < begin + 1.5 * length  # At a silence, or with the jobs at hand.
        if ends and high == len(readings) and not last:
            break
        while shifts[shift] < begin + length / 2:
            shift += 1
        end = shifts[shift] if shifts[shift] < min(begin + 1.5 * length, readings[high - 1]) else begin + length
        following = end
        if ends and end != shifts[shift]:
            end, following = readings[high - 1], readings[min(high, len(readings) - 1)]
        else:
            while high > low and readings[high - 1] >= end:
                high -= 1
        if high > low:
            first[count + 1], start[count], lengths[count] = high, begin, end - begin
            count += 1
        low, begin = high, following
    return count, begin
