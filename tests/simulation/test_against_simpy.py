"""Every structure against the SimPy model in reference.py: job by job through replay, and in the mean."""

import numpy as np
import pytest

from queuecast.pipeline.core.units import NS
from queuecast.pipeline.model.network import Model
from queuecast.pipeline.visits.trace import ABANDONED, FAILED, REJECTED
from tests.simulation.reference import jobs_of
from tests.simulation.structures import STRUCTURES, as_log, model_of, reference_log, sped_up
from tests.simulation.systems import log_of, replayed

SECONDS = 500
COMPARED = 400  # Towards a log's end, its users lack the jobs that they were about to send.


def without(*words):
    return [name for name, tables in STRUCTURES.items() if not any(word in str(tables) for word in words)]


def visits(trace):
    """Of the jobs that ended early enough to meet none that the log lacks."""
    ended = np.maximum.reduceat(trace.end, trace.first[:-1]) < COMPARED * NS
    trace = trace.take(ended)
    start = np.where(trace.outcome < ABANDONED, trace.start, 0)
    rows = np.column_stack([trace.station, trace.outcome, trace.arrival / NS, start / NS, trace.end / NS])
    return rows[np.lexsort((trace.arrival, trace.station, trace.per_visit(np.arange(trace.jobs))))]


def assert_same(found, expected):
    """Times are rounded to nanoseconds at each step, hence the microseconds."""
    found, expected = visits(found), visits(expected)
    assert (expected[:, 3] - expected[:, 2] > 0.1).mean() > 0.05, "Too few jobs wait for this to be a test."
    np.testing.assert_allclose(found, expected, atol=2e-5, rtol=0)


# A random dispatcher chooses anew, and a log lacks the work of the jobs that were lost. Those agree in the mean.
@pytest.mark.parametrize("name", [*without("random", "dropped"), "a deadline across stations"])
def test_an_unchanged_replay_gives_back_the_log(name):
    log = reference_log(name, SECONDS)
    assert_same(replayed(log, model_of(name)), log)


@pytest.mark.parametrize("name", without("random", "dropped", "waiting_room", "batch"))
def test_a_replay_with_slower_service_agrees_job_by_job(name):
    slower = sped_up(STRUCTURES[name], "a", 0.9)
    again = replayed(reference_log(name, SECONDS), model_of(name), speed={"a": 0.9})
    assert_same(again, as_log(jobs_of(slower, SECONDS), slower))


@pytest.mark.parametrize("name", without("random", "calls", "populations"))
def test_a_structure_put_on_an_idle_systems_log_agrees_job_by_job(name):
    """With servers to spare, the log has every job's own work and nothing else."""
    tables, roomy, structure = STRUCTURES[name], {}, {}
    for station, keys in tables["stations"].items():
        roomy[station] = {"servers": 50, "service": keys["service"], "routes": keys.get("routes", {})}
        structure[station] = {} if keys.keys() & {"groups", "pool"} else {"servers": 1}
        structure[station] |= {key: keys[key] for key in keys.keys() - {"service", "routes"}}
    idle = tables | {"stations": roomy, "pools": {}}
    log = as_log(jobs_of(idle, SECONDS), idle)
    again = replayed(log, Model.model_validate(idle), stations=structure, pools=tables.get("pools", {}))
    assert_same(again, reference_log(name, SECONDS))


@pytest.mark.parametrize("name", ["held calls", "fork and join"])
def test_calls_that_met_no_queue_agree_job_by_job_on_fewer_servers(name):
    tables = STRUCTURES[name]
    idle = tables | {"stations": {station: keys | {"servers": 50} for station, keys in tables["stations"].items()}}
    servers = {station: keys.get("servers", 1) for station, keys in tables["stations"].items()}
    again = replayed(as_log(jobs_of(idle, SECONDS), idle), Model.model_validate(idle), servers=servers)
    assert_same(again, reference_log(name, SECONDS))


def batch_means(log, batches):
    """By stretch of the log: jobs a second, mean response, and at each station the visits, waits, times and losses."""
    rows = []
    for jobs in np.array_split(np.arange(log.jobs), batches):
        part = log.take(jobs)
        response = np.maximum.reduceat(part.end, part.first[:-1]) - part.began
        row = {"rate": part.jobs / np.ptp(part.began) * NS, "response": response.mean() / NS}
        for code, name in enumerate(log.names.stations):
            here = part.station == code
            served = here & (part.outcome < ABANDONED)
            row[f"{name} visits"] = here.sum() / part.jobs
            row[f"{name} wait"] = (part.start - part.arrival)[served].mean() / NS
            row[f"{name} service"] = (part.end - part.start)[served].mean() / NS
            row |= {f"{name} outcome {k}": (part.outcome[here] == k).mean() for k in (FAILED, ABANDONED, REJECTED)}
        rows.append(row)
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_simulation_agrees_in_the_mean(name):
    """Within four standard errors, which the engine's long run gives for one as short as the reference's.

    A replay of the reference's log is held to the same, since it may draw what the log does not hold.
    """
    log = reference_log(name, 2500)
    simulated = batch_means(log_of(model_of(name), jobs=30 * log.jobs), 30)
    for other in (log, replayed(log, model_of(name))):
        for key, (mean,) in batch_means(other, 1).items():
            assert mean == pytest.approx(simulated[key].mean(), abs=4 * simulated[key].std(ddof=1) + 1e-9), key
