"""The score, against brute force."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from queuecast.pipeline.core.intervals import Intervals
from queuecast.pipeline.core.units import NS
from queuecast.pipeline.discovery.waits import scoring
from queuecast.pipeline.discovery.waits.queue import Queue
from queuecast.pipeline.model.facts import StationFacts
from tests.simulation.systems import written


@given(
    visits=st.lists(st.tuples(*[st.integers(0, 12)] * 2, st.integers(1, 9)), min_size=1, max_size=12),
    servers=st.integers(1, 3),
)
@settings(max_examples=150)
def test_a_visit_should_have_started_sooner_by_the_time_it_waited_beside_an_idle_server(visits, servers):
    trace = written([[("a", came, came + wait, came + wait + service)] for came, wait, service in sorted(visits)])
    queue = Queue.of(trace, Intervals.of([(0, 40 * NS)]), (0,), StationFacts(), 0, "UTC")
    predicted = scoring.predicted_starts(queue, queue.arrival, scoring.free_in_pool(queue, servers), None) // NS
    arrival, start, end = (each // NS for each in (queue.arrival, queue.start, queue.end))
    for row in range(len(queue)):
        if np.sum(end[:row] > start[row]) >= servers:  # It started with none free, and so should have waited on.
            assert predicted[row] > start[row]
        else:
            idle = sum(np.sum((start <= t) & (t < end)) < servers for t in range(arrival[row], start[row]))
            assert predicted[row] == start[row] - idle
