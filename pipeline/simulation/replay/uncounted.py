"""Jobs that take their turns and hold their servers in a replay, but are neither multiplied nor measured.

They are read together with the other jobs, since they may have slowed those down, and are marked by a weight of 0.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...visits.trace import Trace, concatenate, rows_of_jobs
from ..engine.layout import Records
from ..engine.records import job_bounds, joined
from .users import Block


def among(pieces: Iterator[Trace], uncounted: Trace) -> Iterator[Trace]:
    """The pieces with those jobs in their places."""
    uncounted = _in_order(replace(uncounted, weight=np.zeros(len(uncounted))))
    for piece in pieces:
        piece = replace(piece, weight=np.ones(len(piece))) if piece.weight is None else piece
        if due := int(uncounted.began.searchsorted(piece.began[-1], "right")):
            piece = _in_order(concatenate([uncounted.slice(0, due), piece]))
            uncounted = uncounted.slice(due, uncounted.jobs)
        yield piece
    if uncounted.jobs:
        yield uncounted


def _in_order(jobs: Trace) -> Trace:
    return jobs.take(np.argsort(jobs.began, kind="stable"))


def counted(finished: Trace, *, weighted: bool) -> Trace:
    assert finished.weight is not None
    finished = finished.take(finished.weight[finished.first[:-1]] > 0)
    return finished if weighted else replace(finished, weight=None)


class Bypass:
    """Takes their steps out before jobs are multiplied or handed to users, and puts them back in time order."""

    def __init__(self) -> None:
        self._held: list[Records] = []

    def without(self, blocks: Iterator[Block]) -> Iterator[Block]:
        for block in blocks:
            own = block.steps["weight"] > 0
            if not own.all():
                self._held.append(block.steps[~own])
                since = block.since[own[block.steps["length"] > 0]] if len(block.since) else block.since
                block = replace(block, steps=block.steps[own], since=since)
            yield block

    def rejoined(self, blocks: Iterator[Records]) -> Iterator[Records]:
        for steps in blocks:
            if self._held:
                last = steps["arrival"][job_bounds(steps)[-2]]
                both = joined([*self._held, steps])
                bounds = job_bounds(both)
                began = both["arrival"][bounds[:-1]]
                order = np.argsort(began, kind="stable")
                steps, later = (
                    both.take(rows_of_jobs(bounds, jobs)[1]) for jobs in np.split(order, [np.sum(began <= last)])
                )
                self._held = [later] if len(later) else []
            yield steps
        yield from self._held
