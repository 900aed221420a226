"""All that is measured of a whole log."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from ..core.arrays import Ints
from ..core.intervals import Grid, Intervals
from ..core.units import NS
from ..core.workers import Workers
from ..results.evidence import Input
from ..results.metrics import Notice
from ..visits.trace import Names, Trace, concatenate
from .operational.states import States
from .preparation.completion import Timing
from .profile import Profile
from .summary import Part, Summary


@dataclass(frozen=True)
class Measurements:
    input: Input
    notices: tuple[Notice, ...]  # From reading the files.
    traits: frozenset[str]
    gaps: Intervals
    patched: dict[str, int]  # By station: the odd visits that lacked a time which the others have.
    timings: list[Timing]
    profile: Profile
    summary: Summary
    zone: str
    parts: tuple[Callable[[], Part], ...]  # Each loads one piece of the log, with its times complete.
    excerpt: Trace  # The whole of a small log.
    excerpt_intervals: Intervals
    uncounted: Trace | None  # Jobs that hold servers and count in no mean, as those from before the period do.
    _: KW_ONLY
    # Only where there are several parts. For each, two rows by class and station: its visits, and those served.
    counts: tuple[Ints, ...] = ()
    workers: Workers | None = None  # Those who are to load the parts.

    @property
    def names(self) -> Names:
        return self.summary.tally.names

    @property
    def grid(self) -> Grid:
        """The finest windows, from the first arrival to the last end."""
        return self.summary.sums.grid

    @property
    def intervals(self) -> Intervals:
        """The time over which jobs arrived."""
        return self.profile.grid.intervals

    @property
    def jobs(self) -> int:
        return sum(cell.observed for cell in self.summary.tally.jobs.values())

    @property
    def excerpted(self) -> bool:
        return self.excerpt.jobs < self.jobs

    @property
    def unseen_reach(self) -> int:
        """How far jobs that the excerpt leaves out may reach into its blocks, in nanoseconds."""
        responses = self.summary.tally.all_jobs.response
        return round(responses.quantile(0.99) * NS) if self.excerpted and responses.count else 0

    @property
    def occupants(self) -> Trace:
        """The excerpt after the uncounted jobs: all that held servers."""
        return concatenate([self.uncounted, self.excerpt]) if self.uncounted else self.excerpt

    @property
    def unqueued(self) -> set[str]:
        """The stations whose log has starts and ends, and nothing to tell when jobs came."""
        pairs = zip(self.names.stations, self.timings, strict=True)
        return {name for name, timing in pairs if timing.source == "logged" and not timing.waits_known}

    def states(self, station: int) -> States | None:
        """The counts by number present, where the log shows that number."""
        timing = self.timings[station]
        hidden = "sampled" in self.traits or timing.coarse or timing.source == "stated"
        return None if hidden else self.summary.states.get(station)
