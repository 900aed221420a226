"""The engine's primitives, as the records that the compiled loop works on.

step        a row: it may acquire a server, work, and release it, and has edges to the steps that follow
pool        servers, and the lines in which steps wait for them
processor   the pace of the steps that are running at a pool, where that depends on how many they are
dispatcher  a station's choice among its pools, which are its replicas
controller  what changes a pool's servers: a timetable, or an autoscaler
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Bools, Floats, Ints
from ...core.units import LONGEST as LONGEST

Records = NDArray[Any]

# A step's states. A job has finished when none of its steps is beyond DONE, and has its answer before that, once
# only wrap-up is left. A job whose first step is BLOCKED is a retry that has not been called for.
# NEW jobs are in order of arrival. Users' first jobs are STARTING, in any order, and their later ones POOLED.
BLOCKED, DONE, WRAPPING_UP, POOLED, STARTING, NEW, COMING, WAITING, SERVING, HOLDING = range(10)
SKIPPED = 4  # Beside the outcomes of a visit: a call that is not made this time.
# When a step lets the next row go, where the two overlap.
ON_ARRIVAL, ON_START = 1, 2
ROUND_ROBIN, RANDOM, LEAST_CONNECTIONS = range(3)
FCFS, FIRST_FIT, EASY = range(1, 4)
# An event is a time and a word, kind + order * ROWS + row, which settles what comes first within one instant.
# A scheduler or an autoscaler DECIDEs last, when it can see all that has happened at that instant.
SHIFT, FINISH, SHARE, GIVE_UP, TIME_OUT, ARRIVE, RIPEN, DECIDE = (kind << 60 for kind in range(8))
KINDS = 7 << 60
ROWS = 1 << 32
LAST = (1 << 28) - 1  # The highest order of an arrival.
UNLIMITED = 1 << 40  # Servers or places.
NOBODY = -1
AHEAD = 48  # Rows that a loop asks for before it needs them. Waiting for memory could be half of its time.

# A job's steps are consecutive rows. Times are nanoseconds, and edges count the rows ahead, or are 0 for none.
_PLAIN = [
    ("arrival", "i8"),  # Given for a job's first step.
    ("start", "i8"),
    ("end", "i8"),
    ("gap", "i8"),  # From the last event that it waits for to its arrival. Of a first step: think time or backoff.
    ("work", "i8"),
    ("wrap_up", "i8"),
    ("patience", "i8"),
    ("rank", "i8"),  # Lowest leaves a line first: from its priority, or the `attained` that ends it.
    ("priority", "f8"),
    ("weight", "f8"),
    ("processors", "f4"),
    ("order", "i4"),  # Among simultaneous arrivals; once there, its ticket in the line.
    ("station", "i4"),
    ("job_class", "i4"),
    ("length", "i4"),  # The job's number of rows, in its first; otherwise 0.
    ("blockers", "i4"),  # Events of earlier steps that it still waits for.
    ("follower", "i4"),  # The edge taken when its work is done.
    ("fallback", "i4"),  # The edge taken if it is not served.
    ("population", "i4"),  # NOBODY in an open stream.
    ("left", "i4"),  # The two links of its line.
    ("right", "i4"),
    ("state", "i1"),
    ("outcome", "i1"),  # Beforehand, what it is if served. The outcomes of the unserved then hold whatever the queue.
    ("overlap", "i1"),
    ("inner", "?"),  # It is no visit and acquires nothing: a caller goes on after its calls, or they join.
]
_STRUCTURED = [
    ("requested", "i8"),  # The work that a scheduler is told to expect.
    ("paid", "f8"),
    ("delay", "i8"),  # Time in service after its work at a processor, for which it needs no core.
    ("beside", "i4"),  # The next step that the same edge leads to.
    ("holder", "i4"),  # For an inner step: rows back to the visit on whose server it works.
    ("pool", "i4"),
    ("line", "i4"),
    ("server", "i4"),
    ("keeps", "?"),  # The server is not released when its work is done.
    ("rides", "?"),  # In a batch whose server another step holds.
    ("ripe", "?"),  # It has waited as long as it may for a batch to fill.
    ("retried", "?"),  # If this job times out, the next is its retry.
]
PLAIN_STEP = np.dtype(_PLAIN)
STEP = np.dtype(_PLAIN + _STRUCTURED)


def _integers(*names: str) -> list[tuple[str, str]]:
    return [(name, "i8") for name in names]


STATION = np.dtype(
    _integers(
        "pickup",  # From a visit's arrival until it joins a line.
        "pool",  # The first of its replicas.
        "timeout",  # For the jobs that enter here.
        "times_wait",  # It runs only until their first visit starts.
        "drops_stale",
    )
)
POOL = np.dtype(
    _integers(
        "servers",
        "spare",  # Jobs admitted beyond the servers, where they share them.
        "shared",
        "room",
        "busy",
        "waiting",
        "line",  # It has `lines` from this one, so that those in one line can all be served alike.
        "lines",
        "group",  # And `groups` from this one, unless its servers are all alike.
        "groups",
        "processor",
        "server",  # What a log calls this replica.
        "replicas",  # In a station's first pool, its dispatcher.
        "dispatch",
        "turn",
        "scheduler",  # 0 where each step takes one server.
        "autoscaler",  # Its row among those, or NOBODY.
        "due",  # When either next decides.
        "number",  # Its own row, which that event names.
        "first_waiting",  # A scheduler's two stretches of the ledger, each up to its end.
        "waiting_end",
        "first_running",
        "running_end",
        "narrowest",  # No step that waits for it takes fewer servers.
    )
)
LINE = np.dtype(
    _integers(
        "head",  # Those who have left stay in the line until their turn.
        "tail",
        "ranked",  # Otherwise it goes by arrival alone.
        "waiting",
        "ripe",
        "batch",
        "fill_wait",
        "per_job",
        "able",  # From this place in that array: whether each of the pool's groups serves it.
    )
)
PROCESSOR = np.dtype(
    [
        *_integers(
            "line",  # Of the steps that are running, by when they will finish.
            "running",
            "attained",  # The work that each has had since there were none,
            "updated",  # as of this time,
            "due",  # and when the next of them will finish.
            "speeds_from",  # The work done in a unit of time with 1, 2, ... running.
            "speeds_count",
            "levels_off",  # Beyond those, the total holds; otherwise each one's pace does.
        ),
        ("cores", "f8"),
        ("contention", "f8"),
    ]
)
# A scheduler looks through all that wait, so it has them side by side in order, and those that run by expected end.
ENTRY = np.dtype([("time", "i8"), ("width", "i4"), ("row", "i4")])  # The time is the request, or that end.
AUTOSCALER = np.dtype(
    [
        *_integers("least", "most", "period", "offset", "startup", "idle", "reserve", "single_use", "last_used"),
        *_integers(
            "times",  # It has two rings of `most` + 1 from here:
            "first_idle",  # since when each idle server has been so; with a target, when each count was last wanted;
            "first_starting",  # and when each that was ordered will be ready.
            "starting",
            "decided",
            "metered",  # The time up to which `unpaid` and `used` have been added up.
        ),
        ("target", "f8"),
        ("jobs_per_server", "f8"),
        ("unpaid", "f8"),  # Server-nanoseconds beyond the least that are on no step's account yet.
        ("used", "f8"),  # Busy ones since the last decision.
    ]
)
GROUP = np.dtype([*_integers("first_idle", "last_idle"), ("speed", "f8")])
SERVER = np.dtype(_integers("group", "idle_since", "next_idle"))
# The events are in one array. Rows 1 to `soon` have the nearest, sorted latest first, which for a few is much
# quicker than a heap. From row SOON comes a heap of the `later` ones. Row 0, and the heap's last, are at NEVER.
SOON = 64
EVENT = np.dtype(_integers("time", "word"))
LOOP = np.dtype(_integers("now", "soon", "later", "tickets", "out_of_jobs"))


class State(NamedTuple):
    loops: Records  # Of one row.
    events: Records
    steps: Records
    stations: Records
    pools: Records
    lines: Records
    shifts: Ints  # (time, pool, servers), in time order.
    next_jobs: Ints  # For each population, the row of the next job that a user will send.


class Structures(NamedTuple):
    """What only some models need. For the others it is None, and the code that would read it is not compiled."""

    lanes: Ints  # By station and class: which of its pool's lines a visit joins.
    able: Bools
    groups: Records
    servers: Records
    processors: Records
    speeds: Floats
    ledger: Records
    autoscalers: Records
    times: Ints
    key: int  # Of the random dispatchers' draws.
