"""Tests a mapping against the rows. Contents overrule names, and what the user states overrules both."""

import re
import shlex
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from ....core.errors import InputError
from ....results import notices
from ....results.metrics import Notice
from ...spec import BETWEEN, STAMPS, SUMS, TIMES, Column
from .. import names
from .evidence import (
    FEWEST,
    LOGGERS,
    MOST,
    NEARLY_ALL,
    TELLING_HANDOVERS,
    WRITTEN,
    Evidence,
    Times,
    handovers,
    lies_within,
    order_tells,
)
from .hints import BOOKKEEPING, ELIGIBLE, WAITING, roles_hinted, words_in

_REVISED = re.compile(r"updat|modif|revision|version|mod count")
_ID = re.compile(r"(?i)(id|key|number)$")
_SUMMARY = re.compile(
    r"\b(p\d\d+|\d\d(th)?$|percentile|pct\d+|quantile|median|average|avg|mean|stddev|rps|qps|tps|throughput)\b"
)
_EXACT = 0.001  # Of a length.
_SOME = 0.1  # Of the rows.


class DoubtfulMapping(InputError):
    """The mapping is incomplete, or the rows contradict it. A proposal may follow the message."""


def flag(role: str, name: str) -> str:
    return shlex.quote(f"{role}={name}")


def implied(known: dict[str, Times], role: str) -> Times | None:
    """What the known stamps and lengths make of another."""
    known = dict(known)
    for one, other, total in SUMS * 3:
        if one in known and other in known:
            known.setdefault(total, known[one] + known[other])
        for part, rest in ((one, other), (other, one)):
            if total in known and part in known:
                known.setdefault(rest, known[total] - known[part])
    return known.get(role)


def refuse_summaries(file: str, columns: list[str], mapped: Collection[str]) -> None:
    figures = [name for name in columns if _SUMMARY.search(" ".join(names.words_of(name))) and not name.isdigit()]
    if len(figures) > 1 and not {"start", "end"} <= set(mapped) and not {"arrival", "end"} <= set(mapped):
        raise InputError(
            f'{file} is a file of summaries: columns such as "{figures[0]:.40}" and "{figures[1]:.40}" describe many '
            "requests at once. Export a row for each request or job. If the rows are such, name their times with "
            "--column."
        )


@dataclass
class Checks:
    """Changes `columns` where the rows settle a question, and raises `DoubtfulMapping` where they only raise one."""

    file: str
    evidence: Evidence
    columns: dict[str, Column]
    given: Collection[str]  # The roles that the user stated, or turned off.
    notes: list[Notice] = field(default_factory=list)

    def statements_win(self) -> None:
        """A stamp that was not stated gives way to stated lengths."""
        if not any(role in self.given and role in self.columns for role in BETWEEN):
            return
        stated = [role for role in TIMES if role in self.given]
        known: dict[str, Times] = {}
        for role in (*stated, *(role for role in ("start", "arrival", "end") if role not in stated)):
            column = self.columns.get(role)
            if not column or column.fallback or not (readings := self._of(role)):
                continue
            expected = implied(known, role)
            if expected is None:
                known[role] = self._likeliest(role, readings)
            elif role not in self.given:
                scale = next(known[length] for length in BETWEEN if length in known)
                if readings[WRITTEN].equals(expected, _EXACT, scale) < NEARLY_ALL:
                    self.columns[role] = column.model_copy(update={"fallback": True})
            elif all(times.equals(expected) < MOST for times in readings.values()):
                others = ", ".join(f'{other} "{self._name(other)}"' for other in known)
                raise InputError(
                    f'{self.file}: the {role} "{self._name(role)}" contradicts the other times that are stated '
                    f"({others}). Check its unit, or leave one of them out."
                )

    def _likeliest(self, role: str, readings: dict[str, Times]) -> Times:
        span = self._span(role) if len(readings) > 1 else None
        unit = span and fitting_unit(readings, span)
        return readings[unit] if unit else next(iter(readings.values()))

    def guesses_hold(self) -> None:
        self._stamps_in_order()
        self._start_or_arrival()
        for role in BETWEEN:
            if role in self.columns and role not in self.given and (span := self._span(role)):
                self._length_adds_up(role, span)
        self._lone_stamp()
        self._unused_stamps()
        self._updates_of_one_job()

    def _name(self, role: str) -> str:
        return "/".join(self.columns[role].name)

    def _of(self, role: str) -> dict[str, Times]:
        return self.evidence.of_role(role, self.columns[role]) if role in self.columns else {}

    def _stamp(self, role: str) -> Times | None:
        return None if self.columns.get(role, Column()).fallback else self._of(role).get(WRITTEN)

    def _span(self, length: str) -> Times | None:
        one, other = map(self._stamp, BETWEEN[length])
        return other - one if one and other else None

    def _spare(self) -> dict[str, Times]:
        used = {name for column in self.columns.values() for name in (*column.name, column.date)}
        return {n: times for n, times in self.evidence.stamps.items() if n not in used and names.LIST_MARK not in n}

    def _set_unit(self, role: str, unit: str) -> None:
        if unit != WRITTEN:
            self.columns[role] = self.columns[role].model_copy(update={"unit": unit})

    def _settled(self, finding: str) -> None:
        self.notes.append(notices.ROLES_SETTLED(file=self.file, finding=finding))

    def _stamps_in_order(self) -> None:
        for length, (one, other) in BETWEEN.items():
            span = None if {one, other} <= set(self.given) else self._span(length)
            if span is None or len(span.known) < FEWEST or self.evidence.clocks or self.evidence.spec.tolerance:
                continue
            # Where nobody waits in most rows, two stamps that are swapped differ only in the others.
            behind = np.count_nonzero(span.known < -span.tick)
            if behind >= FEWEST and behind > 10 * np.count_nonzero(span.known > span.tick):
                raise DoubtfulMapping(
                    f'{self.file}: by their names "{self._name(one)}" is the {one} and "{self._name(other)}" the '
                    f"{other}, but the {other} comes first."
                )

    def _start_or_arrival(self) -> None:
        """Many products say "start" for the moment at which they first saw the work."""
        if "arrival" in self.columns or "start" not in self.columns or {"arrival", "start"} & set(self.given):
            return
        span, start = self._span("service"), self._name("start")
        if span is None:
            alone = self.columns.keys() & BETWEEN.keys() == {"service"} and "service" not in self.given
            vague = alone and names.split_unit(self._name("service"))[0] in ("duration", "elapsed")
            if vague and self.evidence.http_status:
                self.columns["duration"] = self.columns.pop("service")
                self._start_is_arrival(f'"{start}" is the arrival, since a web server\'s clock runs from there')
            return
        if self._later_start():
            return
        wait, service = self._of("wait"), self._of("service")
        total = equal_unit(self._of("duration"), span)
        shorter = None if equal_unit(service, span) else part_unit(service, span, sometimes_equal=not wait)
        units = [unit for unit in (total, equal_unit(service, span), shorter) if unit and unit in wait]
        inside = [unit for unit in units or wait if lies_within(wait[unit], span)]
        if total and (wait or shorter or span.equals(self._of("duration")[total], _EXACT) >= NEARLY_ALL):
            evidence = "duration"
        elif inside or (shorter and not wait):
            evidence = "wait" if inside else "service"
        else:
            return
        self._start_is_arrival(f'"{start}" is the arrival, since "{self._name(evidence)}" lies between it and the end')
        if wait and (units or inside):
            self._set_unit("wait", (units or inside)[0])
        elif shorter:
            self._set_unit("service", shorter)
        for role in {"duration", "service" if wait or not shorter else ""} - set(self.given):
            self.columns.pop(role, None)

    def _later_start(self) -> bool:
        """Whether a stamp between the start and the end is the true start."""
        start, end, early = self._stamp("start"), self._stamp("end"), self._name("start")
        assert start and end  # noqa: PT018
        for name, times in self._spare().items():
            inside = (times - start).not_negative() >= NEARLY_ALL and (end - times).positive() >= MOST
            if not inside or not (times - start).positive() > _SOME or roles_hinted(name) != {"start"}:
                continue
            if handovers(times, end) - handovers(start, end) > max(TELLING_HANDOVERS, FEWEST / len(end.known)):
                self._start_is_arrival(f'"{early}" is the arrival and "{name}" the start, which follows other ends')
                self.columns["start"] = Column(name=(name,))
                return True
            advice = f"{flag('start', name)} --column {flag('arrival', early)}"
            self.notes.append(notices.LATER_START(file=self.file, column=name, start=early, flag=advice))
        return False

    def _start_is_arrival(self, finding: str) -> None:
        self.columns["arrival"] = self.columns.pop("start")
        self._settled(finding)

    def _length_adds_up(self, role: str, span: Times) -> None:
        readings, name = self._of(role), self._name(role)
        spans = [span, *filter(None, map(self._span, () if role == "wait" else ("service", "duration")))]
        if not readings or any(not times.equals(each) < MOST for times in readings.values() for each in spans):
            return None
        one, other = BETWEEN[role]
        first, last = self._stamp(one), self._stamp(other)
        assert first and last  # noqa: PT018
        for spare, times in self._spare().items():
            for stamp, its_span in ((one, last - times), (other, times - first)):
                if stamp not in self.given and equal_unit(readings, its_span):
                    self.columns[stamp] = Column(name=(spare,))
                    return self._settled(f'"{spare}" is the {stamp}, since only then does "{name}" add up')
        if role == "wait" and "arrival" not in self.given and (unit := part_unit(readings, span)):
            self._settled(f'"{name}" is the wait, and "{self._name("arrival")}" lies before the true arrival')
            self.columns["arrival"] = self.columns["arrival"].model_copy(update={"fallback": True})
            self._set_unit("wait", unit)
            return None
        finding = f'"{name}" is not the time from "{self._name(one)}" to "{self._name(other)}"'
        if not all(each in self.given or names.plain(self._name(each)) == each for each in (one, other)):
            raise DoubtfulMapping(f"{self.file}: {finding}, so one of the three is not what its name says.")
        return self.notes.append(notices.LENGTH_UNUSED(file=self.file, finding=finding))

    def _lone_stamp(self) -> None:
        """A line is written as the work ends, so the order of the lines can tell what its one stamp is."""
        timed = self.columns.keys() & set(TIMES)
        assumed = [note for note in self.notes if note.code == notices.STAMP_ASSUMED.code]
        if timed != {"arrival", "duration"} or not assumed or not (stamp := self._stamp("arrival")):
            return
        readings, name = self._of("duration"), self._name("arrival")
        told = [(unit, role) for unit, times in readings.items() if (role := order_tells(stamp, times))]
        logger = LOGGERS & set(map(names.plain, self.evidence.rows.columns))
        if len(told) == 1:
            (unit, role), reason = told[0], "by the order of the rows"
            if len(readings) > 1:
                self._set_unit("duration", unit)
        elif logger and stamp.disorder() < 1 - NEARLY_ALL:
            role, reason = "end", "since a logger stamps a line as it writes it"
        else:
            return
        self.columns[role] = self.columns.pop("arrival")
        self.notes.remove(assumed[0])
        self._settled(f'"{name}" is the {role}, {reason}')

    def _unused_stamps(self) -> None:
        arrival, start, end = map(self._stamp, STAMPS)
        repeated = {role for role, ends in BETWEEN.items() if self.columns.keys() >= set(ends)}
        timed = self.columns.keys() & set(TIMES) - repeated
        if arrival and start and "arrival" not in self.given and "wait" not in self.columns:
            self._between(arrival, start)
        lacking = [role for role in STAMPS if role not in self.columns and role not in self.given]
        if len(timed) >= 3 or not lacking:
            return
        places = {"arrival": (None, start or end), "start": (arrival, end), "end": (start or arrival, None)}
        if timed & BETWEEN.keys():  # The length gives a second stamp, which the unused one may only repeat.
            places = {"arrival": (None, start)} if start else {}
        for role in (role for role in ("end", "arrival", "start") if role in lacking and role in places):
            before, after = places[role]
            for name, times in self._spare().items():
                gaps = [gap for gap in (before and times - before, after and after - times) if gap]
                if not gaps or not all(gap.not_negative() >= MOST and (gap.known > 0).any() for gap in gaps):
                    continue
                if role == "start" and (roles_hinted(name) - {role} or BOOKKEEPING.search(words_in(name))):
                    continue
                if role == "start" and end and handovers(times, end) > max(TELLING_HANDOVERS, FEWEST / len(end.known)):
                    self.columns[role] = Column(name=(name,))
                    self._settled(f'"{name}" is the start, since it often comes just as another job ends')
                    return
                needed = "work" not in self.columns if len(timed) == 1 else role != "start" and timed - set(self.given)
                if needed:
                    raise DoubtfulMapping(
                        f'{self.file}: no column is known to hold the {role} time, and "{name}" holds times but has '
                        f"no role. If the log has no {role}, add --column {role}=."
                    )
                self.notes.append(notices.UNUSED_TIMES(file=self.file, role=role, column=name, flag=flag(role, name)))
                return
        unstated = not {"start", "wait"} & set(self.given)
        if start and "arrival" in lacking and unstated and (waits := self.spare_lengths(WAITING)):
            raise DoubtfulMapping(
                f'{self.file}: no column is known to hold the arrival, and "{waits[0]}" may be the wait.'
            )

    def spare_lengths(self, hint: re.Pattern[str]) -> list[str]:
        used = {name for column in self.columns.values() for name in column.name}
        named = [name for name in self.evidence.rows.columns if name not in used and hint.search(words_in(name))]
        return [name for name in named if name in self.evidence.lengths]

    def _updates_of_one_job(self) -> None:
        """In an audit trail every row of a job repeats its times, and something counts or dates the updates."""
        rows = self.evidence.rows
        times = [name for role in STAMPS if role in self.columns for name in self.columns[role].name]
        revised = [name for name in rows.columns if name not in times and _REVISED.search(words_in(name))]
        if len(times) < 2 or not revised or {"job", "revision"} & set(self.given):
            return
        visits = rows.n_unique(times)
        ids = self.columns["job"].name if "job" in self.columns else filter(_ID.search, rows.columns)
        job = next((name for name in ids if rows[name].n_unique() == rows.n_unique([name, *times]) >= visits), None)
        if job and rows[job].n_unique() < MOST * rows.height:
            revision = max(revised, key=lambda name: rows.n_unique([job, name]))
            if rows.n_unique([job, revision]) > MOST * rows.height and self.evidence.stamp(Column(name=(revision,))):
                self.columns |= {"job": Column(name=(job,)), "revision": Column(name=(revision,))}
                self._settled(f'rows with one "{job}" are updates of one job, and the latest "{revision}" counts')

    def _between(self, arrival: Times, start: Times) -> None:
        for name, times in self._spare().items():
            late, early = times - arrival, start - times
            if not (early.not_negative() >= NEARLY_ALL and (late.known > late.tick).any()):
                continue
            own = self.columns["arrival"].name
            if ELIGIBLE.search(names.plain(name)):
                self._settled(f'the arrival is the later of "{own[0]}" and "{name}"')
                self.columns["arrival"] = Column(name=(*own, name), combine="latest")
            elif late.not_negative() >= MOST and early.positive() > _SOME and late.positive() > _SOME:
                advice = flag("arrival", f"max({own[0]},{name})")
                self.notes.append(notices.STAMP_BETWEEN(file=self.file, column=name, arrival=own[0], flag=advice))


def equal_unit(readings: dict[str, Times], span: Times) -> str | None:
    return next((unit for unit, times in readings.items() if times.equals(span) >= MOST), None)


def fitting_unit(readings: dict[str, Times], span: Times) -> str | None:
    return equal_unit(readings, span) or part_unit(readings, span)


def part_unit(readings: dict[str, Times], span: Times, *, sometimes_equal: bool = False) -> str | None:
    """The unit in which the lengths never exceed the span, and come near to filling it."""
    for unit, times in readings.items():
        if not (span - times).not_negative() >= NEARLY_ALL:
            continue
        filled = (times.seconds / np.where(span.seconds > 0, span.seconds, np.nan))[times.seconds > 0]
        near = np.count_nonzero(filled > 0.2) > _SOME * len(filled) or len(readings) == 1
        if times.equals(span, _EXACT) > _SOME if sometimes_equal else near:
            return unit
    return None
