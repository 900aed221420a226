"""Writing a run's outputs: the latest report, its copy in the history, the index page and the metrics."""

import posixpath
from pathlib import Path

from pipeline.config import Config
from pipeline.errors import InputError
from pipeline.store import past
from pipeline.store.folder import Folder
from pipeline.store.past import Summary
from reports import history_index, prometheus
from reports.result import Result

_KEPT = {"report.html": "html", "result.json": "json"}
_INDEX = "index.html"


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


def publish(result: Result, config: Config, runs: list[Summary], earlier: list[Summary], now: float) -> None:
    """Everything is rendered before anything is written, so that a fault leaves the last outputs as they were."""
    from reports.outputs import TemplateError, render_files

    settings, folder = config.output, output_folder(config)
    try:
        templates = Path(settings.templates) if settings.templates else None
        files = render_files(result, templates=templates, csv=settings.csv, markdown=settings.markdown)
    except TemplateError as error:
        raise InputError(str(error)) from None
    files[_INDEX] = history_index.render(result)
    files |= {f"{past.FOLDER}/{runs[-1].name}.{suffix}": files[name] for name, suffix in _KEPT.items()}
    metrics = prometheus.render(result, finished=now)

    folder.remove_drafts(files)
    folder.write({name: text.encode(errors="replace") for name, text in files.items()})
    if settings.prometheus:
        place, name = posixpath.split(Folder.at(settings.prometheus).address)
        Folder(place).remove_drafts([name])
        Folder(place).write({name: metrics.encode()})
    dropped = {each.name for each in earlier if each.run.report} - {each.name for each in runs if each.run.report}
    folder.remove(f"{past.FOLDER}/{name}.{suffix}" for name in sorted(dropped) for suffix in _KEPT.values())
