"""One run at a time: a lock of the operating system on a disk, and a lease on object storage."""

import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

import filelock
from pydantic import BaseModel, ValidationError

from .folder import Folder, StoreError

NAME = "store.lock"
LEASE_SECONDS = 300
_RENEWALS = 5  # Within the length of a lease.

# Raises unless the lock is still held. Call it before each change that another run could not undo.
Confirm = Callable[[], None]


class Busy(Exception):
    """Another run holds the store."""


class Lease(BaseModel):
    token: str
    host: str
    process: int
    expires: float

    def is_live(self) -> bool:
        if self.host == _host() and os.name == "posix":
            try:
                os.kill(self.process, 0)  # Sends nothing; only asks whether the process exists.
            except ProcessLookupError:
                return False
            except PermissionError:
                pass
        return time.time() < self.expires


def locked(folder: Folder) -> AbstractContextManager[Confirm]:
    return _leased(folder) if folder.is_remote else _locked_file(folder)


@contextmanager
def _locked_file(folder: Folder) -> Iterator[Confirm]:
    lock = filelock.FileLock(folder.path(NAME), timeout=0)
    try:
        os.makedirs(folder.address, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise Busy from None
    except OSError as error:
        raise StoreError(
            f"The store at {folder.address} cannot be locked: {error.strerror}. Check the path and its permissions."
        ) from None
    try:
        yield lambda: None
    finally:
        lock.release()


@contextmanager
def _leased(folder: Folder) -> Iterator[Confirm]:
    token = secrets.token_hex(8)

    def fresh() -> bytes:
        lease = Lease(token=token, host=_host(), process=os.getpid(), expires=time.time() + LEASE_SECONDS)
        return lease.model_dump_json().encode()

    def is_ours() -> bool:
        return (lease := _read_lease(folder)) is not None and lease.token == token

    def confirm() -> None:
        if not is_ours():
            raise StoreError(f"Another run took over the store at {folder.address} while this one stalled. Run again.")

    def renew() -> None:
        while not done.wait(LEASE_SECONDS / _RENEWALS):
            with suppress(StoreError):  # The next renewal may get through; if none does, `confirm` tells.
                if is_ours():
                    folder.write({NAME: fresh()})

    # Looking first also serves storage that ignores the condition on a write.
    if folder.exists(NAME):
        if (lease := _read_lease(folder)) is None or lease.is_live():
            raise Busy
        folder.remove([NAME])
    if not folder.create(NAME, fresh()):
        raise Busy
    done = threading.Event()
    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield confirm
    finally:
        done.set()
        renewer.join()
        with suppress(StoreError):
            if is_ours():
                folder.remove([NAME])


def _read_lease(folder: Folder) -> Lease | None:
    try:
        return None if (data := folder.read(NAME)) is None else Lease.model_validate_json(data)
    except ValidationError:
        raise StoreError(f"{folder.path(NAME)} is not a lease. If no run is at work, remove it.") from None


def _host() -> str:
    """Containers may share a host name and still number their processes apart."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()
