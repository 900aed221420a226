"""A config to start from: what `inspect` guessed, and what it could not know."""

import json
import os
import re
import textwrap
from pathlib import Path

from ..core.addresses import redacted
from ..core.documents import FORMAT
from ..core.wording import escaped
from .formats.registry import FORMATS
from .inspection import InputInspection, Inspection
from .io.files import STDIN
from .spec import Column, is_path

_WIDTH = 110
_ROLES = {
    "job": "joins one job's visits",
    "station": "without it, the log is one station",
    "class": "kinds of work to report apart",
    "server": "who or what served",
    "arrival": "when the work joined the queue",
    "start": "when service began",
    "end": "when the work left",
    "outcome": "served, failed, abandoned or rejected",
}


def starter_config(inspection: Inspection, relative_to: Path) -> str:
    """TOML for a file in the folder `relative_to`."""
    lines = ["# Check the guesses, and answer each QUESTION. Paths are relative to this file.", f"format = {FORMAT}"]
    for found in inspection.inputs:
        lines += ["", "[[inputs]]", *_input(found, relative_to), "", "[inputs.columns]", *_columns(found)]
    return "\n".join(lines) + "\n"


def _input(found: InputInspection, folder: Path) -> list[str]:
    spec = found.spec
    paths = [
        redacted(path) if path == STDIN or "://" in path else Path(os.path.relpath(path, folder)).as_posix()
        for path in spec.paths
    ]
    settings = {"paths": paths} | spec.model_dump(exclude_defaults=True, exclude={"paths", "columns"})
    if spec.product and is_path(spec.product):
        settings["product"] = f"./{Path(os.path.relpath(spec.product, folder)).as_posix()}"
    lines = [f"{key} = {_toml(value)}" for key, value in settings.items()]
    if found.format and not spec.format:
        lines.append(f"# format = {_toml(found.format)}  # told from the content")
    if found.product and not spec.product:
        lines.append(f"# product = {_toml(found.product)}  # told from the content")
    for question in found.questions:
        lines += _comment(f"QUESTION: {_advice(question, found) if question == found.problem else question}")
    if any(redacted(path) != path for path in spec.paths):
        lines += _comment("QUESTION: A URL's user, password or query is left out. Add it if the storage needs it.")
    if not spec.timezone:
        lines.append('# timezone = "Europe/Paris"  # for stamps without an offset')
    if found.problem and "--time-format" in found.problem:
        lines.append('# time_format = "%d/%m/%Y %H:%M:%S"')
    return lines


def _advice(problem: str, found: InputInspection) -> str:
    """An error quotes the log, and a config gets shared. Only advice that quotes columns alone is kept."""
    unindented = (line for line in problem.splitlines() if not line.startswith(" "))
    sentences = (each for line in unindented for each in re.split(r"(?<=[.?]) (?=[A-Z])", line))
    safe = (each for each in sentences if all(name in found.columns for name in re.findall(r'"([^"]*)"?', each)))
    advice = (each for each in safe if re.search(r"--(?!write-config)[a-z]", each) and "(as at" not in each)
    return " ".join(["The log cannot be read as it stands, and `queuecast inspect` says why.", *advice])


def _columns(found: InputInspection) -> list[str]:
    lines = _comment(f"The log's columns: {', '.join(found.columns)}") if found.columns else []
    # A format that has a mapping of its own keeps it; only what the user asked for is written.
    guessed = not found.product and any(format.name == found.format and format.by_names for format in FORMATS)
    columns = (found.mapping if guessed else {}) | found.spec.columns
    for role in dict.fromkeys([*(_ROLES if guessed else ()), *columns]):
        note = f"  # {_ROLES[role]}" if role in _ROLES else ""
        lines.append(f"{role} = {_column(columns[role])}{note}" if role in columns else f'# {role} = "COLUMN"{note}')
    if guessed and not {"arrival", "start", "end"} <= columns.keys():
        lines += _comment("A length of time can stand in for a stamp: wait, service, or duration for both together.")
        lines.append('# duration = { name = "COLUMN", unit = "ms" }')
    elif not guessed:
        lines += [f'# {role} = "COLUMN"  # {_ROLES[role]}' for role in ("station", "class") if role not in columns]
    return lines


def _column(column: Column) -> str:
    keys = column.model_dump(exclude_defaults=True)
    if len(column.name) == 1:
        keys["name"] = column.name[0]
    return _toml(keys.get("name", "") if keys.keys() <= {"name"} else keys)


def _toml(value: object) -> str:
    """On one line, which tomli-w cannot be asked for."""
    if isinstance(value, dict):
        keys = {key: key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key) for key in value}
        return "{ " + ", ".join(f"{keys[key]} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return escaped(json.dumps(value, ensure_ascii=False))


def _comment(text: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(printable, _WIDTH, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False)
