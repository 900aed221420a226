"""Pools of servers that the log counts as one station, though each has jobs of its own that no column marks."""

import re
from collections.abc import Iterator

import numpy as np

from ...core.wording import counted, listed
from ...model.setup import Group
from ..waits import scoring
from ..waits.candidate import Candidate
from ..waits.queue import Queue, parts_of
from .lines import Lines, lines_of
from .one_pool import servers_found

_MOST_POOLS = 12
_AS_OFTEN = 0.85  # A judgement.


def propose(queue: Queue) -> Iterator[Candidate]:
    """Each pool's jobs become a class, for which its servers alone have the skill."""
    trace = queue.trace
    if (
        queue.states("replicas")
        or trace.names.classes != (None,)
        or len(trace) > trace.jobs
        or len(trace.names.stations) > 1
    ):
        return
    for lines in lines_of(queue):
        if (
            len(lines.servers) <= _MOST_POOLS
            and queue.stated_servers in (None, sum(lines.servers))
            and _come_regardless(queue, lines)
        ):
            yield _candidate(queue, lines)


def _come_regardless(queue: Queue, lines: Lines) -> bool:
    """A pool's own jobs find it full about as often as all jobs do. Jobs that sought room would not."""
    met = expected = 0.0
    for own in (own for own in parts_of(lines.part) if lines.part[own[0]] >= 0):
        came, gone = (np.sort(times[own]) for times in (queue.arrival, queue.end))
        present = np.searchsorted(came, queue.arrival) - np.searchsorted(gone, queue.arrival, side="right")
        full = present >= lines.servers[lines.part[own[0]]]
        met, expected = met + full[own].sum(), expected + full.mean() * len(own)
    return bool(met >= _AS_OFTEN * expected)


def _candidate(queue: Queue, lines: Lines) -> Candidate:
    members = [
        [name for name, its in zip(queue.id_names, lines.of_id, strict=True) if its == line]
        for line in range(len(lines.servers))
    ]
    names = [_common_start(ids) for ids in members]
    if not all(names) or len(set(names)) < len(names) or set(names) & set(queue.names):
        names = [f"pool {number}" for number in range(1, len(members) + 1)]
    groups = {
        name: Group(servers=servers, skills=(name,), ids=tuple(ids))
        for name, servers, ids in zip(names, lines.servers, members, strict=True)
    }
    free = scoring.free_in_parts(queue, lines.part, lines.servers)
    sizes = listed([f"{name} with {counted(each.servers, 'server')}" for name, each in groups.items()])
    return Candidate(
        "separate pools",
        f"separate pools ({sizes})",
        servers_found(queue, sum(lines.servers), free) | {"groups": groups},
        free,
        part=lines.part,
        why="The servers of one stay idle while jobs wait for another's. Each pool's jobs are shown as a class.",
        classes={server: name for name, ids in zip(names, members, strict=True) for server in ids},
    )


def _common_start(ids: list[str]) -> str:
    """The name that they have without their numbers, if that is the same for all."""
    stems = {re.sub(r"[-_.: ]*\d+$", "", name) for name in ids}
    return stems.pop() if len(stems) == 1 else ""
