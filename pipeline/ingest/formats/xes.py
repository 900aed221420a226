"""XES event logs (IEEE 1849), read as a stream. No entity is ever expanded."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

import polars as pl

from ...core.errors import InputError
from .. import limits
from ..columns.mapping import map_rows
from ..io import text
from ..io.source import Format, Source, ready
from ..ledger import LINE
from ..spec import Column

_ROOT = re.compile(r"<(?:\w+:)?log[\s>/]")
_DECLARED = re.compile(rb"""(?i)<\?xml[^>]*encoding\s*=\s*["'](iso-8859-(?:[1-9]|1[013-6])|windows-125[0-8])["']""")
_CASE = "case:"  # Before the keys of a trace's attributes, as process-mining tools write them.
_TIME, _STEP, _ACTIVITY, _INSTANCE = "time:timestamp", "lifecycle:transition", "concept:name", "concept:instance"
_START_TIME = "start_timestamp"  # PM4Py's logs of intervals have one event for both ends.
_KEYS = {
    "job": f"{_CASE}concept:name",
    "station": _ACTIVITY,
    "server": "org:resource",
    "arrival": _TIME,
    "event": _STEP,
    "instance": _INSTANCE,
}


@dataclass
class _Event:
    line: int
    attributes: dict[str, str] = field(default_factory=dict)


class _Parser:
    """Collects the events of whole traces, each with its trace's attributes."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.done: list[_Event] = []
        self.open: list[str] = []
        self.case: dict[str, str] = {}
        self.events: list[_Event] = []
        self.unparsed = 0
        self.expat = expat.ParserCreate("utf-8")  # The text is decoded already, whatever it declares.
        self.expat.StartElementHandler = self._enter
        self.expat.EndElementHandler = self._leave
        self.expat.StartDoctypeDeclHandler = self._refuse_doctype

    def feed(self, data: bytes, *, last: bool = False) -> list[_Event]:
        try:
            self.expat.Parse(data, last)
        except expat.ExpatError as error:
            raise InputError(f"{self.name} is truncated or damaged: {error}. Export it again.") from None
        self.unparsed += len(data)
        if self.unparsed > limits.LINE_BYTES + text.BLOCK_BYTES:
            raise self._error(f"an element is longer than the limit of {limits.LINE_BYTES // limits.MIB} MiB.")
        done, self.done = self.done, []
        return done

    def _error(self, what: str) -> InputError:
        return InputError(f"{self.name}, line {self.expat.CurrentLineNumber}: {what}")

    def _refuse_doctype(self, *declared: object) -> None:
        raise self._error("XES has no DOCTYPE, and XML entities are not expanded. Remove the declaration.")

    def _enter(self, tag: str, fields: dict[str, str]) -> None:
        tag, inside, self.unparsed = tag.rpartition(":")[2], self.open[-1] if self.open else None, 0
        self.open.append(tag)
        if len(self.open) > limits.JSON_DEPTH or len(self.events) > limits.HELD_ROWS:
            raise self._error(
                f"the limits are {limits.JSON_DEPTH} levels of nesting and {limits.HELD_ROWS:,} events in a trace."
            )
        if inside is None and tag != "log":
            raise self._error(f"the document is a <{tag:.40}>, not the <log> of XES. Check the file.")
        if tag == "event":
            self.events.append(_Event(self.expat.CurrentLineNumber))
        elif tag == "trace":
            self._close_trace()
            # The name is optional, and the events belong together without it.
            self.case = {_KEYS["job"]: f"{self.name}:{self.expat.CurrentByteIndex}"}
        elif "key" in fields and "value" in fields:  # Attributes nest, and only the outermost are the element's own.
            if inside == "event" and self.events:
                self.events[-1].attributes[fields["key"]] = fields["value"]
            elif inside == "trace":
                self.case[_CASE + fields["key"]] = fields["value"]

    def _leave(self, tag: str) -> None:
        if self.open.pop() in ("trace", "log"):
            self._close_trace()

    def _close_trace(self) -> None:
        events = [end for event in self.events for end in _ends(event)]
        for event in events:
            event.attributes |= self.case
        self.done += events
        self.case, self.events = {}, []


def _ends(event: _Event) -> list[_Event]:
    attributes = event.attributes
    if attributes.setdefault(_STEP, "complete").lower() != "complete" or _START_TIME not in attributes:
        return [event]
    attributes[_INSTANCE] = f"{attributes[_START_TIME]}/{attributes.get(_TIME)}"
    return [_Event(event.line, attributes | {_STEP: "start", _TIME: attributes[_START_TIME]}), event]


def _detect(source: Source) -> bool:
    head = source.head
    return head.lstrip().startswith("<") and bool(_ROOT.search(head) or re.search(r"<!DOCTYPE\s+log\b", head))


def _batches(source: Source) -> Iterator[pl.DataFrame]:
    named = source.spec.named
    parser, keys = _Parser(source.name), dict.fromkeys(_KEYS.values())

    def frames(events: list[_Event]) -> Iterator[pl.DataFrame]:
        if events:
            keys.update(dict.fromkeys(sorted(key for key in named if any(key in e.attributes for e in events))))
            cells = [pl.Series(key, [event.attributes.get(key) for event in events], pl.String) for key in keys]
            yield pl.DataFrame([*cells, pl.Series(LINE, [event.line for event in events])])

    for index, chunk in enumerate(source.chunks()):
        yield from frames(parser.feed(chunk if index else chunk.lstrip()))
    yield from frames(parser.feed(b"", last=True))


def _declared_code_page(head: bytes) -> str | None:
    """Editors convert a file to UTF-8 and leave its declaration, so that yields to valid UTF-8 beyond ASCII."""
    declared = _DECLARED.match(head)
    try:
        if not codecs.getincrementaldecoder("utf-8")().decode(head).isascii():
            return None
    except UnicodeDecodeError:
        pass
    return declared[1].decode() if declared else None


def _read(source: Source) -> Iterator[pl.DataFrame]:
    if not source.spec.encoding and (code_page := _declared_code_page(source.stream.head)):
        source.spec, source.encoding = source.spec.model_copy(update={"encoding": code_page}), code_page
    preset = {role: Column(name=(key,)) for role, key in _KEYS.items()}
    return map_rows(source, map(ready, _batches(source)), preset)


XES = Format("xes", _detect, _read)
