"""One name for each station and class: spellings are joined, ids folded away, and a long tail made one."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable

import polars as pl

from ...core.addresses import redacted
from ...core.errors import InputError
from ...results import notices
from .. import limits
from ..columns.access import PATH
from ..ledger import Ledger

NameCounts = dict[str, dict[str, int]]  # By role and name.
Renaming = dict[str, dict[str, str]]  # By role and old name.

OTHER = "(other)"
_LIMITS = {"station": limits.STATIONS, "class": limits.CLASSES}
_LONG_ID = r"[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}|(?=[a-fA-F]*[0-9])[0-9a-fA-F]{12,}"
_IN_PATH = re.compile(rf"(?<=/)(?:[0-9]+|{_LONG_ID})(?=[/ ]|$)")
_QUERY = re.compile(r"(?<=[\w/])\?[\w.%-]+=\S*")
_ANYWHERE = re.compile(rf"{_LONG_ID}|[0-9]+")
_SEGMENT_ID = re.compile(r"(?<=/)(?:[0-9]+|[^/]*(?:[0-9]{3}|@|%40)[^/]*|(?=[^/]*[0-9])[\w-]{16,})(?=/|$)")
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")  # A terminal's codes.
# Judgements.
_FEWEST_IDS = 20  # Paths that differ only in an id. Fewer may be versions or shards.
_MOST_HELD = 50_000  # Names. Beyond this they are folded as they come, to bound the memory.
_KEPT = 100  # The busiest names, where a tail is cut off.
_ENDPOINT = 0.01  # The share of an access log's requests that earns a path its own class.
_MOST_IN_TAIL = 0.5  # Of the rows. With more, the column holds no stations or classes at all.


def _in_paths(name: str) -> str:
    return _IN_PATH.sub("{id}", _QUERY.sub("", name)) if "/" in name else name


def _anywhere(name: str) -> str:
    return _ANYWHERE.sub("{id}", _in_paths(name))


def _cut_short(path: str, depth: int) -> str:
    segments = path.split("/")
    return OTHER if not depth else "/".join([*segments[: depth + 1], "*"]) if len(segments) > depth + 1 else path


def _one_form(name: str) -> str:
    if name.isascii() and name.isprintable():
        return name
    name = unicodedata.normalize("NFKC", _COLOUR.sub("", name))
    return "".join(letter for letter in name if unicodedata.category(letter) not in ("Cf", "Cc")).strip()


class Folding:
    """Sees every batch, then renames each table in the same way. A name changes only where it has to."""

    def __init__(self, ledger: Ledger, mentioned: str = "") -> None:
        self.ledger, self.mentioned = ledger, mentioned
        self.counts: dict[str, Counter[str]] = {role: Counter() for role in _LIMITS}
        self.early: set[str] = set()  # Roles that are folded as they come.
        self.renamed: Renaming = {}

    def see(self, records: pl.DataFrame) -> pl.DataFrame:
        return renamed(records, self.count(names_in(records)))

    def count(self, names: NameCounts) -> Renaming:
        """Take note of a batch's names. Returns those that are to be folded at once."""
        folded: Renaming = {}
        for role, counts in names.items():
            if role in self.early:
                folded[role] = {name: _anywhere(name) for name in counts if not self._is_mentioned(name)}
                for name, count in counts.items():
                    self.counts[role][folded[role].get(name, name)] += count
            else:
                self.counts[role].update(counts)
            if role not in self.early and len(self.counts[role]) > _MOST_HELD:
                self.early.add(role)
            if len(self.counts[role]) > _MOST_HELD + limits.HELD_ROWS // 5:
                raise self._too_many(role)
        return folded

    def settle(self) -> None:
        for role in _LIMITS:
            patterns = {each.mapping[role].pattern for each in self.ledger.files.values() if role in each.mapping}
            self.renamed[role] = self._endpoints() if patterns == {PATH} else self._names(role)

    def apply(self, records: pl.DataFrame) -> pl.DataFrame:
        return renamed(records, self.renamed)

    def _is_mentioned(self, name: str) -> bool:
        return name in self.mentioned and bool(re.search(rf"(?<![\w/-]){re.escape(name)}(?![\w/-])", self.mentioned))

    def _endpoints(self) -> dict[str, str]:
        """An access log's paths, with their ids cut out. Rare ones are cut short until enough share a name."""
        counts = self.counts["class"]
        kept = set(filter(self._is_mentioned, counts))
        now = {name: name if name in kept else _SEGMENT_ID.sub("{id}", name) for name in counts}
        for depth in (3, 2, 1, 0):
            rows = Counter[str]()
            for old, new in now.items():
                rows[new] += counts[old]
            rare = {name for name, count in rows.items() if count < _ENDPOINT * rows.total()} - kept
            now |= {old: _cut_short(new, depth) for old, new in now.items() if new in rare}
        if folded := {old: new for old, new in now.items() if new != old}:
            self.ledger.note(notices.PATHS_FOLDED(paths=len(counts), classes=len(set(now.values()))))
        return folded

    def _names(self, role: str) -> dict[str, str]:
        counts, limit = self.counts[role], _LIMITS[role]
        kept = set(filter(self._is_mentioned, counts))
        # The names that are mentioned come first, and then the busiest.
        now = {name: name for name in sorted(counts, key=lambda name: (name not in kept, -counts[name], name))}

        def groups(key: Callable[[str], str]) -> dict[str, list[str]]:
            found: dict[str, list[str]] = {}
            for name in dict.fromkeys(now.values()):
                found.setdefault(key(name), []).append(name)
            return found

        def rename(names: dict[str, str]) -> None:
            now.update({old: names[new] for old, new in now.items() if new in names and new not in kept})

        def too_many() -> bool:
            return len(set(now.values())) > min(limit, max(limit // 4, 0.8 * counts.total()))

        rename({name: redacted(name) for name in now})  # A load test's labels are often whole URLs.
        if twins := [group for group in groups(_one_form).values() if len(group) > 1]:
            rename({name: group[0] for group in twins for name in group})
            self.ledger.note(notices.NAMES_JOINED(names=", ".join(f'"{group[0]:.40}"' for group in twins[:5])))
        for fold in (_in_paths, _anywhere):
            fewest = 2 if too_many() else _FEWEST_IDS if fold is _in_paths else len(now) + 1
            folded = {n: key for key, group in groups(fold).items() if len(group) >= fewest for n in group if n != key}
            if folded and (fold is _in_paths or any(map(_says_something, folded.values()))):
                rename(folded)
                self.ledger.note(
                    notices.NAMES_FOLDED(count=len(folded), role=role, example=next(iter(folded.values())))
                )
        if too_many():
            rows = Counter[str]()
            for old, new in now.items():
                rows[new] += counts[old]
            rare = [name for name, _ in rows.most_common()[_KEPT:] if name not in kept]
            if (share := sum(rows[name] for name in rare) / counts.total()) > _MOST_IN_TAIL:
                raise self._too_many(role)
            rename(dict.fromkeys(rare, OTHER))
            self.ledger.note(notices.RARE_NAMES(count=len(rare), role=role, share=share, name=OTHER))
        if alike := next(
            (group for group in groups(lambda name: name.casefold().rstrip(".")).values() if len(group) > 1), None
        ):
            self.ledger.note(notices.NAMES_ALIKE(names=" and ".join(f'"{name:.40}"' for name in alike[:3]), role=role))
        return {old: new for old, new in now.items() if new != old}

    def _too_many(self, role: str) -> InputError:
        counts = self.counts[role]
        return InputError(
            f"{self.ledger.names() or 'The log'}: the {role} column has too many different values ({len(counts):,} in "
            f'{counts.total():,} rows), such as "{max(counts):.60}". They look like ids or URLs. Choose another column '
            f"with --column {role}=NAME, none with --column {role}=, or cut the name out with a `pattern`."
        )


def _says_something(folded: str) -> bool:
    """A name that is nothing but an id cannot be folded."""
    return len(re.findall(r"[^\W\d_]", folded.replace("{id}", ""))) > 2


def names_in(records: pl.DataFrame) -> NameCounts:
    return {role: dict(records[role].drop_nulls().value_counts().iter_rows()) for role in _LIMITS if role in records}


def renamed(records: pl.DataFrame, renaming: Renaming) -> pl.DataFrame:
    for role, names in renaming.items():
        if names and role in records.columns:
            records = records.with_columns(pl.col(role).cast(pl.String).replace(names).cast(pl.Categorical))
    return records
