"""Writing a run's outputs: the latest report, its copy in the history, the index page and the metrics."""

import os
import posixpath
from collections.abc import Callable
from typing import NamedTuple

from ..config import Config
from ..results import notices
from ..results.document import Result
from ..results.metrics import Notice
from . import past
from .folder import Folder
from .past import Summary

_KEPT = {"report.html": "html", "result.json": "json"}
_INDEX = "index.html"


class Rendered(NamedTuple):
    files: dict[str, str]  # The report's, by their names in the output folder.
    history_page: str  # The page that lists the runs.
    metrics: str  # The Prometheus textfile.


Renderer = Callable[[Result], Rendered]


def output_folder(config: Config) -> Folder:
    assert config.store
    return Folder.at(config.output.path or Folder.at(config.store.path).path("reports"))


def own_paths(config: Config) -> tuple[str, ...]:
    """What a run writes, which it must not take for logs if they lie among them."""
    assert config.store
    store, output = Folder.at(config.store.path), output_folder(config)
    paths = [store.path(name) for name in ("store.json", "store.lock", "records")]
    paths += [output.path(name) for name in (*_KEPT, _INDEX, past.FOLDER, "summary.md", "tables")]
    return (*paths, *([Folder.at(config.output.prometheus).address] if config.output.prometheus else []))


def cautions(config: Config) -> list[Notice]:
    path = config.output.prometheus
    return [notices.NOT_COLLECTED(file=posixpath.basename(path))] if path and not path.endswith(".prom") else []


def publish(rendered: Rendered, config: Config, runs: list[Summary], earlier: list[Summary]) -> None:
    """Everything is rendered before anything is written, so that a fault leaves the last outputs as they were."""
    settings, folder = config.output, output_folder(config)
    files = rendered.files | {_INDEX: rendered.history_page}
    files |= {f"{past.FOLDER}/{runs[-1].name}.{suffix}": files[name] for name, suffix in _KEPT.items()}

    folder.remove_drafts(files)
    folder.write({name: text.encode(errors="replace") for name, text in files.items()})
    if settings.prometheus:
        target = Folder.at(settings.prometheus)
        place, name = (posixpath if target.is_remote else os.path).split(target.address)
        Folder(place).remove_drafts([name])
        Folder(place).write({name: rendered.metrics.encode()})
    dropped = {each.name for each in earlier if each.run.report} - {each.name for each in runs if each.run.report}
    folder.remove(f"{past.FOLDER}/{name}.{suffix}" for name in sorted(dropped) for suffix in _KEPT.values())
