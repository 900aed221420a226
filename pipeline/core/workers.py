"""Where independent pieces of work run. A cluster stands in for the threads by offering the same `map`."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, Protocol, TypeVar

from .errors import InputError

T = TypeVar("T")
R = TypeVar("R")

# Each thread may hold a whole piece of a log, so memory sets the limit before the cores do.
_MAX_THREADS = 4
_VISITS_FOR_THREADS = 50_000


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers(Protocol):
    @property
    def count(self) -> int:
        """How many items are worked on at once. No result may depend on it."""

    @property
    def scratch(self) -> str | None:
        """A folder for this command's temporary files, if the workers are elsewhere and share one."""

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """`function` of each item, in the items' order. It must be pure: it may run twice, or elsewhere."""


@dataclass(frozen=True)
class Threads:
    """This machine's cores. The long compiled loops, NumPy and Polars release the interpreter's lock."""

    count: int = field(default_factory=lambda: min(usable_cores(), _MAX_THREADS))
    scratch: None = None

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        with ThreadPoolExecutor(self.count) as pool:
            running: deque[Future[R]] = deque()
            for item in items:
                running.append(pool.submit(function, item))
                if len(running) > self.count:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()


@dataclass(frozen=True)
class _InTurn(Threads):
    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        return map(function, items)


LOCAL = Threads()


def for_visits(workers: Workers, visits: float) -> Workers:
    """These workers, unless they are threads and each task has so few visits that it is mostly Python. Threads then
    spend longer on handing the interpreter's lock to and fro than they save."""
    return _InTurn(1) if isinstance(workers, Threads) and visits < _VISITS_FOR_THREADS else workers


@dataclass(frozen=True)
class _SharedThreads(Threads):
    turns: threading.Semaphore = field(kw_only=True)

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        def in_turn(item: T) -> R:
            with self.turns:
                return function(item)

        return super().map(in_turn, items)


def shared(workers: Workers) -> Workers:
    """For maps that run at the same time. Together they keep to the count, and so to its memory. None may nest."""
    if isinstance(workers, Threads):
        return _SharedThreads(workers.count, turns=threading.Semaphore(workers.count))
    return workers


def ahead(items: Iterator[T]) -> Iterator[T]:
    """The same items, made by another thread while those before are in use. None may be None."""
    for item in Threads(1).map(lambda _: next(items, None), repeat(None)):
        if item is None:
            return
        yield item


def on_one(workers: Workers, work: Callable[[], R]) -> R:
    """A single piece of work, done by one of the workers."""
    (result,) = workers.map(lambda _: work(), [None])
    return result


@contextmanager
def scratch_system(folder: str) -> Iterator[tuple[Any, str]]:
    """The file system of a scratch folder, and its path there."""
    import fsspec

    try:
        yield fsspec.core.url_to_fs(folder)
    except Exception as error:  # Each remote file system has errors of its own.
        if "://" not in folder and not isinstance(error, OSError):
            raise
        raise InputError(
            f"{folder}: {getattr(error, 'strerror', None) or error}. `scratch` under [cluster] must be a folder "
            "with room, in which this machine and every worker can write."
        ) from None
