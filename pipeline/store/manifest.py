"""store.json: all that a store knows. Replacing it is the one step that commits a run's work."""

import json
from collections.abc import Iterator

from pydantic import BaseModel, Field, ValidationError

from ..ingest.ledger import Ledger, Reading
from . import parts
from .folder import Folder, StoreError
from .marks import Mark
from .parts import Part
from .past import Summary

NAME = "store.json"
FORMAT = 1


class Source(BaseModel):
    """One log, followed through whatever files it has been renamed, copied or packed into."""

    name: str  # The file that last added to it.
    ledger: Ledger
    reading: Reading
    mark: Mark | None = None  # How far it has been read, if it grows line by line.
    opening: str = ""  # Digests of its first and last records,
    closing: str = ""
    origin: int = 0  # and the time of the first.
    parts: list[Part] = Field(default_factory=list)  # In the order of the log's rows, within each day.
    expired: int = 0  # Records that retention has removed.
    corrected: int = 0  # Records that a later file has replaced.
    merged: bool = False  # It has records that the file at its mark lacks, or the other way round.
    numbered: bool = False  # Its job ids have turned out to be the numbers of its rows, and are not kept.
    lost: bool = False  # It may lack records of the file at its mark, which must be read from its start.

    def keep(self, kept: list[Part]) -> int:
        """Have only these parts, as if the other records had never been read. Returns how many those are."""
        fewer = self.rows - sum(part.rows for part in kept)
        self.parts = kept
        self.ledger.rows_read -= fewer
        self.reading.rows -= fewer
        return fewer

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)


class Seen(BaseModel):
    """A file as the last run left it."""

    stamp: str | None = None  # Size, times and identity. None if the file must be looked at again.
    fingerprint: str | None = None  # Of its size and both ends, by which it is known under another name.
    failing_since: float | None = None


class Gap(BaseModel):
    """The time that a lost part covered."""

    first: int
    last: int
    rows: int  # That the collection had in it.
    missing: int


class Counted(BaseModel):
    """The newest visit that retention has accepted, and when by the clock it did."""

    newest: int
    at: float


class Collection(BaseModel):
    """All that was read under one mapping."""

    sources: dict[int, Source] = Field(default_factory=dict)
    files: dict[str, Seen] = Field(default_factory=dict)
    gaps: list[Gap] = Field(default_factory=list)

    def parts(self) -> Iterator[Part]:
        return (part for source in self.sources.values() for part in source.parts)


class Manifest(BaseModel):
    format: int
    horizon: int | None = None  # Retention has removed the records before this time.
    counted: Counted | None = None
    patrolled: str = ""  # The last part that a run checked in its turn.
    collections: dict[str, Collection] = Field(default_factory=dict)  # By the digest of their mapping.
    runs: list[Summary] = Field(default_factory=list)
    stations: list[str] = Field(default_factory=list)  # All that any run has reported on.
    classes: list[str] = Field(default_factory=list)
    aliases: dict[str, dict[str, str]] = Field(default_factory=dict)  # By role, while names are neutral.

    def parts(self) -> Iterator[Part]:
        return (part for collection in self.collections.values() for part in collection.parts())


def total(sources: list[Source]) -> Ledger:
    ledger = Ledger()
    for source in sources:
        ledger.merge(source.ledger)
        ledger.files.setdefault(source.name, Reading()).merge(source.reading)
    return ledger


def load(folder: Folder) -> Manifest | None:
    """None where there is no store yet. It writes nothing, so a store that is refused stays untouched."""
    data = folder.read(NAME)
    remedy = "Restore it from a backup, or give `path` under [store] an empty folder to start again."
    if data is None:
        if any(map(parts.is_part, folder.names(parts.FOLDER))) and not folder.exists(NAME):
            raise StoreError(f"The store at {folder.address} has records but has lost its {NAME}. {remedy}")
        return None
    try:
        document = json.loads(data)
        version = document.get("format") if isinstance(document, dict) else None
        if isinstance(version, int | float) and version > FORMAT:
            raise StoreError(
                f"The store at {folder.address} has format {version}, which is newer than the format {FORMAT} "
                "that this Queuecast reads. Upgrade Queuecast."
            )
        return Manifest.model_validate(document)
    except (json.JSONDecodeError, UnicodeError, ValidationError):
        raise StoreError(f"{folder.path(NAME)} is damaged, or is not Queuecast's. {remedy}") from None


def save(folder: Folder, manifest: Manifest) -> None:
    # The json module, unlike Pydantic's writer, copes with file names that are not valid UTF-8.
    document = manifest.model_dump(exclude_defaults=True)
    folder.write({NAME: json.dumps(document, separators=(",", ":"), allow_nan=False).encode()})


def sweep(folder: Folder, manifest: Manifest) -> None:
    """Remove the store's own files that a saved manifest does not list: expired, merged, or left by a killed run."""
    listed = {part.name for part in manifest.parts()}
    folder.remove([name for name in folder.names(parts.FOLDER) if parts.is_own(name) and name not in listed])
    folder.remove_drafts([NAME])
