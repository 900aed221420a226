"""Replacing a local file so that a reader, or a crash, sees the old contents or the new and nothing between."""

import os
import re
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError

_DRAFT = re.compile(r"\..*\.[0-9a-f]{8}\.queuecast-tmp", re.DOTALL)
_NAME_KEPT = 40  # Characters, so that a draft's name fits wherever the file's does.
_drafts: set[Path] = set()  # Those that this process is writing.


@contextmanager
def replacing(path: Path | str) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` if the block succeeds. Missing folders are made."""
    try:
        if os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path):
            yield Path(path)  # A pipe or a device, such as /dev/stdout, must stay what it is.
            return
        target = Path(os.path.realpath(path))  # A link keeps pointing at the file.
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name[:_NAME_KEPT]}.{secrets.token_hex(4)}.queuecast-tmp")
        try:
            _drafts.add(draft)
            draft.touch(exist_ok=False)
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            with suppress(OSError):  # A new file has the permissions of any other; an old one keeps its own.
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
            _drafts.discard(draft)
        _sync_folder(target.parent)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Check the path, its permissions and the free space."
        ) from None


def write_bytes(path: Path | str, data: bytes | memoryview) -> None:
    with replacing(path) as draft:
        draft.write_bytes(data)


def write_text(path: Path | str, text: str) -> None:
    """As UTF-8, with line ends as they are."""
    write_bytes(path, text.encode(errors="replace"))


def is_draft(name: str) -> bool:
    """Whether a file of this name is a draft, such as a killed process leaves behind."""
    return _DRAFT.fullmatch(name) is not None


def abandon() -> None:
    """Remove the drafts of this process, which is about to end."""
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()


def remove_drafts(path: Path | str) -> None:
    """Those of this one file. Call it only when no other process can be writing that file."""
    target = Path(os.path.realpath(path))
    with suppress(OSError):
        for name in os.listdir(target.parent):
            if is_draft(name) and name.rsplit(".", 2)[0] == f".{target.name[:_NAME_KEPT]}":
                os.unlink(target.parent / name)


def _sync_folder(folder: Path) -> None:
    """Make a rename survive a power cut, where the system can."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
