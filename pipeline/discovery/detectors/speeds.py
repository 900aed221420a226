"""Servers of unequal speed, from their ids."""

import math

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.wording import counted, listed
from ...model.setup import Group
from ..waits.candidate import Candidate, Trait
from ..waits.queue import Queue, centred

_RATIO = 1.25  # Servers are told apart from this ratio of speeds, and so many standard errors. Judgements.
_SURE = 6
_FEWEST = 30  # Visits for each id.
_MOST_SPEEDS = 4


def find(queue: Queue, candidate: Candidate, stated: Floats) -> Trait | None:
    """`stated` is the speed at which each visit is said to have been served. Only what that leaves is looked for."""
    named = queue.take(queue.id_number >= 0) if len(queue.ids) > 1 else None
    slots = np.ones(len(queue.ids), np.int64) if candidate.slots is None else candidate.slots
    if not named or len(named) < _FEWEST * len(queue.ids) or slots.sum() != candidate.keys.get("servers"):
        return None
    if candidate.keys.keys() & {"schedule", "batch"} or not (queue.ids_serve_one or candidate.slots is not None):
        return None
    number, logs = named.id_number, np.log((queue.service * stated)[queue.id_number >= 0] + max(queue.tick, 1))
    effect = np.zeros(len(queue.ids))
    for _ in range(20):  # Servers and kinds of visit are fitted in turn, as some servers get the longer kinds.
        residual = centred(logs - effect[number], named.kind)
        effect += np.bincount(number, residual) / np.bincount(number)
    clusters = _split(np.argsort(effect), effect, np.bincount(number), float(residual.std()))
    if len(clusters) < 2:
        return None
    level = np.empty(len(effect))
    for own in clusters:
        level[own] = np.average(effect[own], weights=np.bincount(number)[own])
    speed = np.array([float(f"{each:.3g}") for each in np.exp(level[max(clusters, key=len)[0]] - level)])

    before = candidate.keys.get("groups") or {"": Group(servers=int(slots.sum()), ids=tuple(queue.id_names))}
    groups = {}
    for name, group in before.items():
        own = np.flatnonzero(np.isin(queue.id_names, group.ids))
        for value in dict.fromkeys(speed[own].tolist()):
            alike = own[speed[own] == value]
            ids = tuple(queue.id_names[index] for index in alike.tolist())
            keys = {"servers": int(slots[alike].sum()), "speed": value, "ids": ids}
            groups[f"{name} x{value:g}".strip()] = group.model_copy(update=keys)
    counts = {value: int(slots[speed == value].sum()) for value in sorted(set(speed.tolist()), reverse=True)}
    speeds = listed([f"{counted(count, 'server')} at speed {value:g}" for value, count in counts.items()], _MOST_SPEEDS)
    sentence = f"Its servers differ in speed, by the service times of their ids: {speeds}."
    return Trait("speeds", sentence, {"groups": groups}, "groups=none")


def _split(order: Ints, effect: Floats, visits: Ints, noise: float) -> list[Ints]:
    """Servers in order of speed are cut, again and again, where the two sides differ most surely."""
    clusters = [order]
    while len(clusters) < _MOST_SPEEDS:
        best = (float(_SURE), -1, 0)
        for index, own in enumerate(clusters):
            for cut in range(1, len(own)):
                fast, slow = (np.average(effect[side], weights=visits[side]) for side in (own[:cut], own[cut:]))
                error = noise * math.sqrt(1 / visits[own[:cut]].sum() + 1 / visits[own[cut:]].sum())
                if slow - fast > math.log(_RATIO):
                    # Sorting many servers by chance alone opens a gap, which grows with their number.
                    best = max(best, (float((slow - fast) / max(error, 1e-12)) - math.sqrt(len(own)) + 1, index, cut))
        _, index, cut = best
        if index < 0:
            break
        clusters[index : index + 1] = [clusters[index][:cut], clusters[index][cut:]]
    return clusters
