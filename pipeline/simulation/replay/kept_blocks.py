"""A short log's steps, made once. Sweeps and searches replay it again and again with only load or servers changed."""

from collections.abc import Hashable, Iterator
from weakref import WeakKeyDictionary

from ...visits.trace import Trace
from .users import Block

MOST_VISITS = 750_000  # Kept for one log, over all keys.
_KEPT: WeakKeyDictionary[Trace, dict[Hashable, list[Block]]] = WeakKeyDictionary()


def kept(log: Trace, key: Hashable, blocks: Iterator[Block]) -> Iterator[Block]:
    """These blocks, or those that were made of the same log under the same key. Those are read-only."""
    known = _KEPT.setdefault(log, {})
    if key not in known and (len(known) + 1) * len(log) <= MOST_VISITS:
        made = list(blocks)
        for block in made:
            block.steps.flags.writeable = False
        known[key] = made
    return iter(known.get(key, blocks))
