"""One scheduled run: ingest what is new, report on the window, and judge the objectives."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial

from .. import before_after
from ..anonymity import Disguise, numbered
from ..config import Config
from ..core.errors import InputError
from ..core.units import NS
from ..core.workers import LOCAL, Workers
from ..results import notices
from ..results.document import Result
from ..results.metrics import Notice
from ..study import study
from ..visits.table import Log
from . import damage, lock, manifest, past, publish, retention, silence, window
from .dating import Dating, dated, last_end
from .folder import Folder, StoreError
from .intake.listing import as_given
from .intake.update import Intake, mapping_key
from .manifest import Counted, Manifest
from .parts import Damaged, Part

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
        mended = self.drop_damaged() if damage.patrol(self.folder, self.manifest) else []
        if not self.manifest.counted and (before := self.dating(config, list(self.manifest.collections), now)):
            self.manifest.counted = Counted(newest=before.newest, at=now)  # Release 1.0 did not note it.
        intake = Intake(self.folder, self.manifest, self.commit, workers, now)
        intake.update(config.zoned_inputs, publish.own_paths(config))
        damage.recount(self.folder, self.manifest)
        keys = _mappings(config)
        intake.notices += mended + retention.expire(
            self.manifest, keys, config.store, self.dating(config, keys, now), now
        )
        self.commit()
        manifest.sweep(self.folder, self.manifest)
        if intake.faults:
            raise InputError(intake.faults[0])
        return intake

    def drop_damaged(self) -> list[Notice]:
        faults = damage.among(self.folder, self.manifest.parts())  # Damage seldom comes alone.
        damage.drop(self.folder, self.manifest, faults)
        return [notices.STORE_MENDED(count=len(faults))]

    def updated(self, config: Config, workers: Workers, now: float) -> tuple[Log, list[Notice]]:
        """The window after one more intake, and that intake's notices. Damage that either meets is mended first."""
        try:
            told = self.ingest(config, workers, now).notices
            return self.log(config, now, workers), told
        except Damaged:
            self.manifest = manifest.load(self.folder) or self.manifest
            told = self.drop_damaged() + self.ingest(config, workers, now).notices
            return self.log(config, now, workers), told

    def parts(self, keys: list[str]) -> list[Part]:
        return [part for key in keys for part in self.manifest.collections[key].parts()]

    def dating(self, config: Config, keys: list[str], now: float) -> Dating | None:
        assert config.store
        return dated(self.folder, self.parts(keys), now, config.store.window or config.store.kept)

    def endings(self, config: Config, now: float) -> list[silence.Ending]:
        """Of each input that has records."""
        found = []
        for key in _mappings(config):
            if dating := self.dating(config, [key], now):
                credible = [part for part in self.parts([key]) if part.first <= dating.newest]
                found.append(silence.Ending(last_end(self.folder, credible, dating) / NS, credible))
        return found

    def log(self, config: Config, now: float, workers: Workers = LOCAL) -> Log:
        assert config.store
        keys = _mappings(config)
        return window.window_log(self.folder, self.manifest, keys, config.store, now, config.mentions(), workers)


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


def store_path(config: Config) -> str:
    if config.store is None:
        raise InputError('A scheduled run needs a store. Add [store] with path = "store" to the config.')
    return config.store.path


def run(config: Config, render: publish.Renderer, *, workers: Workers = LOCAL) -> RunOutcome:
    path = store_path(config)
    if not config.inputs or not all(spec.paths for spec in config.inputs):
        raise InputError("There is no log to read. Give `paths` under [[inputs]] in the config.")
    try:
        with opened(path) as store:
            result = _report(store, config, render, workers, time.time())
    except lock.Busy:
        return RunOutcome(None, 0)
    verdicts = {check.met for check in result.objectives}
    return RunOutcome(result, MISSED if False in verdicts else UNJUDGED if None in verdicts else 0)


def _report(store: Store, config: Config, render: publish.Renderer, workers: Workers, now: float) -> Result:
    log, told = store.updated(config, workers, now)
    known, keys = store.manifest, _mappings(config)
    endings = store.endings(config, now)
    log = _with_paths_as_given(replace(log, notices=(*told, *publish.cautions(config), *log.notices)), config)
    log, studied = _as_studied(log, config.in_zone(log.timezone), known)
    absent = silence.Absent.of(log, known)
    result = study(log, absent.left_out_of(studied), command="run", workers=workers)
    result = _with_comparison(result, log, absent.left_out_of(studied), workers)

    result, stale = silence.judged(result, studied, endings, absent, now)
    latest = past.with_outcomes(past.summarise(result, keys), known.runs, result)
    runs = past.with_run(known.runs, latest, known.horizon)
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


def _with_comparison(result: Result, log: Log, config: Config, workers: Workers) -> Result:
    """Of the two sides of a change of regime. Where they cannot be compared, the run goes on and says why."""
    if not (regime := before_after.regime_among(result.discoveries)):
        return result
    side = before_after.Side(log, config.model_copy(update={"scenarios": (), "objectives": ()}))
    try:
        compared = before_after.compared(*before_after.around(regime, side, side), workers)
    except InputError as error:
        return result.model_copy(update={"warnings": (*result.warnings, notices.NOT_COMPARED(reason=error))})
    return result.model_copy(update={"comparison": compared.comparison})


def _as_studied(log: Log, config: Config, known: Manifest) -> tuple[Log, Config]:
    if config.anonymize != bool(known.aliases):
        _switch_names(known)
    if not config.anonymize:
        return log, config
    disguise = Disguise.of(log, known.aliases)
    known.aliases = disguise.aliases
    return disguise.log(log), disguise.config(config)


def _switch_names(known: Manifest) -> None:
    """From true names to neutral ones, or back. The earlier runs lose theirs."""
    known.runs, renamings = list(map(past.nameless, known.runs)), {}
    for role, names in (("station", known.stations), ("class", known.classes)):
        true_names = {alias: name for name, alias in known.aliases.get(role, {}).items()}
        renamings[role] = true_names if known.aliases else numbered(role, names)
        names[:] = sorted(renamings[role].get(name, name) for name in names)
    known.aliases = {} if known.aliases else renamings


def _with_paths_as_given(log: Log, config: Config) -> Log:
    """The store has absolute paths, which would tell a report's readers about this machine."""
    given = partial(as_given, patterns=[path for spec in config.inputs for path in spec.paths])
    files = tuple(each.model_copy(update={"path": given(each.path)}) for each in log.input.files)
    told = tuple(each.model_copy(update={"message": given(each.message)}) for each in log.notices)
    return replace(log, input=log.input.model_copy(update={"files": files}), notices=told)


def _mappings(config: Config) -> list[str]:
    return list(dict.fromkeys(map(mapping_key, config.zoned_inputs)))
