"""Stages announce long work here; the command line listens when it has a terminal."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

Advance = Callable[[float], None]
Listener = Callable[[str, float | None], AbstractContextManager[Advance]]
T = TypeVar("T")


@contextmanager
def _silent(description: str, total: float | None) -> Iterator[Advance]:
    yield lambda amount: None


listener: ContextVar[Listener] = ContextVar("listener", default=_silent)
# Each is told the module of a loop that is not in the cache, and may wait until it is.
before_compiling: list[Callable[[str], None]] = []


def task(description: str, total: float | None = None) -> AbstractContextManager[Advance]:
    """A piece of work of `total` units. Call what it yields with each amount done."""
    return listener.get()(description, total)


def track(items: Iterable[T], description: str, total: int) -> Iterator[T]:
    """Yield `items`, counting each as one unit of work."""
    with task(description, total) as advance:
        for item in items:
            yield item
            advance(1)
