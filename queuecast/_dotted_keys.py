"""`--set` and `--current`: keys of stations and pools, given by their dotted paths."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, TypeVar

from queuecast.pipeline.core.documents import Table, validate
from queuecast.pipeline.core.errors import InputError

T = TypeVar("T", bound=Table)
_HAVE_PARTS = ("groups", "batch", "timeout", "retry", "autoscale", "widths")


def tables(settings: Mapping[str, Any], kind: type[T], flag: str) -> dict[str, T]:
    """A table for each name. A path with no name is for the only station, which stands under ""."""
    found: dict[str, dict[str, Any]] = {}
    for path, value in settings.items():
        name, keys = _split(path, value, kind)
        if isinstance(value, str) and value.startswith("+") and keys[-1:] != ["priority"]:
            raise InputError(f"{flag} {path}={value}: give the value itself. Only --servers takes a step.")
        _merge(found.setdefault(name, {}), _nested(keys, value), f"{flag} {path}")
    return {name: validate(kind, keys, f"{flag} {name}".strip()) for name, keys in found.items()}


def _split(path: str, value: Any, kind: type[Table]) -> tuple[str, list[str]]:
    """The name and the keys. A name may hold dots, and even a key's word, as "order.service" does."""
    words, is_table = path.split("."), isinstance(value, Mapping)
    if is_table and len(words) == 1 and path.lower() not in _HAVE_PARTS:
        return path, []
    places = [*range(1, len(words)), 0]
    at_keys = [place for place in places if words[place].lower() in kind.model_fields]
    usable = [place for place in at_keys if _is_valid(kind, _nested(words[place:], value))]
    if is_table and not usable and (not at_keys or _is_valid(kind, value)):
        return path, []
    misspelt = [place for place in places[:-1] if get_close_matches(words[place].lower(), kind.model_fields)]
    place = (usable or at_keys or misspelt or places)[0]
    return ".".join(words[:place]), words[place:]


def _nested(keys: list[str], value: Any) -> Any:
    return {keys[0]: _nested(keys[1:], value)} if keys else value


def _is_valid(kind: type[Table], keys: Any) -> bool:
    try:
        kind.model_validate(keys)
    except ValueError:
        return False
    return True


def _merge(table: dict[str, Any], more: Mapping[str, Any], where: str) -> None:
    for key, value in more.items():
        if key in table and isinstance(table[key], dict) != isinstance(value, Mapping):
            raise InputError(f"{where}: {key} is given both whole and in parts. Give it in parts alone.")
        if isinstance(value, Mapping):
            _merge(table.setdefault(key, {}), value, where)
        else:
            table[key] = value
