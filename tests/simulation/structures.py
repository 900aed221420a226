"""A model of each structure and of several at once, as tables that both Queuecast and reference.py read."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np

from queuecast.pipeline.model.network import Model
from tests.simulation.reference import jobs_of
from tests.simulation.systems import written


def fed(stations, rate=1, **rest):
    """Jobs come to the first station."""
    return {"stations": stations, "arrivals": [{"station": next(iter(stations)), "rate": rate}], **rest}


def two_classes(stations, gold=0, **rest):
    arrivals = [{"station": "a", "class": name, "rate": rate} for name, rate in (("gold", 0.3), ("bulk", 0.7))]
    return {"stations": stations, "arrivals": arrivals, "classes": {"gold": {"priority": gold}, "bulk": {}}, **rest}


def with_users(stations, size=8, think=5):
    return {"stations": stations, "populations": [{"name": "users", "station": "a", "size": size, "think": think}]}


def crew(**at_b):
    return {
        "a": {"pool": "crew", "service": 1, "routes": {"b": 0.7}},
        "b": {"pool": "crew", "service": 1.5, "routes": {"a": 0.1}, **at_b},
    }


FIXED = {"mean": 0.7, "scv": 0}
FAST_AND_SLOW = {"fast": {"servers": 1, "speed": 2}, "slow": {"servers": 2, "speed": 0.5}}
ONE_EXPERT = {"all": {"servers": 1}, "new": {"servers": 2, "skills": ["bulk"]}}
RETRY = {"attempts": 3, "backoff": FIXED, "factor": 2}

STRUCTURES = {
    "shared pool": fed(crew(), pools={"crew": {"servers": 3}}),
    "priorities in a pool": two_classes(crew(priority=1), gold=1.5, pools={"crew": {"servers": 3}}),
    "skills by class": two_classes(
        {"a": {"service": 2, "groups": ONE_EXPERT, "discipline": "fcfs"}}, gold=1
    ),
    "skills by station": fed(
        crew(), pools={"crew": {"groups": {"all": {"servers": 2}, "desk": {"servers": 2, "skills": ["a"]}}}}
    ),
    "unequal servers": fed({"a": {"service": 2, "groups": FAST_AND_SLOW}}),
    "round robin": fed({"a": {"service": 4, "servers": 6, "replicas": 3}}),
    "random replicas": fed({"a": {"service": 3.5, "servers": 6, "replicas": 3, "dispatch": "random"}}),
    "least connections": fed({"a": {"service": 2.1, "servers": 3, "replicas": 3, "dispatch": "least_connections"}}),
    "a room at each replica": fed({"a": {"service": 2, "servers": 2, "replicas": 2, "waiting_room": 2}}),
    "slowdown": fed({"a": {"service": 1.6, "servers": 4, "slowdown": [1, 1.2, 1.7]}}),
    "contention": fed({"a": {"service": 1.5, "servers": 3, "contention": 0.2}}),
    "cores": fed({"a": {"service": 1.4, "servers": 4, "cores": 2}}),
    "held calls": fed(
        {
            "a": {"service": 0.5, "servers": 5, "calls": ["b", ["b", "c"], {"station": "c", "times": 1.5}]},
            "b": {"service": 0.5, "servers": 2, "calls": ["c"]},
            "c": {"service": 0.12},
        }
    ),
    "fork and join": fed(
        {
            "a": {"service": 0.5, "calls": [["b", "c"]], "hold": False, "routes": {"d": 1}},
            "b": {"service": 0.6},
            "c": {"service": 1.2, "servers": 2},
            "d": {"service": 0.4},
        }
    ),
    "greedy batches": fed({"a": {"service": 1.5, "batch": {"size": 4, "per_job": 0.1}}}),
    "batches that fill": fed({"a": {"service": 4, "servers": 2, "batch": {"size": 5, "wait": 3, "per_job": 0.2}}}),
    "stale retries": fed(
        {"a": {"service": 1, "servers": 2, "timeout": {"after": 3}, "retry": RETRY | {"attempts": 2}}}, rate=0.85
    ),
    "dropped retries": fed(
        {"a": {"service": 1.6, "servers": 2, "timeout": {"after": 2, "on": "wait", "stale": "dropped"}, "retry": RETRY}}
    ),
    "a deadline across stations": fed(
        {
            "a": {"service": 0.6, "timeout": {"after": 5, "stale": "dropped"}, "routes": {"b": 1}},
            "b": {"service": 0.7},
        }
    ),
    "users": with_users({"a": {"service": 1, "servers": 2, "routes": {"b": 0.5}}, "b": {"service": 0.8}}),
    "users and a stream": with_users(
        {
            "a": {"service": 0.5, "routes": {"c": 1}},
            "b": {"service": 1, "routes": {"c": 1}},
            "c": {"service": 1, "servers": 2},
        }
    )
    | {"arrivals": [{"station": "b", "rate": 0.5}]},
    "contended replicas that call": fed(
        {
            "a": {
                "service": 1.3, "servers": 6, "replicas": 2, "dispatch": "least_connections", "cores": 2,
                "calls": [["b", "c"]],
            },
            "b": {"service": 1.2, "groups": FAST_AND_SLOW},
            "c": {"service": 0.5, "batch": {"size": 3, "wait": 0.4}},
        }
    ),
    "unequal replicas with contention": fed(
        {"a": {"service": 2, "replicas": 2, "contention": 0.2, "groups": FAST_AND_SLOW | {"old": {"servers": 1}}}}, 0.6
    ),
    "skills, speeds and priorities in a pool": two_classes(
        crew(priority=-1),
        gold=2,
        pools={
            "crew": {
                "groups": {"all": {"servers": 2, "speed": 1.4}, "new": {"servers": 2, "speed": 0.6, "skills": ["a"]}},
                "contention": 0.05,
            }
        },
    ),
    "users who retry held calls": with_users(
        {
            "a": {
                "service": 0.5, "servers": 3, "calls": ["b"], "timeout": {"after": 5, "stale": "dropped"},
                "retry": RETRY,
            },
            "b": {"service": 1, "servers": 2, "replicas": 2},
        }
    ),
}  # fmt: skip


def model_of(name):
    return Model.model_validate(STRUCTURES[name])


def sped_up(tables, station, factor):
    tables = copy.deepcopy(tables)
    keys = tables["stations"][station]
    keys["service"] /= factor
    if "per_job" in keys.get("batch", {}):
        keys["batch"]["per_job"] /= factor
    return tables


def as_log(jobs, tables):
    """The reference's jobs as a trace, with each call's caller, each visit's server and each job's user."""
    visits = [visit for job in jobs for visit in job.visits]
    classes = tuple(dict.fromkeys(job.job_class for job in jobs))
    servers = tuple(sorted({visit.server for visit in visits} - {None}))
    rows = [[(each.station, each.arrival, each.start, each.end, each.outcome) for each in job.visits] for job in jobs]
    log = written(rows, tuple(tables["stations"]), classes)
    row_of = {visit: row for row, visit in enumerate(visits)}
    caller = np.array([row_of[visit] - row_of.get(visit.caller, row_of[visit]) for visit in visits], np.int32)
    server = np.array([servers.index(visit.server) if visit.server else -1 for visit in visits], np.int32)
    return replace(
        log,
        names=replace(log.names, servers=servers),
        job_class=np.array([classes.index(job.job_class) for job in jobs], np.int32),
        server=server if servers else None,
        caller=caller if caller.any() else None,
        user=log.per_visit(np.array([job.user for job in jobs])) if "populations" in tables else None,
    )


@cache
def reference_log(name, seconds):
    return as_log(jobs_of(STRUCTURES[name], seconds), STRUCTURES[name])
