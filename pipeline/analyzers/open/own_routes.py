"""What classes change by keeping to their own routes, where the merged network splits at random (Whitt 1995, 2.2).

A swing in one stream goes wherever that stream's jobs go. A queue smooths only the total of its classes, and shares
what it holds back among them. That is worked out for the classes' routes and for the merged ones, with the filters of
filters.py, and the methods add the difference. It is 0 for Poisson streams and exponential service.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats
from ...model.chains import solve_flow
from .aggregate import Network, ratio

_MOST_STATIONS = 60  # The work grows as their cube. Larger networks keep the merged routes.
_SAME = 1e-9


class OwnRoutes(NamedTuple):
    """In `later` and `reach` the first axis is by the classes' own routes, and then by the merged ones."""

    later: Floats  # Visits to the row's station that follow one to the column's.
    reach: Floats  # Visits to the row's station by a job of the column's stream.
    changed: Bools  # The stations at which the two differ.
    concentration: Floats  # By station: the sum of its steps' squared shares.

    def excess(self, network: Network, *, streams: Floats, kept: Floats, added: Floats) -> Floats:
        """What to add to each station's excess. The arguments are those of `arrival_excess`, with a row to a stream."""
        kept, leaving = np.broadcast_to(kept, (len(kept), streams.shape[1])).T, 1 - network.returning
        held_back = 1 - kept + 1j * np.sqrt(kept * (1 - kept))
        rates = np.array([each.arrival.rate for each in network.streams])
        noise = np.vstack(
            [rates[:, None] * streams, (network.rate * network.passed)[:, None] * added * np.ones(len(kept))]
        )
        own, merged = (
            np.abs(
                np.linalg.solve(
                    np.eye(len(later)) + later * held_back[:, None, :], np.hstack([reach, later * leaving])[None]
                )
            )
            ** 2
            for later, reach in zip(self.later, self.reach, strict=True)
        )
        return np.asarray(np.einsum("tjs,st->jt", own - merged, noise) * ratio(leaving**2, network.rate)[:, None])


def own_routes(network: Network) -> OwnRoutes | None:
    """None where the merged routes tell all."""
    flows, steps, count = network.flows, network.flows.steps, len(network.rate)
    node = steps.pool[steps.station]
    if count > _MOST_STATIONS or np.bincount(node).max() == 1:
        return None
    at = np.eye(count)[node]  # By step and station.
    shares = at * ratio(flows.rate, (flows.rate @ at)[node])[:, None]
    entries = np.zeros((len(node), len(network.streams)))
    for column, stream in enumerate(network.streams):
        for step, share in stream.entries:
            entries[step, column] += share
    moves, visits = np.zeros((count, count)), np.zeros((count, count + len(network.streams)))
    for jobs in steps.classes:
        routes, own = jobs.routes, jobs.steps
        onward = routes.probability * (flows.passed[own] * routes.multiplier)[routes.source]
        following = np.zeros(shares[own].shape)
        np.add.at(following, routes.target, onward[:, None] * shares[own][routes.source])
        moves += at[own].T @ following
        visits += at[own].T @ solve_flow(routes.source, routes.target, onward, np.hstack([following, entries[own]]))
    both = np.array([visits, np.linalg.solve(np.eye(count) - moves, np.hstack([moves, at.T @ entries]))])
    if not (changed := np.abs(both[0] - both[1]).max(axis=1) > _SAME).any():
        return None
    return OwnRoutes(both[:, :, :count], both[:, :, count:], changed, (shares**2).sum(axis=0))
