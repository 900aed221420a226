"""Merging the summaries of a log's pieces."""

from typing import Any, TypeVar

T = TypeVar("T")


def merged(earlier: T | None, later: T) -> T:
    """Summaries add; tuples of them merge place by place, and dictionaries key by key. None is nothing."""
    first: Any = earlier
    second: Any = later
    if first is None or second is None:
        both = second if first is None else first
    elif isinstance(first, dict):
        both = first | {key: merged(first.get(key), value) for key, value in second.items()}
    elif isinstance(first, tuple):
        both = tuple(map(merged, first, second))
    else:
        both = first + second
    return both  # type: ignore[no-any-return]
