"""The files that an input names now, each with what tells cheaply whether it has changed."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from ...core.addresses import is_url, redacted
from ...core.errors import InputError
from ...ingest.io.files import STDIN, File, list_files, located
from ..marks import digest

_VERSION_KEYS = ("ETag", "etag", "generation", "md5Hash")
_TIME_KEYS = ("LastModified", "last_modified", "mtime", "created")


@dataclass(frozen=True)
class Listed:
    path: str  # Absolute, for workers that start in another folder.
    size: int
    stamp: str | None  # None where the storage says nothing that a change would alter.
    modified: float | None

    @property
    def key(self) -> str:
        """What the store knows it by. It has no secret of a URL, yet tells apart those that differ in their query."""
        shown, query = redacted(self.path), self.path.partition("?")[2]
        return shown if "?" in shown or not query else f"{shown}#{digest(query.encode())[:8]}"


def as_given(text: str, patterns: Iterable[str]) -> str:
    """The text, with the absolute paths of these patterns' files spelt as the patterns spell them."""
    folders = {os.path.dirname(re.split(r"[*?[]", each)[0]) for each in patterns if not is_url(each)}
    spelt = {os.path.join(os.path.abspath(os.path.expanduser(each)), ""): os.path.join(each, "") for each in folders}
    starts = "|".join(map(re.escape, sorted(spelt, key=len, reverse=True)))
    return re.sub(rf"(?<![\w/.])(?:{starts})", lambda found: spelt[found[0]], text) if spelt else text


def list_input(patterns: Iterable[str], own: tuple[str, ...]) -> tuple[list[Listed], list[InputError]]:
    """The files, without the run's `own` files and folders, and an error for each pattern that matches nothing."""
    found: dict[str, Listed] = {}
    missing = []
    for pattern in patterns:
        if pattern == STDIN:
            raise InputError("A scheduled run cannot read standard input. Give files under `paths`.")
        try:
            files = list_files([pattern])
        except InputError as error:
            if "no such file" not in str(error):
                raise
            missing.append(error)
            continue
        for file in files:
            remote = "://" in file.path
            path = file.path if remote else os.path.abspath(file.path)
            if not _slashed(path).startswith(tuple(map(_slashed, own))):
                try:
                    found[path] = _remote(file) if remote else _local(path, file)
                except FileNotFoundError:  # Rotated away this moment; the next run finds it under its new name.
                    continue
    return list(found.values()), missing


def _slashed(path: str) -> str:
    return f"{path.replace(os.sep, '/')}/"


def _local(path: str, file: File) -> Listed:
    facts = os.stat(path)
    if file.size is None:
        raise InputError(f"{path} is not a regular file, and a scheduled run must be able to read it twice.")
    stamp = f"{facts.st_size}:{facts.st_mtime_ns}:{facts.st_ctime_ns}:{facts.st_ino}"
    return Listed(path, facts.st_size, stamp, facts.st_mtime)


def _remote(file: File) -> Listed:
    system, path = located(file.path)
    facts = system.info(path)
    version = next((facts[key] for key in (*_VERSION_KEYS, *_TIME_KEYS) if facts.get(key)), None)
    time = next((facts[key] for key in _TIME_KEYS if isinstance(facts.get(key), datetime | float)), None)
    modified = time.timestamp() if isinstance(time, datetime) else time
    return Listed(file.path, file.size or 0, None if version is None else f"{file.size}:{version}", modified)
