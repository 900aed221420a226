"""What the functions are given to work on: logs, a table, a model or a saved result."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from queuecast._options import PathLike
from queuecast.pipeline.config import Config
from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.core.workers import Workers
from queuecast.pipeline.model.change import Change
from queuecast.pipeline.model.file import read_model
from queuecast.pipeline.model.network import Model

if TYPE_CHECKING:
    from queuecast.pipeline.visits.table import Log


def paths_in(source: object) -> list[str]:
    """A table, a model or a result has none."""
    if isinstance(source, str | os.PathLike):
        return [os.fspath(source)]
    return [os.fspath(each) for each in source] if isinstance(source, list | tuple) else []


def is_result(path: Path) -> bool:
    if path.suffix.lower() != ".json" or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            head = file.read(4096).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    except OSError:
        return False
    ours = b'"format"' in head and any(key in head for key in (b'"rows_read"', b'"scenarios"'))
    return head.startswith(b"{") and (ours or (b'"answer"' in head and b'"backtests"' in head))


def model_in(model: PathLike | Model) -> Model:
    if isinstance(model, Model):
        return model.model_copy()  # Caches know a model by its identity, and its owner may have edited it in place.
    if not os.fspath(model).lower().endswith(".toml"):
        raise InputError(f"{model} is not a model file (.toml). Make one from a log with `queuecast fit`.")
    return read_model(Path(model))


@contextmanager
def opened(
    source: Any, config: Config, changes: Sequence[Change] = (), workers: Workers | None = None
) -> Iterator[tuple["Log | Model", Workers]]:
    """The log or the model, and the workers to study it with. Names that `changes` mention are never folded."""
    from queuecast.pipeline.core.cluster import connect

    paths = paths_in(source)
    if any(path.lower().endswith(".toml") for path in paths):
        if len(paths) > 1:
            raise InputError("Give either logs or one model file (.toml). A config goes after -c.")
        source = read_model(Path(paths[0]))
    elif len(paths) == 1 and is_result(Path(paths[0])):
        raise InputError(f"{paths[0]} is a saved result, which only `report` takes. Give the logs or a model.")
    with nullcontext(workers) if workers else connect(config.cluster) as workers:
        if not isinstance(source, Model):
            from queuecast.pipeline.ingest.reading import log_from_table, read_log

            is_table = source is not None and not isinstance(source, str | os.PathLike | list | tuple)
            specs = config.zoned_inputs
            said = config.mentions(changes)
            if is_table:
                source = log_from_table(source, specs[0], mentioned=said)
            else:
                source = read_log(specs, workers=workers, mentioned=said)
        yield source, workers


def as_studied(log: "Log", config: Config, changes: list[Change]) -> tuple["Log", Config, list[Change]]:
    """In the log's time zone, and with neutral names if those are asked for."""
    from queuecast.pipeline.anonymity import Disguise

    config = config.in_zone(log.timezone)
    if not config.anonymize:
        return log, config, changes
    disguise = Disguise.of(log)
    return disguise.log(log), disguise.config(config), disguise.changes(changes)
