"""Servers that serve only some of the classes, or only some of a pool's stations."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Bools, Ints
from ...core.compiled import compiled
from ...core.wording import counted, listed
from ...model.setup import Group
from ..waits import scoring
from ..waits.candidate import Candidate
from ..waits.queue import Queue, parts_of
from .one_pool import servers_found

_EXPECTED = 8  # A server lacks a skill only if it would otherwise have had this many such visits.
_STRAY = 0.02  # Of those, the share that it may have had all the same.
_MOST_SKILLS = 40


def propose(queue: Queue) -> Iterator[Candidate]:
    names = queue.trace.names
    for codes, labels in ((queue.station, names.stations), (queue.job_class, names.classes)):
        present, kind = np.unique(codes, return_inverse=True)
        skills = [labels[code] for code in present.tolist()]
        if not 1 < len(skills) <= _MOST_SKILLS or None in skills:
            continue
        if queue.ids_serve_one:
            yield from _by_ids(queue, kind, [str(each) for each in skills])
        elif codes is queue.job_class:
            yield from _a_pool_for_each(queue, kind, [str(each) for each in skills])


def _by_ids(queue: Queue, kind: Ints, skills: list[str]) -> Iterator[Candidate]:
    named, number = queue.id_number >= 0, queue.id_number
    counts = np.zeros((len(queue.ids), len(skills)))
    np.add.at(counts, (number[named], kind[named]), 1)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    able = (counts > _STRAY * expected) | (expected < _EXPECTED)
    if able.all() or queue.stated_servers not in (None, len(queue.ids)):
        return
    sets, group = np.unique(able, axis=0, return_inverse=True)
    groups = {}
    for index, own in enumerate(sets):
        listing = tuple(skill for skill, has in zip(skills, own, strict=True) if has)
        ids = tuple(name for name, its in zip(queue.id_names, group, strict=True) if its == index)
        groups["all" if own.all() else "+".join(listing)] = Group(servers=len(ids), skills=listing, ids=ids)
    free = _first_able(number, kind, queue.end, np.ascontiguousarray(able.T))
    yield Candidate(
        "skills",
        _described(groups),
        servers_found(queue, len(queue.ids), free) | {"groups": groups},
        free,
        part=np.where(named, group[number], -1),
        evident=True,
        why="Their ids never serve the others.",
    )


def _a_pool_for_each(queue: Queue, kind: Ints, skills: list[str]) -> Iterator[Candidate]:
    """Without ids, only skills that do not overlap can be told."""
    sizes = [queue.take(own).peak for own in parts_of(kind)]
    if queue.stated_servers not in (None, sum(sizes)):
        return
    groups = {skill: Group(servers=size, skills=(skill,)) for skill, size in zip(skills, sizes, strict=True)}
    free = scoring.free_in_parts(queue, kind, sizes)
    keys = servers_found(queue, sum(sizes), free) | {"groups": groups}
    yield Candidate("skills", _described(groups), keys, free, part=kind)


def _described(groups: dict[str, Group]) -> str:
    each = [f"{counted(group.servers, 'server')} for {listed(group.skills)}" for group in groups.values()]
    return f"skills ({'; '.join(each[:4])}{'; and more' if len(each) > 4 else ''})"


@compiled
def _first_able(server: Ints, kind: Ints, end: Ints, able: Bools) -> Ints:
    last_end = np.full(able.shape[1], scoring.ALWAYS)
    free = np.empty(len(end), np.int64)
    for row in range(len(end)):
        free[row] = end[row]
        for other in range(len(last_end)):
            if able[kind[row], other]:
                free[row] = min(free[row], last_end[other])
        if server[row] >= 0:
            last_end[server[row]] = end[row]
    return free
