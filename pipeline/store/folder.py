"""A folder on this machine or on object storage, whose files are written whole or not at all."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core import atomic
from ..core.errors import InputError


class StoreError(InputError):
    """A fault of the store or of the disk beneath it, and not of a log."""


@dataclass(frozen=True)
class Folder:
    """Names are relative to it, with forward slashes. It holds only its address, so workers can be sent it."""

    address: str

    @staticmethod
    def at(path: str) -> "Folder":
        path = path.removeprefix("file://")
        return Folder(path.rstrip("/") if "://" in path else os.path.abspath(path))

    @property
    def is_remote(self) -> bool:
        return "://" in self.address

    def path(self, name: str) -> str:
        return f"{self.address}/{name}"

    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""
        with self._explained(name), suppress(FileNotFoundError):
            if not self.is_remote:
                return Path(self.path(name)).read_bytes()
            system, path = self._remote(name)
            return bytes(system.cat_file(path))
        return None

    def exists(self, name: str) -> bool:
        with self._explained(name):
            if not self.is_remote:
                return os.path.exists(self.path(name))
            system, path = self._remote(name)
            return bool(system.exists(path))

    def write(self, files: Mapping[str, bytes]) -> None:
        """On a disk, all are drafted before any takes its place, so that a full disk changes none of them."""
        with self._explained(""), ExitStack() as drafts:
            for name, data in files.items():
                if self.is_remote:
                    system, path = self._remote(name)
                    system.pipe_file(path, data)
                else:
                    drafts.enter_context(atomic.replacing(self.path(name))).write_bytes(data)

    def create(self, name: str, data: bytes) -> bool:
        """Write an object unless it exists, in one step. Returns whether it was written."""
        with self._explained(name), suppress(FileExistsError):
            system, path = self._remote(name)
            system.pipe_file(path, data, mode="create")
            return True
        return False

    def names(self, under: str) -> list[str]:
        """Of all the files below a subfolder."""
        with self._explained(under):
            if self.is_remote:
                system, root = self._remote(under)
                return [under + path.removeprefix(root) for path in system.find(root)]
            found = ((Path(folder), names) for folder, _, names in os.walk(self.path(under)))
            return [(folder / n).relative_to(self.address).as_posix() for folder, names in found for n in names]

    def remove(self, names: Iterable[str]) -> None:
        """And any subfolder that this leaves empty."""
        for name in names:
            with self._explained(name), suppress(FileNotFoundError):
                if self.is_remote:
                    system, path = self._remote(name)
                    system.rm_file(path)
                else:
                    os.unlink(self.path(name))
                    if "/" in name:
                        with suppress(OSError):
                            os.rmdir(os.path.dirname(self.path(name)))

    def remove_drafts(self, names: Iterable[str]) -> None:
        """What a killed run left of its attempts to write these files."""
        if not self.is_remote:
            for name in names:
                atomic.remove_drafts(self.path(name))

    def _remote(self, name: str) -> tuple[Any, str]:
        import fsspec

        system, path = fsspec.core.url_to_fs(self.path(name))
        system.invalidate_cache()
        return system, path

    @contextmanager
    def _explained(self, name: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise StoreError(str(error)) from None
        except Exception as error:  # Each remote file system has errors of its own.
            if not (self.is_remote or isinstance(error, OSError)):
                raise
            advice = "the address, the credentials and the driver" if self.is_remote else "the path and its permissions"
            fault = getattr(error, "strerror", None) or error
            raise StoreError(f"{self.path(name)}: {fault}. Check {advice}.") from None
