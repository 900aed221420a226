"""Every population vector up to the model's, and the product form's normalising constants over them.

Constants are held as logarithms and built by additions of positive terms alone, so nothing overflows or cancels.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...core.arrays import Floats, Ints
from .network import Network


class Lattice:
    """The vectors by rising total, so that each total is one slice. Vector -1 - i is the whole less vector i."""

    def __init__(self, sizes: Ints) -> None:
        self.shape = tuple((sizes + 1).tolist())
        counts = np.indices(self.shape).reshape(len(sizes), -1)
        total = counts.sum(axis=0)
        self.order = np.argsort(total.astype(np.min_scalar_type(total[-1])), kind="stable")
        self.counts: Ints = counts.take(self.order, axis=1)
        self.total: Ints = total[self.order]
        self.edges: list[int] = [0, *np.cumsum(np.bincount(total)).tolist()]
        place = np.empty_like(self.order)
        place[self.order] = np.arange(len(place))
        strides = np.append(np.cumprod(sizes[:0:-1] + 1)[::-1], 1)
        # The vector with one job fewer of each population, or -1.
        self.fewer: Ints = np.where(self.counts > 0, place[self.order - strides[:, None]], -1)

    def levels(self) -> Iterator[tuple[int, int]]:
        """The slice of each total from 1 up."""
        return pairwise(self.edges[1:])

    @cached_property
    def _log_factorial(self) -> Floats:
        return np.append(0, np.cumsum(np.log(np.arange(1, self.total[-1] + 1))))

    def one_fewer(self, constants: Floats) -> Floats:
        """By population: the constants with one of its jobs removed."""
        return np.append(constants, -np.inf)[self.fewer]

    def delay(self, demand: Floats) -> Floats:
        """The constants of a station at which nobody waits."""
        with np.errstate(invalid="ignore"):
            powers = np.where(self.counts > 0, self.counts * _log(demand)[:, None], 0)
        return np.asarray((powers - self._log_factorial[self.counts]).sum(axis=0))

    def alone(self, demand: Floats, speeds: Floats) -> Floats:
        """The constants of one station: x(n) of Chandy, Herzog and Woo 1975, eqs. 3 and 27."""
        if not len(speeds):
            return self.delay(demand)
        log_speeds = np.log(speeds).take(np.arange(self.total[-1]), mode="clip")
        return np.asarray(self.delay(demand) + (self._log_factorial - np.append(0, np.cumsum(log_speeds)))[self.total])

    def joined(self, constants: Floats, network: Network, stations: Sequence[int]) -> Floats:
        """The constants with these queues added (Chandy, Herzog and Woo 1975, eqs. 7 and 32)."""
        for station in stations:
            constants = self._convolved(constants, _log(network.demand[:, station]), np.log(network.speeds[station]))
        return constants

    def each_left_out(self, constants: Floats, network: Network, stations: list[int]) -> Iterator[tuple[int, Floats]]:
        """Each of the queues, and the constants with all the others added. Halving shares the work between them."""
        if len(stations) == 1:
            yield stations[0], constants
        elif stations:
            first, second = stations[: len(stations) // 2], stations[len(stations) // 2 :]
            yield from self.each_left_out(self.joined(constants, network, second), network, first)
            yield from self.each_left_out(self.joined(constants, network, first), network, second)

    def _convolved(self, constants: Floats, log_demand: Floats, log_speeds: Floats) -> Floats:
        """Horner's rule in the number at the station, which takes a pass for each speed and not for each job."""
        result = np.append(constants, -np.inf)

        def one_more(log_speed: float, first: int, stop: int) -> None:
            terms = result[self.fewer[:, first:stop]] + (log_demand - log_speed)[:, None]
            total = constants[first:stop]
            for term in terms:
                total = np.logaddexp(total, term)
            result[first:stop] = total

        if len(self.shape) == 1:  # The same recursion as below, as one running sum.
            tilt = self.total * (log_demand[0] - log_speeds[-1])
            result[:-1] = tilt + np.logaddexp.accumulate(constants - tilt)
        else:
            for first, stop in self.levels():
                one_more(log_speeds[-1], first, stop)
        for ahead in reversed(range(len(log_speeds) - 1)):
            one_more(log_speeds[ahead], 0, self.edges[-1 - ahead])
        return result[:-1]


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)
