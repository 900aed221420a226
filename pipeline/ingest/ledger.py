"""The account of every row read: used, repaired, or set aside under a named reason."""

import re
from collections.abc import Callable, Mapping

import polars as pl
from pydantic import BaseModel, Field, field_serializer, field_validator

from ..core.addresses import redacted
from ..core.errors import InputError
from ..results import notices
from ..results.evidence import Input, InputFile
from ..results.metrics import Notice
from .spec import Column

# Rows carry these columns on their way to becoming records.
LINE = "__line__"
ASIDE = "__aside__"  # The reason to set the row aside, or null.
DETAIL = "__detail__"  # What to show of such a row.
RUNNING = "__running__"  # The job has not ended, but holds servers.

# The reasons that count towards `max_unreadable`, and what to try when there are too many.
UNREADABLE = {
    "malformed": "Check --format, and for an access log --log-format.",
    "bad_time": "Give the layout with --time-format, or list the words for no value under `missing`.",
    "bad_number": "Check the column, or list the words for no value under `missing`.",
    "no_time": "Check which column is the arrival (--column arrival=NAME).",
    "out_of_order": "Check which column has which role, and their units; for clock skew, raise `tolerance`.",
}
_EXAMPLES = 3
_SHOWN = 120
_NAMED_FILES = 3
_PLACE = re.compile(r"(?:the visit from [-\d: ]+ to [-\d: ]+?|.*?, [a-z]+ \d+)(?=: |$)", re.DOTALL)
# Release 1.0 stored these two notes with a log's words in them.
_QUOTED_WORDS = re.compile(r'(rows with|events called) ".*" (count as served|were set aside)', re.DOTALL)


class Reading(BaseModel):
    """How one file was read."""

    format: str = ""
    product: str | None = None
    encoding: str | None = None
    rows: int = 0
    columns: list[str] = Field(default_factory=list)
    mapping: dict[str, Column] = Field(default_factory=dict)
    day_first: bool | None = None
    first: int | None = None  # The earliest and latest times at which a visit began.
    last: int | None = None
    sample: list[dict[str, str | None]] = Field(default_factory=list, exclude=True)  # Never stored.

    def merge(self, other: "Reading") -> None:
        self.rows += other.rows
        self.cover(other.first, other.last)
        for name in ("format", "product", "encoding", "columns", "mapping", "sample"):
            setattr(self, name, getattr(self, name) or getattr(other, name))
        self.day_first = other.day_first if self.day_first is None else self.day_first

    def cover(self, first: int | None, last: int | None) -> None:
        times = [time for time in (self.first, self.last, first, last) if time is not None]
        self.first, self.last = min(times, default=None), max(times, default=None)


class Ledger(BaseModel):
    """Counts that add up across batches, files and runs. `model_dump_json` stores them."""

    rows_read: int = 0
    set_aside: dict[str, int] = Field(default_factory=dict)
    repaired: dict[str, int] = Field(default_factory=dict)
    outcomes: dict[str, int] = Field(default_factory=dict)
    # By reason: a place, and what stands there. Only the place is stored, or reaches a notice's message.
    examples: dict[str, list[str]] = Field(default_factory=dict)
    notes: dict[str, str] = Field(default_factory=dict)  # By code; the first message stands for all.
    excerpts: dict[str, str] = Field(default_factory=dict, exclude=True)  # Of the notes.
    files: dict[str, Reading] = Field(default_factory=dict)
    servers: dict[str, int | None] = Field(default_factory=dict)  # As the logs state them. None is unlimited.
    timezone: str | None = None  # That of the logged system, if a log states it.

    @field_serializer("examples")
    def _places_alone(self, examples: dict[str, list[str]]) -> dict[str, list[str]]:
        return {reason: places for reason, some in examples.items() if (places := [*filter(None, map(_place, some))])}

    @field_validator("notes")
    @classmethod
    def _without_words(cls, notes: dict[str, str]) -> dict[str, str]:
        return {code: _QUOTED_WORDS.sub(r"\1 unknown words \2", message) for code, message in notes.items()}

    @property
    def rows_used(self) -> int:
        return self.rows_read - sum(self.set_aside.values())

    @property
    def unreadable(self) -> int:
        return sum(self.set_aside.get(reason, 0) for reason in UNREADABLE)

    def put_aside(self, reason: str, count: int = 1, *examples: str) -> None:
        """Count rows, already among `rows_read`, as not used."""
        _add(self.set_aside, {reason: count})
        if examples:
            self.examples[reason] = [*self.examples.get(reason, []), *examples][:_EXAMPLES]

    def repair(self, reason: str, count: int) -> None:
        _add(self.repaired, {reason: count})

    def note(self, notice: Notice) -> None:
        self.notes.setdefault(notice.code, notice.message)
        self.excerpts.setdefault(notice.code, notice.excerpt)

    def sift(self, rows: pl.DataFrame, place: str) -> pl.DataFrame:
        """The rows with no reason in ASIDE; the others are counted. `place` is like "jobs.csv, line"."""
        if ASIDE not in rows.columns:
            return rows
        if rows[ASIDE].null_count() < rows.height:
            for (reason,), group in rows.drop_nulls(ASIDE).group_by(ASIDE, maintain_order=True):
                shown = group.head(_EXAMPLES).iter_rows(named=True)
                examples = (f"{place} {row[LINE]}{_excerpt(row.get(DETAIL))}" for row in shown)
                self.put_aside(str(reason), group.height, *examples)
            rows = rows.filter(pl.col(ASIDE).is_null())
        return rows.drop(ASIDE, DETAIL, strict=False)

    def merge(self, other: "Ledger") -> None:
        self.rows_read += other.rows_read
        for reason, count in other.set_aside.items():
            self.put_aside(reason, count, *other.examples.get(reason, ()))
        _add(self.repaired, other.repaired)
        _add(self.outcomes, other.outcomes)
        for code, message in other.notes.items():
            self.notes.setdefault(code, message)
        self.excerpts = other.excerpts | self.excerpts
        for name, reading in other.files.items():
            self.files.setdefault(name, Reading()).merge(reading)
        self.servers.update(other.servers)
        self.timezone = self.timezone or other.timezone

    def require_readable(self, share: float) -> None:
        """Stop if more than `share` of the rows could not be read. One row alone may be a line cut short."""
        if self.unreadable > max(share * self.rows_read, 1 if share else 0):
            reasons = sorted(UNREADABLE.keys() & self.set_aside.keys(), key=lambda r: (-self.set_aside[r], r))
            shown = "".join(f"\n  {example}" for r in reasons for example in self.examples.get(r, ()))
            raise InputError(
                f"{self.names()}: {self.unreadable:,} of {self.rows_read:,} rows cannot be read, more than "
                f"the {share * 100:g}% that `max_unreadable` allows. For example:{shown}\n{UNREADABLE[reasons[0]]}"
            )

    def require_rows(self) -> None:
        if not self.rows_read:
            raise InputError(f"{self.names()}: the log is empty. Give one that has rows.")
        if not self.rows_used:
            raise InputError(
                f"{self.names()}: none of the {self.rows_read:,} rows can be used. {self._reasons(str)} "
                "See how it is read with `queuecast inspect`."
            )

    def summary(self) -> Input:
        return Input(
            rows_read=self.rows_read,
            rows_used=self.rows_used,
            set_aside=dict(sorted(self.set_aside.items())),
            repaired=dict(sorted(self.repaired.items())),
            outcomes=dict(sorted(self.outcomes.items())),
            files=tuple(InputFile(path=redacted(n), format=f.format, rows=f.rows) for n, f in self.files.items()),
        )

    def notices(self) -> tuple[Notice, ...]:
        found = [
            Notice(code=code, message=redacted(message), excerpt=self.excerpts.get(code, ""))
            for code, message in self.notes.items()
        ]
        if self.set_aside.keys() - {"filtered"}:
            lost = self.rows_read - self.rows_used
            firsts = {reason: some[0] for reason, some in self.examples.items() if reason != "filtered"}
            excerpt = "\n".join(f"{reason}: {text}" for reason, text in firsts.items() if text != _place(text))
            reasons = self._reasons(_place)
            found.append(notices.ROWS_SET_ASIDE(lost=lost, read=self.rows_read, reasons=reasons, excerpt=excerpt))
        found += [kind(rows=self.repaired[kind.code]) for kind in _REPAIRS if kind.code in self.repaired]
        return tuple(found)

    def _reasons(self, show: Callable[[str], str]) -> str:
        parts = []
        for reason, count in sorted(self.set_aside.items(), key=lambda item: (-item[1], item[0])):
            example = show(self.examples[reason][0]) if reason in self.examples and reason != "filtered" else ""
            parts.append(f"{count:,} {reason} (as at {example})" if example else f"{count:,} {reason}")
        return f"Reasons: {'; '.join(parts)}."

    def names(self) -> str:
        rest = len(self.files) - _NAMED_FILES
        return ", ".join(list(self.files)[:_NAMED_FILES]) + (f" and {rest:,} more" if rest > 0 else "")


_REPAIRS = (
    notices.START_BEFORE_ARRIVAL,
    notices.END_BEFORE_START,
    notices.REPEATED_HOUR,
    notices.REPEATED_HOUR_ASSUMED,
    notices.SKIPPED_HOUR,
)


def _add(counts: dict[str, int], more: Mapping[str, int]) -> None:
    for key, count in more.items():
        if count:
            counts[key] = counts.get(key, 0) + count


def _place(example: str) -> str:
    """The file and the line, or the times, that an example begins with. One that only names a job has neither."""
    found = None if example.startswith("job ") else _PLACE.match(example)
    return found[0] if found else ""


def _excerpt(text: str | None) -> str:
    if not text:
        return ""
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:_SHOWN])
    return f": {shown}{'…' if len(text) > _SHOWN else ''}"
