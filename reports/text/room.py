"""What the first screen may say of the room to grow: whether jobs are lost already, and the limit that comes next."""

import math
from dataclasses import dataclass

from queuecast.pipeline.core.units import DAY
from queuecast.pipeline.core.wording import listed, number, percent
from queuecast.pipeline.results import lookup, notices
from queuecast.pipeline.results.decisions import TOLERABLE_LOSS, Limit, counted_losses
from queuecast.pipeline.results.document import Result

from . import phrases

_MOSTLY = 0.5
_NOTICEABLE = 0.001
_THIN = 1.2  # Less headroom than this is flagged,
_SOON = 90 * DAY  # as is a limit that growth reaches within this time.
_VAGUE = 1.8  # A range whose ends are this far apart is told in place of its figure.
_GROWN = 1.005


@dataclass(frozen=True)
class Losses:
    """The jobs that are not served well today."""

    words: str  # "13% of jobs give up waiting". Empty where there are hardly any.
    many: bool = False  # More than is tolerable,
    given_way: bool = False  # and for want of capacity, or too many for the cause to matter.


def losses(result: Result) -> Losses:
    """Failures and a cluster's cancellations are told, but by themselves show no want of capacity."""
    shown, judged = lookup.today(result), {check.metric for check in result.objectives}
    failed = 0 if shown.overloaded and not result.input else shown.failed_share or 0
    cluster = bool(result.baseline.by_width or shown.by_width)
    fates = {
        "are withdrawn before they start" if cluster else "give up waiting": shown.abandoned_share or 0,
        "are turned away": shown.rejected_share or 0,
        "fail or are cancelled" if result.input else "are served after their client has timed out": failed,
    }
    told = sorted((fate for fate in fates if fates[fate] >= _NOTICEABLE), key=lambda fate: -fates[fate])
    if not told or lookup.too_little_data(result):
        return Losses("")
    words = listed([f"{percent(fates[fate])} {'of jobs ' if fate == told[0] else ''}{fate}" for fate in told])

    def lost(*, cluster: bool) -> float:
        """Without failures: which of them are timeouts, only the limit on losses knows."""
        return sum(getattr(shown, name) or 0 for name in counted_losses(judged, cluster=cluster, timeouts=False))

    if lost(cluster=False) + failed < TOLERABLE_LOSS:
        return Losses(words)
    by_load = any((each.load or 0) <= 1 for each in lookup.limits(result, "losses")) or bool(lookup.stages(result))
    return Losses(words, True, by_load or failed >= _MOSTLY or lost(cluster=cluster) >= TOLERABLE_LOSS)


@dataclass(frozen=True)
class Room:
    """The limits, counted from where growth had taken the load by the log's end."""

    result: Result

    @property
    def grown(self) -> float:
        return load if (load := lookup.load_now(self.result)) > _GROWN else 1

    @property
    def base(self) -> str:
        return "today's load" if self.grown == 1 else "the latest load"

    @property
    def unseen(self) -> Limit | None:
        """The first limit, if every limit is of servers for which nobody queued. The log then shows none."""
        found = lookup.limits(self.result, "saturation", "losses", "objective", "doubling")
        first = lookup.first_limit(self.result)
        return first if first and (first.load or 0) > 1 and all(each.at_least for each in found) else None

    @property
    def blurred(self) -> bool:
        """A lone station's clock hides the bursts that make its waits, so only its saturation is known."""
        coarse = any(each.code == notices.COARSE_CLOCK.code for each in self.result.warnings)
        first = lookup.first_limit(self.result)
        return bool(coarse and len(self.result.baseline.stations) == 1 and first and (first.load or 0) > 1)

    @property
    def first(self) -> Limit | None:
        return None if self.blurred else self._from_now(lookup.first_limit(self.result))

    @property
    def saturation(self) -> Limit | None:
        return self._from_now(next(iter(lookup.limits(self.result, "saturation")), None))

    @property
    def outgrown(self) -> bool:
        """Whether the first limit lay above the log's mean load, and below its last."""
        first = lookup.first_limit(self.result)
        return bool(self.first and first and 1 < (first.load or 0) <= self.grown)

    def _from_now(self, limit: Limit | None) -> Limit | None:
        if not limit or limit.load is None or self.unseen:
            return None
        ends = limit.range and tuple(end and end / self.grown for end in limit.range)
        return limit.model_copy(update={"load": limit.load / self.grown, "range": ends})

    def is_soon(self, limit: Limit) -> bool:
        forecast = self.result.forecast
        return bool(limit.date and forecast and forecast.times and limit.date - forecast.times[0] < _SOON)

    def is_tight(self, limit: Limit) -> bool:
        return (limit.load or 0) < _THIN or self.is_soon(limit)

    def amount(self, limit: Limit) -> str:
        """For a limit above the present load. A rough figure is rounded down."""
        load, rough = limit.load or 1, bool(phrases.load_range(limit.range))
        hedge = "at least " if limit.at_least else "at most " if limit.at_most else "about " if rough else ""
        low, high = limit.range or (None, None)
        if low and high and high > _VAGUE * low:
            return f"{phrases.load_range(limit.range)} times the load"
        if load >= 2:
            return f"{hedge}{phrases.limit_load(limit)} times the load"
        more = float(number(100 * (load - 1), 2))
        step = 5 if more >= 10 else 1
        return f"{hedge}{number(step * math.floor(more / step) if rough and more >= 1 else more)}% more load"

    def sentence(self, limit: Limit, *, naming_the_range: bool = False) -> str:
        own = phrases.in_load_unit(self.result, (limit.load or 0) * self.grown)
        term = "prediction interval" if naming_the_range else "range"
        return phrases.limit_sentence(limit, lookup.zone(self.result), base=self.base, own=own, term=term)
