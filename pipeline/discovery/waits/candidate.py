"""What a detector proposes, and the doubts that go with it."""

from dataclasses import dataclass, field
from typing import Any

from ...core.arrays import Ints
from ...results.decisions import Grade

Keys = dict[str, Any]


@dataclass(frozen=True)
class Doubt:
    """It holds the grade of any change down to `grade`."""

    grade: Grade
    reason: str


@dataclass(frozen=True)
class Candidate:
    """How visits come to wait for servers."""

    kind: str
    what: str  # Such as "one pool of 6 servers".
    keys: Keys  # For each of the queue's stations.
    free: Ints  # For each visit: when a server was free for it.
    ready: Ints | None = None  # When it could first be served, if that is not on its arrival.
    part: Ints | None = None  # Visits of one part stand in one line. None where all do.
    slots: Ints | None = None  # For each of the log's ids, the jobs that it serves at once, where that is not one.
    starts: Ints | None = None  # When each should have started, where a free server alone does not settle that.
    overtime: dict[str, float] | None = None  # Its schedule, left open in hours that are only taken as closed.
    evident: bool = False  # The log's ids show it, even if the waits would not.
    why: str = ""  # Evidence beside the waits, as a sentence.
    classes: dict[str, str] = field(default_factory=dict)  # The class to give the jobs of each id.
    doubts: tuple[Doubt, ...] = ()
    alternatives: tuple[Keys, ...] = ()  # Other values for its keys that the log cannot rule out.


@dataclass(frozen=True)
class Trait:
    """How service times or arrivals behave, whatever the waits are for. One without a `kind` is no finding."""

    kind: str = ""
    sentence: str = ""  # What was found, and why.
    keys: Keys = field(default_factory=dict)
    overruled_by: str = ""  # A key and a value for --current.
    second: str = ""
    doubts: tuple[Doubt, ...] = ()
    alternatives: tuple[Keys, ...] = ()
    elasticity: float = 0  # Service times may go as the load to this power.
