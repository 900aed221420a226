"""Neutral names. The log and the questions are renamed before the study, so that no sentence can hold a true one."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import polars as pl
from pydantic import BaseModel

from .config import Config
from .core.errors import InputError
from .model.change import Change
from .results import notices
from .results.metrics import Notice
from .visits.table import Log, Piece

T = TypeVar("T")
Aliases = dict[str, dict[str, str]]  # By role, and then by the true name.
_ROLES = ("station", "class", "server")
# The keys of a config that hold names, as values or as a table's keys, and the roles that those may have.
_NAMING = {
    **dict.fromkeys(("station", "stations", "pools", "pool", "servers", "speed", "routes"), ("station",)),
    **dict.fromkeys(("job_class", "load", "population", "think"), ("class",)),
    "skills": ("station", "class"),
    "ids": ("server",),
}


def numbered(role: str, names: Iterable[str], known: dict[str, str] | None = None) -> dict[str, str]:
    """The `known` aliases, and the next numbers for the other names, in alphabetical order."""
    known = known or {}
    new = sorted(set(names) - known.keys())
    return known | {name: f"{role}-{number}" for number, name in enumerate(new, len(known) + 1)}


@dataclass(frozen=True)
class Disguise:
    aliases: Aliases

    @staticmethod
    def of(log: Log, known: Aliases | None = None) -> "Disguise":
        """Names that are `known` keep their aliases, so that a store's runs can be compared."""
        found: dict[str, set[str]] = {role: set() for role in _ROLES}
        for piece in log.pieces:
            table = piece.load()
            for role in (role for role in _ROLES if role in table):
                found[role].update(table[role].drop_nulls().unique().cast(pl.String))
        return Disguise({role: numbered(role, found[role], (known or {}).get(role)) for role in _ROLES})

    def log(self, log: Log) -> Log:
        paths = {each.path: f"file-{number}" for number, each in enumerate(log.input.files, 1)}
        files = tuple(each.model_copy(update={"path": paths[each.path]}) for each in log.input.files)
        key = "\n".join(f"{alias} is {name}" for role in _ROLES[:2] for name, alias in self.aliases[role].items())
        return replace(
            log,
            pieces=tuple(replace(each, load=partial(_renamed, each, self.aliases)) for each in log.pieces),
            input=log.input.model_copy(update={"files": files}),
            notices=(*(_neutral(each, paths) for each in log.notices), notices.ANONYMIZED(excerpt=key)),
            servers={self._name(name, ("station",)): count for name, count in log.servers.items()},
        )

    def config(self, config: Config) -> Config:
        """Without what says where the logs are and how they are read, which would reach the provenance."""
        if config.structure:
            raise InputError("`structure` cannot be combined with neutral names. State it under [stations] instead.")
        bare = {"inputs": (), "store": None, "timezone": config.zone}
        return self._within(config.model_copy(update=bare), ()).model_copy(
            update={"store": config.store and config.store.model_copy(update={"path": "store"})}
        )

    def changes(self, changes: Sequence[Change]) -> list[Change]:
        return [self._within(each, ()) for each in changes]

    def _name(self, name: str, roles: Sequence[str]) -> str:
        return next((self.aliases[role][name] for role in roles if name in self.aliases[role]), name)

    def _within(self, value: T, roles: Sequence[str]) -> T:
        renamed: Any = value
        if isinstance(value, BaseModel):
            stated = value.model_fields_set
            renamed = value.model_copy(update={k: self._within(getattr(value, k), _NAMING.get(k, ())) for k in stated})
        elif isinstance(value, dict):
            renamed = {self._name(name, roles): self._within(each, ()) for name, each in value.items()}
        elif type(value) in (tuple, list):
            renamed = type(renamed)(self._within(each, roles) for each in renamed)
        elif isinstance(value, str):
            renamed = self._name(value, roles)
        return renamed  # type: ignore[no-any-return]


def _renamed(piece: Piece, aliases: Aliases) -> pl.DataFrame:
    table = piece.load()
    named = (role for role in _ROLES if role in table and aliases[role])
    return table.with_columns(
        pl.col(role).cast(pl.String).replace(aliases[role]).cast(pl.Categorical) for role in named
    )


def _neutral(notice: Notice, paths: dict[str, str]) -> Notice:
    """A reader's notice has names only between quotes, and in the paths of files. The terminal gets it whole."""
    message = notice.message
    for path in sorted(filter(message.__contains__, paths), key=len, reverse=True):
        message = message.replace(path, paths[path])
    if notice.code in (notices.INPUT_MISSING.code, notices.FILE_WAITING.code, notices.LINE_WAITING.code):
        message = "A file is missing or cannot be read yet. The terminal names it."
    if notice.code != notices.RETENTION_DOUBTED.code:
        message = re.sub(r'".*"', '"…"', message, flags=re.DOTALL)
    if message == notice.message:
        return notice
    return notice.model_copy(update={"message": message, "excerpt": f"{notice.message}\n{notice.excerpt}".strip()})
