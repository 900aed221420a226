"""One scheduled run: ingest what is new, report on the window, and judge the objectives."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from ..config import Config
from ..core.errors import InputError
from ..core.workers import LOCAL, Workers
from ..results.document import Result
from ..study import study
from ..visits.table import Log
from . import lock, manifest, past, publish, silence, window
from .folder import Folder, StoreError
from .intake.update import Intake, mapping_key
from .manifest import Manifest

MISSED = 3
UNJUDGED = 4


@dataclass(frozen=True)
class RunOutcome:
    result: Result | None  # None if another run held the store.
    exit_code: int  # 3 if an objective is missed, else 4 if one cannot be judged, else 0.

    @property
    def busy(self) -> bool:
        """Another run held the store, and this one did nothing. The verdict is that run's to give."""
        return self.result is None


@dataclass
class Store:
    """A store that this process holds the lock of."""

    folder: Folder
    manifest: Manifest
    confirm: lock.Confirm

    def commit(self) -> None:
        self.confirm()
        manifest.save(self.folder, self.manifest)

    def ingest(self, config: Config, workers: Workers, now: float) -> Intake:
        assert config.store
        intake = Intake(self.folder, self.manifest, self.commit, workers, now)
        intake.update(config.zoned_inputs, publish.own_paths(config))
        window.expire(self.manifest, _mappings(config), config.store, now)
        self.commit()
        manifest.sweep(self.folder, self.manifest)
        if intake.faults:
            raise InputError(intake.faults[0])
        return intake

    def log(self, config: Config, now: float) -> Log:
        assert config.store
        return window.window_log(self.folder, self.manifest, _mappings(config), config.store, now, config.mentions())


@contextmanager
def opened(path: str) -> Iterator[Store]:
    """Raises `lock.Busy` if another run holds it."""
    folder = Folder.at(path)
    manifest.load(folder)  # A store that must be refused does not even get a lock file.
    with lock.locked(folder) as confirm:
        found = manifest.load(folder)
        store = Store(folder, found or Manifest(format=manifest.FORMAT), confirm)
        if found is None:
            store.commit()
        manifest.sweep(folder, store.manifest)
        try:
            yield store
        except InputError:
            with suppress(StoreError):  # Give back the room, which may be what ran out.
                confirm()
                if saved := manifest.load(folder):
                    manifest.sweep(folder, saved)
            raise


def run(config: Config, render: publish.Renderer, *, workers: Workers = LOCAL) -> RunOutcome:
    if config.store is None:
        raise InputError('A scheduled run needs a store. Add [store] with path = "store" to the config.')
    if not config.inputs or not all(spec.paths for spec in config.inputs):
        raise InputError("There is no log to read. Give `paths` under [[inputs]] in the config.")
    try:
        with opened(config.store.path) as store:
            result = _report(store, config, render, workers, time.time())
    except lock.Busy:
        return RunOutcome(None, 0)
    verdicts = {check.met for check in result.objectives}
    return RunOutcome(result, MISSED if False in verdicts else UNJUDGED if None in verdicts else 0)


def _report(store: Store, config: Config, render: publish.Renderer, workers: Workers, now: float) -> Result:
    notices = store.ingest(config, workers, now).notices
    log, known, keys = store.log(config, now), store.manifest, _mappings(config)
    absent = silence.Absent.of(log, known)
    log = replace(log, notices=(*notices, *log.notices))
    result = study(log, absent.left_out_of(config), command="run", workers=workers)

    inputs = [parts for key in keys if (parts := window.credible(window.sources_of(known, [key]), now))]
    result, stale = silence.judged(result, config, inputs, absent, now)
    runs = past.with_run(known.runs, past.summarise(result, keys), known.horizon)
    result = result.model_copy(update={"history": past.history(runs, result, stale=stale)})

    # Outputs first: if the run dies between the two, the next one writes the same again.
    store.confirm()
    publish.publish(render(result), config, runs, known.runs)
    assert result.measured
    known.runs = runs
    known.stations = sorted({*known.stations, *result.measured.stations})
    known.classes = sorted({*known.classes, *result.measured.classes})
    store.commit()
    return result


def _mappings(config: Config) -> list[str]:
    return list(dict.fromkeys(map(mapping_key, config.zoned_inputs)))
