"""Reading what users write, configs, models and results, with one clear error for whatever is wrong."""

import json
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from .encoding import STRAY_BYTES, guess_encoding
from .errors import InputError, suggest

FORMAT = 1
_ROOM = 480  # About how many characters an object takes at a prompt. Each level within it gets a third as many.
_LEAST_ROOM = 40


class Brief(BaseModel):
    """Shows itself in a few lines at a prompt: without the fields that are at their defaults, and cut short."""

    model_config = ConfigDict(defer_build=True)
    shown_first: ClassVar[tuple[str, ...]] = ()

    def __repr__(self) -> str:
        return _brief(self, _ROOM)

    def __str__(self) -> str:
        return repr(self)


def _brief(value: Any, room: int) -> str:
    def joined(parts: Iterable[str]) -> str:
        kept: list[str] = []
        for part in parts:
            if sum(map(len, kept)) + len(part) > room:
                return ", ".join([*kept, "…"])
            kept.append(part)
        return ", ".join(kept)

    inner = max(room // 3, _LEAST_ROOM)
    if isinstance(value, Brief):
        fields = type(value).model_fields
        stated = (
            f"{name}={_brief(getattr(value, name), inner)}"
            for name in dict.fromkeys([*value.shown_first, *fields])
            if fields[name].repr and getattr(value, name) != fields[name].get_default(call_default_factory=True)
        )
        return f"{type(value).__name__}({joined(stated)})"
    if isinstance(value, dict):
        return "{" + joined(f"{_brief(key, room)}: {_brief(each, inner)}" for key, each in value.items()) + "}"
    if isinstance(value, tuple | list):
        return "(" + joined(_brief(each, max(room // 2, inner)) for each in value) + ")"
    text = f"{value:.6g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= room else f"{text[:room]}…"


class Table(Brief):
    """An immutable TOML table. Keys ignore letter case; an unknown one is refused with a suggestion."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_by_name=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.keys() <= cls.model_fields.keys():
            return data
        known = [field.alias or name for name, field in cls.model_fields.items()]
        tidy: dict[str, Any] = {}
        for key, value in data.items():
            name = str(key).strip().lower()
            if name not in known and name not in cls.model_fields:
                raise ValueError(f'unknown key "{key}". {suggest(name, known)}')
            if name in tidy:
                raise ValueError(f'the key "{name}" stands twice. Remove one')
            tidy[name] = value
        return tidy


T = TypeVar("T", bound=BaseModel)


@dataclass(frozen=True, eq=False)
class Same(Generic[T]):
    """A cache's key for that very table, since a table that holds a dict cannot be hashed."""

    table: T

    def __hash__(self) -> int:
        return id(self.table)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other.table is self.table


def validate(kind: type[T], data: Mapping[str, Any], where: str) -> T:
    """Check `data` against `kind`, and report the first fault with its place."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        fault = error.errors(include_url=False)[0]
        place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
        if fault["type"] == "value_error":
            message = fault["msg"].removeprefix("Value error, ")
        elif fault["type"] == "missing":
            message = "this key is missing. Add it"
        else:
            message = f"{fault['input']!r:.80} will not do. {fault['msg'].replace('Input', 'It', 1)}"
        located = f"{where}, {place.lstrip('.')}" if place else where
        raise InputError(f"{located}: {message}{'' if message[-1] in '.?' else '.'}") from None


def read_toml(path: Path) -> dict[str, Any]:
    return _read(path, "TOML", tomllib.loads)


def read_json(path: Path) -> dict[str, Any]:
    return _read(path, "JSON", json.loads)


def _read(path: Path, language: str, parse: Callable[[str], Any]) -> dict[str, Any]:
    """The file's tables, whatever its encoding and line ends. A newer format is refused."""
    try:
        raw = path.read_bytes()
        text = raw.decode(encoding := guess_encoding(raw), STRAY_BYTES if encoding == "utf-8" else "strict")
        data = parse(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the text is in no encoding that is known. Save the file as UTF-8."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid {language}: {error}. Mend that place.") from None
    if not isinstance(data, dict):
        raise InputError(f"{path} does not hold a Queuecast document. Check the path.")
    version = data.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path} has format {version}; this Queuecast reads {FORMAT}. Upgrade Queuecast.")
    return data
