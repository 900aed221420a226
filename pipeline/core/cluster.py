"""A Dask cluster as `Workers`. Nothing of Dask is imported unless an address is given."""

import io
import logging
import os
import pickle
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from pydantic import Field

from .documents import Table
from .errors import InputError
from .units import Duration
from .workers import LOCAL, Threads, Workers, scratch_system

T = TypeVar("T")
R = TypeVar("R")

# Each task in flight holds a piece of the log in the scheduler's memory, and its result in a worker's.
_BYTES_IN_FLIGHT = 2 << 30
_FUNCTION_BYTES = 512 << 20
_TASKS_PER_THREAD = 2
_MARK = "mark"


class _TooLarge(Exception):
    pass


class _Parcel(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _FUNCTION_BYTES:
            raise _TooLarge
        return super().write(data)


class ClusterSettings(Table):
    address: str | None = None  # Of a Dask scheduler.
    timeout: Annotated[Duration, Field(gt=0)] = 30  # For the scheduler to answer, and to have a worker.
    scratch: str | None = None  # A folder or a URL that this machine and every worker can write to.


@contextmanager
def connect(settings: ClusterSettings | None) -> Iterator[Workers]:
    """The cluster at the settings' address, or else this machine's cores."""
    if settings is None or not settings.address:
        yield LOCAL
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            f"A cluster at {settings.address} needs Dask. Install it with: pip install 'dask[distributed]'"
        ) from None
    with _quiet_logs(), ExitStack() as stack:
        try:
            client = distributed.Client(settings.address, timeout=settings.timeout, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            fault = str(error).partition("\n")[0]
            raise InputError(
                f"The Dask scheduler at {settings.address} cannot be reached ({fault}). "
                "Check the address, or leave it out to work on this machine."
            ) from None
        try:
            scratch = stack.enter_context(_own_folder(settings.scratch)) if settings.scratch else None
            cluster = Cluster(client, settings.address, settings.timeout, scratch)
            cluster.require_same_version()
            cluster.require_scratch()
            yield cluster
        finally:
            client.close()


@contextmanager
def _own_folder(scratch: str) -> Iterator[str]:
    """A new folder within the scratch folder, with a mark by which the workers know that they see it."""
    scratch = scratch.rstrip("/") if "://" in scratch else os.path.abspath(os.path.expanduser(scratch))
    folder = f"{scratch}/queuecast-{uuid.uuid4().hex}"
    try:
        with scratch_system(folder) as (system, root):
            system.makedirs(root, exist_ok=True)
            system.pipe_file(f"{root}/{_MARK}", b"")
        yield folder
    finally:
        with suppress(InputError), scratch_system(folder) as (system, root):
            system.invalidate_cache()
            system.rm(root, recursive=True)


def _sees(folder: str) -> bool:
    with suppress(InputError), scratch_system(folder) as (system, root):
        return bool(system.exists(f"{root}/{_MARK}"))
    return False


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """Dask logs each lost connection with a traceback; the errors raised here say it once."""
    levels = {logger: logger.level for logger in map(logging.getLogger, ("distributed", "distributed.client"))}
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL)
        with warnings.catch_warnings():  # Once for all, since several threads submit tasks.
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@dataclass(frozen=True)
class Cluster:
    client: Any
    address: str
    timeout: float
    scratch: str | None = None

    @property
    def count(self) -> int:
        with self._explained():
            return self._threads()

    def __reduce__(self) -> tuple[type[Threads], tuple[int]]:
        """A worker that is sent this does the work itself."""
        return Threads, (1,)

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """The function, with whatever it holds, travels once and not with every item.

        It is the result of a task rather than scattered data, so that the scheduler can replace it when a worker dies.
        """
        import cloudpickle  # type: ignore[import-untyped,unused-ignore]

        sent = _Parcel()
        try:
            cloudpickle.dump(function, sent)
        except _TooLarge:  # It holds all the pieces of a large log, which no worker could keep in memory.
            yield from LOCAL.map(function, items)
            return
        running: deque[tuple[Any, int]] = deque()
        with self._explained():
            most = _TASKS_PER_THREAD * self._threads()
            shared = self._submit(bytes, sent.getvalue())
        for item in items:
            packed = cloudpickle.dumps(item)
            with self._explained():
                running.append((self._submit(_apply, shared, packed), len(packed)))
            while len(running) > most or sum(size for _, size in running) > _BYTES_IN_FLIGHT:
                yield self._result(running.popleft()[0])
        while running:
            yield self._result(running.popleft()[0])

    def require_same_version(self) -> None:
        """Workers with other code would give other numbers, or fail in ways that are hard to read."""

        # Polars hashes the ids of jobs, and does so differently from version to version.
        for package in ("Queuecast", "Polars") if self.scratch else ("Queuecast",):

            def version(name: str = package.lower()) -> str:  # Local, to travel whole to a worker without this module.
                from importlib import metadata

                return next((found.version for found in metadata.distributions(name=name)), "none")

            with self._explained():
                self._threads()
                versions = self.client.run(version, on_error="ignore")
            for worker, found in versions.items():
                if found != version():
                    raise InputError(
                        f"The Dask worker at {worker} has {package} version {found}, and this machine has "
                        f"{version()}. Install the same version on every worker."
                    )

    def require_scratch(self) -> None:
        with self._explained():
            seen = self.client.run(_sees, self.scratch, on_error="ignore") if self.scratch else {}
        if blind := [worker for worker, sees in seen.items() if not sees]:
            raise InputError(
                f"The Dask worker at {blind[0]} cannot reach {str(self.scratch).rpartition('/')[0]}. Give `scratch` "
                "under [cluster] a folder that every machine has at the same path, or a URL, or leave it out."
            )

    def _threads(self) -> int:
        """How many tasks the cluster runs at once, as soon as it has a worker."""
        try:
            self.client.wait_for_workers(1, timeout=self.timeout)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at {self.address} has had no workers for {self.timeout:g} s. "
                "Start some, or raise `timeout` under [cluster]."
            ) from None
        return max(int(sum(self.client.nthreads().values())), 1)

    def _submit(self, function: Callable[..., bytes], *arguments: Any) -> Any:
        return self.client.submit(function, *arguments, key=f"queuecast-{uuid.uuid4().hex}")

    def _result(self, future: Any) -> Any:
        with self._explained():
            while True:
                try:
                    packed = future.result(timeout=self.timeout)
                    break
                except TimeoutError:
                    self._threads()  # A long task is fine; one that nobody is left to run is not.
        result, error = pickle.loads(packed)
        if error:
            raise error
        return result

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        try:
            yield
        except KilledWorker:
            raise InputError(
                f"Workers of the Dask cluster at {self.address} keep dying on one task. "
                "Give each thread 2 GB of memory, and see the workers' logs."
            ) from None
        except (OSError, CancelledError, ClosedClientError):
            raise InputError(
                f"The connection to the Dask scheduler at {self.address} was lost. Check it, and run again."
            ) from None


def _apply(function: bytes, item: bytes) -> bytes:
    """An OSError comes back as a value, so that it is not taken for a lost connection."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps((pickle.loads(function)(pickle.loads(item)), None)))
    except OSError as error:
        return pickle.dumps((None, error))
