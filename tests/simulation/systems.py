"""Small models and logs for the simulation tests."""

from functools import reduce
from operator import add

import ciw
import numpy as np

from queuecast.pipeline.core.units import NS
from queuecast.pipeline.estimators.tallies.tally import tally
from queuecast.pipeline.model.change import Change
from queuecast.pipeline.model.network import Model
from queuecast.pipeline.simulation.replay.jobs import replay
from queuecast.pipeline.simulation.synthetic.simulate import generate
from queuecast.pipeline.visits.trace import ABANDONED, MISSING, REJECTED, SERVED, Names, Trace, concatenate


def network(stations, arrivals=({"station": "a", "rate": 1},), **rest):
    return Model.model_validate({"stations": stations, "arrivals": arrivals, **rest})


def one_station(station, **arrival):
    return network({"a": station}, [{"station": "a", **arrival}])


def log_of(model, **options):
    return concatenate(list(generate(model, **options)))


def written(jobs, stations=("a",), classes=(None,)):
    """A log from lists of (station, arrival, start, end[, outcome]) in seconds, one list to a job."""
    rows = [(*visit, SERVED)[:5] for job in jobs for visit in job]
    times = [[MISSING if row[k] is None else round(row[k] * NS) for row in rows] for k in (1, 2, 3)]
    return Trace(
        Names(tuple(stations), classes),
        np.cumsum([0, *map(len, jobs)]),
        np.zeros(len(jobs), np.int32),
        np.array([stations.index(row[0]) for row in rows], np.int32),
        *np.array(times, np.int64),
        np.array([row[4] for row in rows], np.int8),
    )


def replayed(log, model, *, seed=0, intervals=None, fresh_patience=False, **change):
    """All the jobs, in the order in which they began."""
    pieces = log if isinstance(log, list) else [log]
    options = {"seed": seed, "intervals": intervals, "fresh_patience": fresh_patience}
    trace = concatenate(list(replay(pieces, model, Change.model_validate(change), **options)))
    return trace.take(np.argsort(trace.began, kind="stable"))


def in_seconds(times):
    return [None if time == MISSING else time / NS for time in times.tolist()]


def at_first_station(traces):
    return reduce(add, map(tally, [traces] if isinstance(traces, Trace) else traces)).at(0)


def erlang_c_wait(servers, rate):
    """The mean wait of M/M/c with a mean service time of 1."""
    blocking = erlang_b(servers, rate)
    return blocking / (1 - rate / servers * (1 - blocking)) / (servers - rate)


def erlang_b(servers, load):
    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = load * blocking / (count + load * blocking)
    return blocking


def ciw_log(system, seconds, stations, *, closed_after):
    """What Ciw recorded of the jobs that began before `closed_after`, and each one's class."""
    ciw.seed(1)
    simulation = ciw.Simulation(system)
    simulation.simulate_until_max_time(seconds)
    jobs, classes = {}, {}
    outcomes = {"service": SERVED, "renege": ABANDONED, "rejection": REJECTED}
    for each in sorted(simulation.get_all_records(), key=lambda each: each.arrival_date):
        start = each.service_start_date if each.record_type == "service" else None
        visit = (stations[each.node - 1], each.arrival_date, start, each.exit_date, outcomes[each.record_type])
        jobs.setdefault(each.id_number, []).append(visit)
        classes[each.id_number] = each.customer_class
    kept = [number for number, job in jobs.items() if job[0][1] < closed_after]
    return written([jobs[number] for number in kept], stations), [classes[number] for number in kept]
