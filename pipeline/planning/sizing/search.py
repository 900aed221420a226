"""The search for the cheapest counts that leave no shortfall."""

import heapq
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

Counts = tuple[int, ...]
THOROUGH = 12  # With more counts than this, only the greedy search is affordable.
_RULED_OUT = 1e9  # A shortfall above that of any run.
_MOST_RULED_OUT = 2000  # Of the choices passed over in a proof. Each costs a millisecond or so.


@dataclass(frozen=True)
class Outcome:
    shortfall: float  # 0 where all is well.
    suspects: Sequence[int]  # The counts that are likeliest to mend it, likeliest first.
    certain: Sequence[int] = ()  # Those that must rise whatever the others do.


@dataclass
class Search:
    judge: Callable[[Counts], Outcome]
    prices: Sequence[float]
    floor: Counts
    ceiling: Counts
    budget: int  # Of judgements spent on proving that nothing cheaper will do.
    coupled: bool = False  # Lowering one count may help another, as a throttle upstream does.
    proven: bool = False
    _seen: dict[Counts, Outcome] = field(default_factory=dict)

    def outcome(self, counts: Counts) -> Outcome:
        if counts not in self._seen:
            self._seen[counts] = self.judge(counts)
        return self._seen[counts]

    def enough(self, counts: Counts) -> bool:
        return not self.outcome(counts).shortfall

    def cost(self, counts: Counts) -> float:
        return sum(price * count for price, count in zip(self.prices, counts, strict=True))

    @property
    def closest(self) -> Counts:
        """The counts that came nearest, where none was enough."""
        return self.ceiling

    def cheapest(self, guess: Counts) -> Counts | None:
        """None where even the ceiling falls short."""
        if not self.enough(self.ceiling):
            return None
        if len(guess) > THOROUGH:
            return self.raised(self.floor)
        lowest = tuple(self._least(self.ceiling, place, count) for place, count in enumerate(guess))
        best = self._trimmed(self.raised(lowest))
        corner = tuple(max(low - self.coupled, floor) for low, floor in zip(lowest, self.floor, strict=True))
        for tried, counts in enumerate(self._cheaper(corner, self.cost(best))):
            if tried == self.budget:
                return best
            if not self._known_short(counts) and self.enough(counts):
                best = counts
                break
        self.proven = True
        return best

    def _known_short(self, counts: Counts) -> bool:
        """Whether one of its counts fell short both beside fewer of all the others, which hold work back from it,
        and beside more."""
        for place, count in enumerate(counts):
            short = [seen for seen, outcome in self._seen.items() if seen[place] == count and place in outcome.certain]
            if all(any(all(map(side, seen, counts)) for seen in short) for side in (operator.le, operator.ge)):
                return True
        return False

    def _trimmed(self, counts: Counts) -> Counts:
        """With each count in turn as low as will do, the dearest first."""
        for place in sorted(range(len(counts)), key=lambda place: -self.prices[place]):
            counts = _with(counts, place, self._least(counts, place, counts[place]))
        return counts

    def raised(self, counts: Counts) -> Counts:
        """Add where it helps most for its price, until nothing falls short."""
        rounds = 0
        while counts != self.ceiling and (now := self.outcome(counts)).shortfall:
            rounds += 1
            step = 1 << rounds // (8 * min(len(counts), THOROUGH))  # Hurry if it drags on.
            free = [
                place
                for place in dict.fromkeys([*now.suspects, *range(len(counts))])
                if counts[place] < self.ceiling[place]
            ]
            places = [place for place in now.certain if place in free]
            if not places and len(counts) > THOROUGH:
                places = free[: len(counts) // 8]
            elif not places:
                gains = {
                    p: (now.shortfall - self.outcome(self._more(counts, [p], step)).shortfall) / self.prices[p]
                    for p in free
                }
                places = [max(free, key=gains.__getitem__)]
            counts = self._more(counts, places, step)
        return counts

    def _more(self, counts: Counts, places: Sequence[int], step: int) -> Counts:
        return tuple(min(count + step * (place in places), self.ceiling[place]) for place, count in enumerate(counts))

    def _least(self, enough: Counts, place: int, guess: int) -> int:
        """The least of one count that is still enough: gallop from the guess, then halve."""
        low, high = self.floor[place] - 1, enough[place]
        trial, step = min(max(guess, low + 1), high), 1
        while high - low > 1:
            if self.enough(_with(enough, place, trial)):
                high, trial = trial, trial - step
            else:
                low, trial = trial, trial + step
            step *= 2
            if not low < trial < high:
                trial = (low + high) // 2
        return high

    def _cheaper(self, corner: Counts, limit: float) -> Iterator[Counts]:
        """All counts from `corner` up that cost less than `limit`, cheapest first."""
        heap = [(self.cost(corner), corner, 0)]
        while heap and heap[0][0] < limit * (1 - 1e-12):
            _, counts, first = heapq.heappop(heap)
            yield counts
            for place in range(first, len(counts)):  # Raising places in order reaches each vector once.
                if counts[place] < self.ceiling[place]:
                    more = _with(counts, place, counts[place] + 1)
                    heapq.heappush(heap, (self.cost(more), more, place))


@dataclass
class ContendedSearch(Search):
    """For a system in which more is not always better: no choice is judged by how another did."""

    excess: Callable[[Counts], float] = lambda counts: 0.0  # Above 0, the counts fail and need no judging.
    _judged: int = 0

    def outcome(self, counts: Counts) -> Outcome:
        if counts not in self._seen:
            excess = self.excess(counts)
            self._seen[counts] = Outcome(_RULED_OUT + excess, ()) if excess else self.judge(counts)
            self._judged += not excess
        return self._seen[counts]

    @property
    def closest(self) -> Counts:
        return min(self._seen, key=lambda counts: (self._seen[counts].shortfall, self.cost(counts)))

    def cheapest(self, guess: Counts) -> Counts | None:
        """None where nothing that was tried is enough."""
        best: Counts | None = None
        if self.enough(found := self.raised(self._within(guess))):
            best = self._trimmed(found)
        spent = self._judged + self.budget
        for tried, counts in enumerate(self._cheaper(self.floor, self.cost(best) if best else math.inf)):
            if counts not in self._seen and (self._judged >= spent or tried > _MOST_RULED_OUT):
                return best
            if self.enough(counts):
                best = counts
                break
        self.proven = True
        return best

    def raised(self, counts: Counts) -> Counts:
        """Move, up or down, to the best of the neighbours until nothing falls short or none is better."""
        while shortfall := self.outcome(counts).shortfall:
            best = counts
            for other in self._neighbours(counts):
                if self.enough(other):
                    return other
                if self.outcome(other).shortfall < self.outcome(best).shortfall:
                    best = other
            if not self.outcome(best).shortfall < shortfall - 0.01:  # Smaller gains are within a run's noise.
                break
            counts = best
        return counts

    def _neighbours(self, counts: Counts) -> Iterator[Counts]:
        """Nearest first, at doubling distances: each count alone, and then all together."""
        now, every = self.outcome(counts), range(len(counts))
        alone = list(dict.fromkeys([*now.certain, *now.suspects, *every]))[:THOROUGH]
        for power in range(max(self.ceiling).bit_length()):
            for places in (*([place] for place in alone), every):
                for step in (1 << power, -(1 << power)):
                    yield self._within(self._more(counts, places, step))

    def _within(self, counts: Counts) -> Counts:
        return tuple(map(min, map(max, counts, self.floor), self.ceiling))


def _with(counts: Counts, place: int, count: int) -> Counts:
    return (*counts[:place], count, *counts[place + 1 :])
