"""Temporary storage: a file without a name on this machine, or a folder that a cluster's workers share."""

import io
import tempfile
import threading
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import accumulate

import polars as pl

from ...core.errors import InputError
from ...core.workers import Workers, scratch_system

_OPEN: "weakref.WeakValueDictionary[uuid.UUID, SpillFile]" = weakref.WeakValueDictionary()


class SpillFile:
    """Its space is given back when nothing refers to it any more, however the process ends."""

    def __init__(self) -> None:
        with _explained():
            self._file = tempfile.TemporaryFile(prefix="queuecast-")  # noqa: SIM115 - closed by the finalizer.
        weakref.finalize(self, self._file.raw.close)
        self._lock = threading.Lock()
        self.id = uuid.uuid4()
        _OPEN[self.id] = self

    def write(self, data: bytes) -> "Spilled":
        with self._lock, _explained():
            place = self._file.seek(0, io.SEEK_END)
            self._file.write(data)
            self._file.flush()
        return Spilled(self, place, len(data))

    def read(self, offset: int, size: int) -> bytes:
        with self._lock, _explained():
            self._file.seek(offset)
            return self._file.read(size)

    def clear(self) -> None:
        self._file.close()


@dataclass(frozen=True)
class SharedFiles:
    """Files in a cluster's scratch folder. Each has a new name, so work that is done twice cannot collide."""

    folder: str
    prefix: str = field(default_factory=lambda: uuid.uuid4().hex)

    def write(self, data: bytes) -> "Spilled":
        file = _SharedFile(self.folder, f"{self.prefix}-{uuid.uuid4().hex}")
        with scratch_system(self.folder) as (system, root):
            system.pipe_file(f"{root}/{file.name}", data)
        return Spilled(file, 0, len(data))

    def clear(self) -> None:
        with scratch_system(self.folder) as (system, root), suppress(FileNotFoundError):
            system.invalidate_cache()
            for path in system.ls(root, detail=False):
                if path.rpartition("/")[2].startswith(self.prefix):
                    system.rm_file(path)


@dataclass(frozen=True)
class _SharedFile:
    folder: str
    name: str

    def read(self, offset: int, size: int) -> bytes:
        with scratch_system(self.folder) as (system, root):
            return bytes(system.cat_file(f"{root}/{self.name}", offset, offset + size)) if size else b""


Storage = SpillFile | SharedFiles


def storage_for(workers: Workers) -> Storage:
    return SharedFiles(workers.scratch) if workers.scratch else SpillFile()


def put(storage: Storage, *tables: pl.DataFrame) -> list["Spilled"]:
    """In one write, since object storage charges for each."""
    return put_bytes(storage, list(map(_encode, tables)))


def put_bytes(storage: Storage, parts: Sequence[bytes]) -> list["Spilled"]:
    whole = storage.write(b"".join(parts))
    offsets = accumulate(map(len, parts), initial=whole.offset)
    return [Spilled(whole.file, offset, len(part)) for offset, part in zip(offsets, parts, strict=False)]


@dataclass(frozen=True)
class Spilled:
    """Some bytes of a file. If they are a table, calling this loads it."""

    file: SpillFile | _SharedFile
    offset: int
    size: int

    def __call__(self) -> pl.DataFrame:
        return _decode(self.read())

    def read(self) -> bytes:
        return self.file.read(self.offset, self.size)

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        """Another machine cannot open a file without a name, so it is sent the table's bytes."""
        if isinstance(self.file, SpillFile):
            return _Sent, (self.read(), self.file.id, self.offset)
        return Spilled, (self.file, self.offset, self.size)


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


def _encode(table: pl.DataFrame) -> bytes:
    data = io.BytesIO()
    table.write_parquet(data, compression="lz4", statistics=False)
    return data.getvalue()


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
