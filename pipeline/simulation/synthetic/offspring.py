"""Jobs that are created and combined (Whitt 1983, section 2.2). A job from outside is then a tree of visits.

A station counts the visits that it is brought: the n-th lets floor(n g) - floor((n - 1) g) jobs go, where g is its
multiplier. Routes are drawn before the run, so they are counted in the order in which their jobs entered the network.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from ...core import draws
from ...core.arrays import Bools, Floats, Ints
from ...model.chains import chains
from ...model.network import Model
from ...visits.trace import group_rows
from ..engine.layout import Records


class Routes(NamedTuple):
    """The steps of all chains. Step s has the edges edges[s] to edges[s + 1], and `reach` adds up their chances."""

    edges: Ints
    target: Ints
    reach: Floats


class Trees(NamedTuple):
    """Job j's visits are first[j] to first[j + 1], generation by generation."""

    steps: Ints
    first: Ints
    parent: Ints  # -1 for a job's first visit.


def grown(entries: Ints, routes: Routes, station: Ints, multiplier: Floats, key: int) -> Trees:
    """`station` goes by step, and `multiplier` by station."""
    ladder = np.repeat(np.arange(len(station)), np.diff(routes.edges)) + np.minimum(routes.reach, 1)
    jobs, steps, parents = [np.arange(len(entries))], [entries.astype(np.int64)], [np.full(len(entries), -1)]
    before = 0
    for generation in count():
        step, own = steps[-1], draws.key(key, "generation", generation)
        parent = np.repeat(np.arange(len(step)), _let_go(station[step], multiplier, own))
        chance = np.maximum(draws.uniforms(draws.key(own, "route"), np.arange(len(parent))), 1e-9)
        edge = np.searchsorted(ladder, step[parent] + chance)
        if not (stays := edge < routes.edges[step[parent] + 1]).any():
            break
        jobs.append(jobs[-1][parent[stays]])
        steps.append(routes.target[edge[stays]])
        parents.append(before + parent[stays])
        before += len(step)
    order, first = group_rows(np.concatenate(jobs), len(entries))
    place = np.full(len(order) + 1, -1)
    place[order] = np.arange(len(order))
    return Trees(np.concatenate(steps)[order].astype(np.int32), first, place[np.concatenate(parents)[order]])


def _let_go(station: Ints, multiplier: Floats, key: int) -> Ints:
    counts = np.floor(multiplier).astype(np.int64)[station]
    for index in np.flatnonzero(multiplier % 1).tolist():
        here = np.flatnonzero(station == index)
        phase = draws.uniforms(draws.key(key, "phase"), np.array([index]))
        counts[here] = np.diff(np.floor(phase + multiplier[index] * np.arange(len(here) + 1)))
    return counts


def link(visits: Records, bounds: Ints, parent: Ints, side_by_side: Bools) -> None:
    """Let each visit lead to its offspring. Visit v has the rows bounds[v] to bounds[v + 1], with those of its calls.

    Only those marked `side_by_side` are changed. The others follow each other, as a user's do.
    """
    opening, closing = bounds[:-1], bounds[1:] - 1
    visits["follower"][closing[side_by_side]] = 0
    child = np.flatnonzero((parent >= 0) & side_by_side)
    eldest = np.diff(parent[child], prepend=-1) != 0
    leaving = closing[parent[child[eldest]]]
    visits["follower"][leaving] = opening[child[eldest]] - leaving
    if len(younger := child[~eldest]):
        visits["beside"][opening[younger - 1]] = opening[younger] - opening[younger - 1]


def combining_out_of_order(model: Model) -> Iterator[str]:
    """The stations that count jobs, and may serve them in another order than they entered the network in."""
    stations, feeds = list(model.stations.values()), [set[int]() for _ in model.stations]
    for chain in chains(model):
        for index in chain.station[chain.stream_steps].tolist():
            feeds[index].add(-1)
        for source, target in zip(chain.station[chain.source].tolist(), chain.station[chain.target], strict=True):
            feeds[target].add(source)
    for index, name in enumerate(model.stations):
        at = index if stations[index].multiplier % 1 and feeds[index] else -1
        while at >= 0:
            here = stations[at]
            if len(feeds[at]) > 1 or here.servers != 1 or here.discipline != "fcfs" or here.loses_jobs or here.rates:
                yield name
                break
            (at,) = feeds[at]
