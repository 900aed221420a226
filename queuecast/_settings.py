"""`--set` and `--current`: keys of stations and pools, given by their dotted paths."""

from collections.abc import Mapping
from typing import Any, TypeVar

from queuecast.pipeline.core.documents import Table, validate
from queuecast.pipeline.core.errors import InputError

T = TypeVar("T", bound=Table)


def tables(settings: Mapping[str, Any], kind: type[T], flag: str) -> dict[str, T]:
    """A table for each name. A path with no name is for the only station, which stands under ""."""
    found: dict[str, dict[str, Any]] = {}
    for path, value in settings.items():
        name, keys = _split(path, kind, isinstance(value, Mapping))
        table = found.setdefault(name, {})
        for key in keys[:-1]:
            if not isinstance(table := table.setdefault(key, {}), dict):
                raise InputError(f"{flag} {path}: {key} is given both whole and in parts. Keep one.")
        table |= {keys[-1]: value} if keys else value
    return {name: validate(kind, keys, f"{flag} {name}".strip()) for name, keys in found.items()}


def _split(path: str, kind: type[Table], is_table: bool) -> tuple[str, list[str]]:
    """A name may hold dots, so it ends at the first word that is a key."""
    words = path.split(".")
    if is_table and len(words) == 1 and path.lower() not in ("groups", "batch", "timeout", "retry"):
        return path, []
    for place in [*range(1, len(words)), 0]:
        if words[place].lower() in kind.model_fields:
            return ".".join(words[:place]), words[place:]
    return (path, []) if is_table else (".".join(words[:-1]), words[-1:])
