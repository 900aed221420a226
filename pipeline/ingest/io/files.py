"""From the paths that a user gives to open files: folders, globs, URLs and standard input."""

import glob
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ...core.errors import InputError

STDIN = "-"
_NOT_LOGS = {".md", ".rst", ".toml", ".yaml", ".yml", ".html", ".pdf", ".png", ".py", ".sh", ".crc", ".lock"}


@dataclass(frozen=True)
class File:
    path: str
    size: int | None


def is_clutter(relative: str) -> bool:
    """Whether a file met in a folder or an archive is plainly no log: hidden, a marker or a document."""
    path = PurePosixPath(relative)
    return (
        any(part.startswith((".", "__MACOSX", "~$")) and part != ".." for part in path.parts)
        or path.suffix.lower() in _NOT_LOGS
        or path.stem.upper() in ("README", "LICENSE", "_SUCCESS", "_METADATA", "_COMMON_METADATA")
    )


def list_files(paths: Iterable[str]) -> list[File]:
    """Every file that the paths name, once, in a fixed order."""
    found: dict[str, File] = {}
    for path in paths:
        if path == STDIN:
            found[path] = File(path, None)
            continue
        with _explained(path):
            files = _remote(path) if "://" in path else _local(os.path.expanduser(path))
        if not files:
            raise InputError(f"{path}: there is no such file, or no log in it. Check the path.")
        for file in files:
            found.setdefault(file.path if "://" in path else os.path.realpath(file.path), file)
    return list(found.values())


@contextmanager
def open_file(path: str) -> Iterator[IO[bytes]]:
    if path == STDIN:
        yield sys.stdin.buffer
        return
    with _explained(path):
        if "://" in path:
            system, inner = located(path)
            stream = system.open(inner, "rb")
        else:
            stream = open(path, "rb")  # noqa: SIM115 - errors in the caller's block are not this file's.
    with stream:
        yield stream


def _local(pattern: str) -> list[File]:
    names = []
    for match in [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True)):
        if os.path.isdir(match):
            inside = sorted(path for path in Path(match).rglob("*") if path.is_file())
            names += [str(path) for path in inside if not is_clutter(path.relative_to(match).as_posix())]
        else:
            names.append(match)
    return [File(name, os.path.getsize(name) if os.path.isfile(name) else None) for name in names]


def located(url: str) -> tuple[Any, str]:
    """The URL's file system, and its path there."""
    import fsspec

    system, path = fsspec.core.url_to_fs(url)
    return system, path


def _whole(url: str, pattern: str, name: str) -> str:
    """The URL of a file that `url` matched. A file system's names lack the host and the rest of a chain."""
    if name == pattern:
        return url
    links = url.split("::")
    place = next(index for index, link in enumerate(links) if "://" in link)  # "simplecache::" has no path.
    protocol, _, rest = links[place].partition("://")
    rest, query = re.split(r"(?=\?[\w.%-]+=)|$", rest, maxsplit=1)
    host = rest.rstrip("/").removesuffix(pattern.strip("/"))
    if pattern.strip("/") and host == rest.rstrip("/"):  # The file system has made the path absolute.
        links[place] = f"{protocol}://{name}{query}"
    else:
        slash = "/" if host and not host.endswith("/") else ""
        links[place] = f"{protocol}://{host}{slash}{name.lstrip('/')}{query}"
    return "::".join(links)


def _remote(url: str) -> list[File]:
    system, pattern = located(url)
    if pattern.startswith(("http://", "https://")):  # A "?" there begins a query, and pages are not folders.
        return [File(url, system.size(pattern))]
    system.invalidate_cache()
    matches = system.glob(pattern, detail=True) if glob.has_magic(pattern) else {pattern: system.info(pattern)}
    files: dict[str, dict[str, Any]] = {}
    for name, facts in matches.items():
        if facts["type"] == "directory":
            inside = system.find(name, detail=True)
            files |= {path: facts for path, facts in inside.items() if not is_clutter(path[len(name) :])}
        else:
            files[name] = facts
    return [File(_whole(url, pattern, name), files[name].get("size")) for name in sorted(files)]


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path and its permissions.") from None
    except Exception as error:  # Each remote file system has errors of its own.
        if "://" not in path:
            raise
        raise InputError(f"{path}: {error}. Check the address and that its driver is installed.") from None
