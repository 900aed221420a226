"""Temporary storage in a file without a name, which the system removes however the process ends."""

import io
import tempfile
import threading
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import polars as pl

from ...core.errors import InputError

_OPEN: "weakref.WeakValueDictionary[uuid.UUID, SpillFile]" = weakref.WeakValueDictionary()


class SpillFile:
    """Its space is given back when nothing refers to it any more."""

    def __init__(self) -> None:
        with _explained():
            self._file = tempfile.TemporaryFile(prefix="queuecast-")  # noqa: SIM115 - closed by the finalizer.
        weakref.finalize(self, self._file.raw.close)
        self._lock = threading.Lock()
        self.id = uuid.uuid4()
        _OPEN[self.id] = self

    def write(self, data: bytes | memoryview, offset: int | None = None) -> int:
        """At `offset`, or else at the end. Returns where the data begins."""
        with self._lock, _explained():
            place = self._file.seek(0, io.SEEK_END) if offset is None else self._file.seek(offset)
            self._file.write(data)
            self._file.flush()
        return place

    def read(self, offset: int, size: int) -> bytes:
        with self._lock, _explained():
            self._file.seek(offset)
            return self._file.read(size)

    def put(self, table: pl.DataFrame) -> "Spilled":
        data = io.BytesIO()
        table.write_parquet(data, compression="lz4", statistics=False)
        return Spilled(self, self.write(data.getbuffer()), data.getbuffer().nbytes)


@dataclass(frozen=True)
class Spilled:
    """A table kept as Parquet. Calling this loads it."""

    file: SpillFile
    offset: int
    size: int

    def __call__(self) -> pl.DataFrame:
        return _decode(self.file.read(self.offset, self.size))

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        """Another machine cannot open the file, so it is sent the table's bytes."""
        return _Sent, (self.file.read(self.offset, self.size), self.file.id, self.offset)


@dataclass(frozen=True)
class _Sent:
    """A spilled table on a worker."""

    data: bytes
    file: uuid.UUID
    offset: int

    def __call__(self) -> pl.DataFrame:
        return _decode(self.data)

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        """Within a result it goes home as a reference, or else the whole log would gather there in memory."""
        return _returned, (self.file, self.offset, len(self.data))


def _returned(file: uuid.UUID, offset: int, size: int) -> Spilled:
    return Spilled(_OPEN[file], offset, size)


def _decode(data: bytes) -> pl.DataFrame:
    return pl.read_parquet(io.BytesIO(data)).rechunk()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"The log is too large for memory, and its temporary copy cannot be written: {error.strerror or error}. "
            "Set TMPDIR to a folder with more room."
        ) from None
