"""Sharing a change in the waiting among its causes, in a way that does not depend on their order."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import TypeVar

T = TypeVar("T")


def shared_out(causes: Sequence[T], value: Callable[[frozenset[T]], float], floor: float) -> dict[T, float]:
    """Each cause's part of the step from the value with none of them to that with all.

    Causes multiply a wait, so each gets its Shapley value (1953) in the logarithm: its mean effect over every order in
    which they could have come. The logarithmic mean turns those into seconds that add up (Ang 2005). `floor` is added
    to every value, so that a wait of 0 has a logarithm.
    """
    count, parts = len(causes), dict.fromkeys(causes, 0.0)
    subsets = [frozenset(each) for size in range(count + 1) for each in combinations(causes, size)]
    logs = {each: math.log(value(each) + floor) for each in subsets}
    for subset in subsets:
        for cause in (each for each in causes if each not in subset):
            parts[cause] += (logs[subset | {cause}] - logs[subset]) / count / math.comb(count - 1, len(subset))
    first, step = logs[subsets[0]], logs[subsets[-1]] - logs[subsets[0]]
    scale = math.exp(first) * (math.expm1(step) / step if step else 1)
    return {cause: part * scale for cause, part in parts.items()}
