"""Reading what users write, configs, models and results, with one clear error for whatever is wrong."""

import json
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from .encoding import STRAY_BYTES, guess_encoding
from .errors import InputError, suggest

FORMAT = 1


class Table(BaseModel):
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
