"""The errors that are the user's to mend. Anything else that escapes is a fault of ours."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import TypeVar

from .addresses import redacted

T = TypeVar("T")
_NAMES_LISTED = 12


class InputError(ValueError):
    """Bad usage or input. The message says where, what, and what to do."""

    def __str__(self) -> str:
        return redacted(super().__str__())


class MethodError(InputError):
    """A method cannot handle this system. The message says why and names one that can."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `word`, or else lists the known ones."""
    names = list(known)
    by_lower = {name.lower(): name for name in names}
    if nearest := get_close_matches(word.lower(), by_lower, n=1):
        return f'Did you mean "{by_lower[nearest[0]]}"?'
    if not names:
        return "There are none."
    listed = ", ".join(f'"{name}"' for name in names[:_NAMES_LISTED])
    rest = len(names) - _NAMES_LISTED
    return f"Choose from {listed}{f' and {rest} more' if rest > 0 else ''}."


def require_known(kind: str, name: str, known: Iterable[str], where: str) -> None:
    """Refuse a station, class or population that does not exist."""
    names = known if isinstance(known, dict | set) else list(known)
    if name not in names:
        raise InputError(f'{where}: there is no {kind} "{name}". {suggest(name, names)}')


def with_sole_name(values: Mapping[str, T], kind: str, known: Iterable[str], where: str) -> dict[str, T]:
    """A value given without a name, under "", is for the only station or population that there is."""
    names = list(known)
    if "" in values and len(names) > 1:
        raise InputError(f"{where}: say which {kind} is meant, as in {names[0]}=N. {suggest('', names)}")
    return {name or next(iter(names), ""): value for name, value in values.items()}
