"""The records that the event loop works on.

Numba does not notice edits here. After one, clear this package's cached code.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.units import LONGEST as LONGEST

Records = NDArray[Any]

# A visit's states. A job has finished when none of its visits is beyond DONE.
BLOCKED, DONE, POOLED, NEW, COMING, WAITING, SERVING, WRAPPING_UP = range(8)
# When a visit lets the next one go, where the two overlap.
ON_ARRIVAL, ON_START = 1, 2
FCFS, PRIORITY, SHARED = range(3)
# An event is a time and a word, kind + order * ROWS + row, which settles what comes first within one instant.
SHIFT, FINISH, SHARE, GIVE_UP, ARRIVE = (kind << 60 for kind in range(5))
KINDS = 7 << 60
ROWS = 1 << 32
LAST = (1 << 28) - 1  # The highest order of an arrival.
UNLIMITED = 1 << 40  # Servers or places.

# A job's visits are consecutive rows. Times are nanoseconds.
VISIT = np.dtype(
    [
        ("arrival", "i8"),  # Given for a job's first visit.
        ("end", "i8"),
        ("gap", "i8"),  # From the last event that it waits for to its arrival. A pooled job's think time.
        ("work", "i8"),
        ("wrap_up", "i8"),
        ("patience", "i8"),
        ("rank", "i8"),  # Lowest leaves the queue first: from its priority, or the `attained` that ends it.
        ("priority", "f8"),
        ("weight", "f8"),
        ("processors", "f4"),
        ("order", "i4"),  # Among simultaneous arrivals; once there, its ticket in the queue.
        ("station", "i4"),
        ("job_class", "i4"),
        ("length", "i4"),  # The job's number of visits, in its first row; otherwise 0.
        ("blockers", "i4"),  # Events of earlier visits that it still waits for.
        ("follower", "i4"),  # Rows ahead to the visit that waits for its end; 0 for none.
        ("population", "i4"),  # -1 in an open stream.
        ("state", "i1"),
        ("outcome", "i1"),  # Beforehand, what it is if served. REJECTED then means whatever the queue.
        ("overlap", "i1"),
        ("persists", "?"),  # The job goes on even if this visit is not served.
    ]
)
STATION = np.dtype(
    [
        (name, "i8")
        for name in (
            "discipline",
            "servers",
            "room",
            "pickup",  # From a visit's arrival until it joins the queue.
            "busy",
            "waiting",  # Where servers are shared, all who are present.
            "tickets",
            "head",  # Its queue is `entries` rows of the common array, from this one.
            "entries",  # Those who gave up stay among them until their turn.
            "speeds_from",
            "speeds_count",
            "attained",  # Shared: the work that each job present has had since the station was empty,
            "updated",  # as of this time,
            "due",  # and when the next of them will finish.
        )
    ]
)
# The events are in one array. Rows 1 to `soon` have the nearest, sorted latest first, which for a few is much
# quicker than a heap. From row SOON comes a heap of the `later` ones. Row 0, and the heap's last, are at NEVER.
SOON = 64
LOOP = np.dtype([(name, "i8") for name in ("now", "soon", "later", "out_of_jobs")])
