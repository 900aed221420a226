"""Searches: for the cheapest counts that leave no shortfall, and for the load at which something fails."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

Counts = tuple[int, ...]
THOROUGH = 12  # With more counts than this, only the greedy search is affordable.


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

    def cheapest(self, guess: Counts) -> Counts | None:
        """None where even the ceiling falls short."""
        if not self.enough(self.ceiling):
            return None
        places = range(len(guess))
        if len(guess) > THOROUGH:
            return self.raised(self.floor)
        lowest = tuple(self._least(self.ceiling, place, guess[place]) for place in places)
        best = self.raised(lowest)
        for place in sorted(places, key=lambda place: -self.prices[place]):
            best = _with(best, place, self._least(best, place, best[place]))
        corner = tuple(max(low - self.coupled, floor) for low, floor in zip(lowest, self.floor, strict=True))
        for tried, counts in enumerate(self._cheaper(corner, self.cost(best))):
            if tried == self.budget:
                return best
            if self.enough(counts):
                best = counts
                break
        self.proven = True
        return best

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


def _with(counts: Counts, place: int, count: int) -> Counts:
    return (*counts[:place], count, *counts[place + 1 :])


def last_kept(keeps: Callable[[float], bool | None], below: float, above: float, precision: float = 0.005) -> float:
    """The highest load between two at which something is kept, by halving. 0 if it fails at a tenth of `above`."""
    lightest = above / 10
    while above - below > precision * above and above > lightest:
        middle = (below + above) / 2
        below, above = (middle, above) if keeps(middle) else (below, middle)
    return below
