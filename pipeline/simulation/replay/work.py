"""From logged service times back to work: what each would have taken alone, on a server of speed 1."""

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.errors import InputError
from ...core.units import NS
from ...model.network import Model
from ...model.station import Station
from ...visits.batches import batch_sizes
from ...visits.trace import MISSING, Names, Trace

_ROUNDS = 4


def needs_undoing(model: Model) -> bool:
    return any(each.slows_down or each.batch or each.groups for each in model.stations.values())


def cpu_shares(model: Model, names: Names) -> Floats:
    """By class and station."""
    return np.array([[model.cpu_share_of(job_class, name) for name in names.stations] for job_class in names.classes])


def logged_work(trace: Trace, model: Model) -> Ints:
    """For each row; MISSING where it was not served. The trace must hold all that were in service with them."""
    if trace.work is not None:
        return trace.work
    served = trace.start != MISSING
    work = np.where(served, np.maximum(trace.end - np.where(served, trace.start, 0), 0), MISSING)
    stations = [model.stations[name] for name in trace.names.stations]
    shares, job_class = cpu_shares(model, trace.names), trace.per_visit(trace.job_class)
    pools: dict[str, list[int]] = {}
    for code, (name, station) in enumerate(zip(trace.names.stations, stations, strict=True)):
        pools.setdefault(station.pool or name, []).append(code)
    for name, codes in pools.items():
        station, rows = stations[codes[0]], np.concatenate([trace.rows_at(code) for code in codes])
        rows = rows[served[rows]]
        if station.slows_down:
            for own, replicas in _by_replica(trace, rows, station):
                start, end, share = trace.start[own], trace.end[own], shares[job_class[own], trace.station[own]]
                whole = (shares[:, codes] == 1).all()
                work[own] = (
                    _attained(start, end, station, replicas) if whole else _alone(start, end, share, station, replicas)
                )
        if any(each.speed != 1 for each in station.groups.values()):
            work[rows] = np.rint(work[rows] * _speeds(trace, rows, name, station))
    for code, station in enumerate(stations):
        if station.batch:
            rows = trace.rows_at(code)[served[trace.rows_at(code)]]
            work[rows] = np.maximum(work[rows] - round(station.batch.per_job * NS) * batch_sizes(trace, rows), 0)
    return work


def _by_replica(trace: Trace, rows: Ints, station: Station) -> list[tuple[Ints, int]]:
    """The rows of each replica if the log names those, and otherwise all together; with the replicas in each set."""
    if station.replicas > 1 and trace.server is not None:
        server = trace.server[rows]
        if station.groups:  # The log names servers, which fill the replicas in order.
            replicas = np.repeat(np.arange(station.replicas), station.replica_sizes).tolist()
            replica_of = {name: replica for (name, _), replica in zip(station.named_servers, replicas, strict=True)}
            server = np.array([*(replica_of.get(name, -1) for name in trace.names.servers), -1])[server]
        ids = np.unique(server)
        if len(ids) <= station.replicas and (ids >= 0).all():
            return [(rows[server == each], 1) for each in ids.tolist()]
    return [(rows, station.replicas)]


def _attained(start: Ints, end: Ints, station: Station, replicas: int) -> Ints:
    """Whole nanoseconds are added up, as the engine adds them, so the sum does not depend on where it began."""
    times, place = np.unique(np.concatenate([start, end]), return_inverse=True)
    began, ended = place[: len(start)], place[len(start) :]
    running = np.cumsum(np.bincount(began, minlength=len(times)) - np.bincount(ended, minlength=len(times)))[:-1]
    pace = 1 / station.slowdowns(np.maximum(np.ceil(running / replicas), 1))
    attained = np.append(0, np.cumsum((np.diff(times) * pace + 0.5).astype(np.int64)))
    return np.asarray(attained[ended] - attained[began])


def _alone(start: Ints, end: Ints, cpu_share: Floats, station: Station, replicas: int) -> Ints:
    """The log does not say when in its service a job needed a core, so each of the others counts for its chance to."""
    times, place = np.unique(np.concatenate([start, end]), return_inverse=True)
    began, ended, lasting = place[: len(start)], place[len(start) :], np.maximum(end - start, 1)
    chance = share = cpu_share.clip(max=1)
    for _ in range(_ROUNDS):
        running = np.cumsum(np.bincount(began, chance, len(times)) - np.bincount(ended, chance, len(times)))[:-1]
        so_far = np.append(0, np.cumsum(running * np.diff(times)))
        others = ((so_far[ended] - so_far[began]) / lasting - chance).clip(0)
        at_core = share * station.slowdowns(1 + others / replicas)
        chance = at_core / (at_core + 1 - share)
    return np.asarray(np.rint((end - start) / (at_core + 1 - share)), np.int64)


def _speeds(trace: Trace, rows: Ints, pool: str, station: Station) -> Floats:
    """A server belongs to the group that lists it, or after which it is named, as "fast-2" is."""
    remedy = "Map that column with --column server=NAME, and list each group's `ids`"
    if trace.server is None:
        raise InputError(f'The servers of "{pool}" differ in speed, but the log does not say which served. {remedy}.')
    listed = {name: group.speed for group in station.groups.values() for name in group.ids}
    speeds = np.full(len(trace.names.servers) + 1, station.server_speeds.mean())  # The last is for rows with no server.
    for code in np.unique(trace.server[rows]).tolist():
        if code < 0:
            continue
        name = trace.names.servers[code]
        group = station.groups.get(name) or station.groups.get(name.rpartition("-")[0])
        if name not in listed and not group:
            raise InputError(f'The server "{name}" of "{pool}" is in none of its groups. Add it to a group\'s `ids`.')
        speeds[code] = listed[name] if name in listed or not group else group.speed
    return np.asarray(speeds[trace.server[rows]])
