"""JSON Lines, and JSON documents that hold an array of rows. Nested fields get dotted names."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from typing import Any

import numpy as np
import polars as pl

from ...core.errors import InputError
from ...results import notices
from .. import limits
from ..columns import names
from ..columns.mapping import map_rows
from ..columns.numbers import keep
from ..io import json_shapes, json_split
from ..io.source import Batch, Format, Source, Wanted, no_header
from ..io.text import Block
from ..ledger import ASIDE, DETAIL, LINE
from ..spec import Column

_ROWS_SAMPLED = 1000
# A float cannot hold an epoch stamp's nanoseconds, nor an Int64 a long id, so such numbers are read as text.
_LONG_NUMBER = r'([^\\]"\s*:\s*)(\d{10,}\.\d{4,}|\d{20,})(\s*[,}])'
_NOT_A_NUMBER = r'([^\\]"\s*:\s*)(?:NaN|-?Infinity)(\s*[,}])'  # Not JSON, but Python writes them.
_MOST_IN_LISTS = 500  # Fields that are shown of the objects in lists, whose keys may be ids.
_MOST_VALUES = 3 * limits.JSON_VALUES  # In a document that is parsed whole.
_REMARK = r"(?:#|//|```)"
_OFTEN_ABSENT = ("outcome", "class", "server", "priority")  # A row is whole without these, so they may begin late.


class _Fields:
    """Turns rows of JSON text into columns of text, and remembers which keys each name stands for."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.paths: dict[str, tuple[str, ...]] = {}
        self.lists = source.lists
        self.awkward: set[str] = set()  # What a JSON path cannot reach: the objects of lists, and keys with quotes.
        self.asked = set(map(names.plain, source.spec.named))
        # The keys, as plain names, that could matter and that no row has had yet.
        self.awaited = {*names.KNOWN, *(names.plain(name.rpartition(".")[2]) for name in source.spec.named)} - {""}
        self.late: dict[str, Column] = {}  # By role.
        self.plans = 0

    def watch(self, data: bytes) -> int:
        """Look through a batch for awaited keys. The count goes up when the rows from here on need a new plan."""
        mapping, known = self.source.reading.mapping, set(self.paths)
        if not known:
            return self.plans
        self._search(data)
        for name in [name for name in self.paths if name not in known]:
            role = next((role for role, stems in names.USUAL.items() if names.split_unit(name)[0] in stems), None)
            if names.plain(name) in self.asked:
                self.plans += 1
            elif role is None or role in mapping or role in self.source.spec.columns:
                continue
            elif role in _OFTEN_ABSENT:
                self.late.setdefault(role, Column(name=(name,)))
                self.plans += 1
            else:
                self.source.ledger.note(notices.LATE_FIELD(file=self.source.name, field=name, role=role))
        return self.plans

    def of_block(self, block: Block, wanted: Wanted | None) -> pl.DataFrame:
        text = pl.col("text")
        rows = block.filled_lines().filter(~text.str.contains(f"^{_REMARK}"))
        return self.of_rows(rows.with_columns(text.str.strip_suffix(",")), wanted)

    def of_rows(self, rows: pl.DataFrame, wanted: Wanted | None) -> pl.DataFrame:
        self._require_bounded(rows)
        if wanted is None:
            self._discover(rows["text"])
        paths = {name: path for name, path in self.paths.copy().items() if wanted is None or name in wanted}
        if len(paths) * rows.height > limits.JSON_CELLS:
            first = set(list(paths)[: limits.JSON_CELLS // rows.height]) if wanted is None else paths
            paths = {n: p for n, p in paths.items() if n in first or names.is_usual(n) or names.plain(n) in self.asked}
        keys = list(dict.fromkeys(path[0] for path in paths.values())) or [""]
        rows = rows.with_columns(pl.col("text").str.replace_all(_LONG_NUMBER, '${1}"${2}"${3}'))
        valid = rows["text"].str.starts_with("{")
        top = _parse(rows["text"], keys) if valid.all() else None
        if top is None:
            rows = rows.with_columns(pl.col("text").str.replace_all(_NOT_A_NUMBER, "${1}null${2}"))
            valid &= rows["text"].str.json_path_match("$").is_not_null()
            top = _parse(rows["text"].filter(valid), keys)
        if top is None:  # The two parsers differ on rare points, such as half a surrogate pair.
            valid = pl.Series([_parse(rows["text"][i : i + 1], keys) is not None and ok for i, ok in enumerate(valid)])
            top = _parse(rows["text"].filter(valid), keys)
        assert top is not None, "every row was checked"
        good = pl.DataFrame([*self._columns(top, rows["text"].filter(valid), paths), rows[LINE].filter(valid)])
        bad = rows.filter(~valid).select(LINE, pl.lit("malformed").alias(ASIDE), pl.col("text").alias(DETAIL))
        return pl.concat([good, bad], how="diagonal") if bad.height else good

    def _columns(self, top: pl.DataFrame, texts: pl.Series, paths: dict[str, tuple[str, ...]]) -> list[pl.Series]:
        """Polars reads what it can. It loses escapes below the top level, so Python reads the rows that have any."""
        columns = {name: self._field(top, name, path) for name, path in paths.items()}
        inner = {name for name, path in paths.items() if len(path) > 1 or name in self.lists}
        escaped = texts.str.contains("\\", literal=True) if inner else None
        if escaped is None:
            return list(columns.values())
        for some, rows in ((inner, escaped.arg_true()), (inner & self.awkward, (~escaped).arg_true())):
            if not some or rows.is_empty():
                continue
            keys = {paths[name][0] for name in some}
            cells = [_cells(text, keys) for text in texts.gather(rows)]
            for name in some:
                own = [",".join(sorted(row[name])) if name in row else None for row in cells]
                columns[name] = columns[name].clone().scatter(rows, pl.Series(own, dtype=pl.String))
        return list(columns.values())

    def _field(self, top: pl.DataFrame, name: str, path: tuple[str, ...]) -> pl.Series:
        if name in self.awkward:
            return pl.repeat(None, top.height, dtype=pl.String, eager=True).alias(name)
        cells = top[path[0]]
        if len(path) > 1:
            cells = cells.str.json_path_match("$" + "".join(f"['{key}']" for key in path[1:]))
        if name in self.lists:
            items = cells.str.extract_all(r'"(?:[^"\\]|\\.)*"|[^\[\],\s"]+')
            items = items.list.eval(pl.element().filter(pl.element() != "null").str.strip_chars('"'))
            cells = keep(items.list.sort().list.join(","), cells.str.starts_with("[")).fill_null(cells)
        return cells.alias(name)

    def _discover(self, texts: pl.Series) -> None:
        # Rows of each length class are sampled too, so that a rare kind of row is not missed.
        kinds = texts.filter(texts.str.count_matches('":', literal=True).is_first_distinct())
        for text in (*texts.gather_every(len(texts) // _ROWS_SAMPLED + 1), *kinds.head(_ROWS_SAMPLED)):
            self._learn(text)
        if len(texts) >= _ROWS_SAMPLED:
            self._search(_joined(texts))

    def _search(self, data: bytes) -> None:
        """Learn from the first line that has each awaited key, however rare."""
        self.awaited -= {stem for path in self.paths.values() for key in path for stem in _stems(key)}
        text = pl.Series([data]).cast(pl.String)
        while self.awaited and (place := text.str.find(names.key_pattern(self.awaited)).item()) is not None:
            key = data[place + 1 : data.index(b'"', place + 1)].decode()
            line = data[data.rfind(b"\n", 0, place) + 1 :].partition(b"\n")[0]
            if len(line) < limits.JSON_VALUES:
                self._learn(line.decode().strip().removesuffix(","))
            # One key may spell more than one name, as "wait_ms" does.
            spelt = names.plain(key).casefold()
            self.awaited -= {stem for stem in self.awaited if spelt.startswith(stem.casefold())}

    def _learn(self, text: str) -> None:
        try:
            row = json.loads(text)
        except (ValueError, RecursionError):
            return
        if isinstance(row, dict):
            self._walk(row, (), "")
        if len(self.paths) > limits.COLUMNS:
            raise InputError(
                f"{self.source.name} has more than {limits.COLUMNS:,} different fields, the limit. "
                "Rows must be objects in an array, or one to a line."
            )

    def _walk(self, fields: dict[str, Any], above: tuple[str, ...], prefix: str) -> None:
        for key, value in fields.items():
            path, name = (*above, key), prefix + key
            if not key or not key.isprintable() or names.is_reserved(name):
                continue
            items = _items(value) if isinstance(value, list) else [value]
            for item in (item for item in items if isinstance(item, dict)):
                self._walk(item, path, f"{name}{names.LIST_MARK * isinstance(value, list)}.")
            if name in self.paths and not isinstance(value, list):
                continue
            if items and all(isinstance(item, dict) for item in items):
                continue
            mixed = isinstance(value, list) and any(isinstance(item, dict | list) for item in value)
            if mixed or names.LIST_MARK in prefix or re.search(r"""['"\\]""", name if above else ""):
                if len(self.awkward) > _MOST_IN_LISTS and names.plain(name) not in self.asked:
                    continue
                self.awkward.add(name)
            self.paths.setdefault(name, path)
            if isinstance(value, list):
                self.lists.add(name)

    def _require_bounded(self, rows: pl.DataFrame) -> None:
        for text, line in rows.filter(pl.col("text").str.len_bytes() > limits.JSON_VALUES).select("text", LINE).rows():
            if sum(map(text.count, ",[{")) > limits.JSON_VALUES:
                raise InputError(
                    f"{self.source.name}, line {line}: one row has more than {limits.JSON_VALUES:,} values, the limit. "
                    "If the rows are under a key, name it with `rows_key` in the config."
                )
        suspects = rows.filter(pl.col("text").str.len_bytes() > limits.JSON_DEPTH).filter(
            pl.col("text").str.count_matches(r"[\[{]") > limits.JSON_DEPTH
        )
        for text, line in suspects.select("text", LINE).iter_rows():
            if np.cumsum(json_split.brackets(text.encode())[1], dtype=np.int64).max(initial=0) > limits.JSON_DEPTH:
                raise json_split.too_deep(f"{self.source.name}, line {line}")


def _items(values: list[Any]) -> list[Any]:
    return [item for value in values for item in (_items(value) if isinstance(value, list) else [value])]


def _cells(text: str, keys: set[str]) -> dict[str, list[str]]:
    row, cells = json_shapes.load(text) or {}, dict[str, list[str]]()
    for key in keys & row.keys():
        json_shapes.cells_of(row[key], key, cells)
    return cells


def _stems(key: str) -> tuple[str, str]:
    return names.plain(key), names.split_unit(key)[0]


def _parse(texts: pl.Series, keys: list[str]) -> pl.DataFrame | None:
    schema = dict.fromkeys(keys, pl.String)
    if texts.is_empty():
        return pl.DataFrame(schema=schema)
    try:
        rows = pl.read_ndjson(texts.str.join("\n").item().encode(), schema=schema)
    except pl.exceptions.PolarsError:
        return None
    return rows if rows.height == len(texts) else None


def _nest(source: Source) -> json_split.Nest:
    return json_split.find_rows(source.head.encode(), source.spec.rows_key, source.name)


def _is_lines(source: Source) -> bool:
    lines = [line.strip() for line in source.head_lines if line.strip() and not re.match(_REMARK, line)]
    whole = [line for line in lines if line.startswith("{") and line.endswith(("}", "},"))]
    if 2 * len(whole) < len(lines) or not whole or _opens_document(lines[0]):
        return False
    if len(lines) == 1 and (source.is_long or _holds_rows(json_shapes.load(lines[0]), source.spec.rows_key)):
        return False
    return json_split.find_rows("\n".join(whole).encode(), source.spec.rows_key, source.name).key is None


def _holds_rows(document: Any, key: str | None) -> list[json_shapes.Row]:
    """Not if the document is itself a row, with a time of its own and perhaps a list or two."""
    own = [name for name, value in document.items() if isinstance(value, str)] if isinstance(document, dict) else []
    rows = json_shapes.rows_in(document, key)
    if not key and len(rows) < 2:
        return []
    if key or not any(map(names.is_timed, own)):
        return rows
    return rows if any(names.is_timed(name.removesuffix("s")) for name in rows[0]) else []


def _opens_document(line: str) -> bool:
    return line.endswith(("[", "{")) or re.match(r"\[\s*\{", line) is not None


def _is_document(source: Source) -> bool:
    start = re.sub(rf"\A({_REMARK}.*\n)+", "", source.head)
    return re.match(r'\s*(\[\s*)*(\{\s*["}]|\[\s*(\[|\]|$))|\s*\[\s*\[\s*["\d]', start) is not None


def _read_lines(source: Source) -> Iterator[pl.DataFrame]:
    fields = _Fields(source)
    return _mapped(fields, ((block.data, partial(fields.of_block, block)) for block in source.blocks()))


def _read_document(source: Source) -> Iterator[pl.DataFrame]:
    fields = _Fields(source)
    return _mapped(fields, ((_joined(some["text"]), partial(fields.of_rows, some)) for some in _rows_of(source)))


def _rows_of(source: Source) -> Iterator[pl.DataFrame]:
    """An array of objects is read as a stream. Any other shape shows its rows only once it is parsed whole."""
    nest, chunks = _nest(source), source.chunks()
    if nest.streams:
        return json_split.split_rows(chunks, nest, source.name)
    data = b""
    while len(data) <= limits.LINE_BYTES and (chunk := next(chunks, b"")):
        data += chunk
    if np.cumsum(json_split.brackets(data)[1], dtype=np.int64).max(initial=0) > limits.JSON_DEPTH:
        raise json_split.too_deep(source.name)
    small = len(data) <= limits.LINE_BYTES and sum(map(data.count, b",[{")) <= _MOST_VALUES
    key = source.spec.rows_key and source.spec.rows_key.rpartition(".")[2]
    rows = _holds_rows(json_shapes.load(re.sub(f"(?m)^{_REMARK}.*".encode(), b"", data)), key) if small else []
    if not rows:
        return json_split.split_rows(chain([data], chunks), nest, source.name)
    source.position = "row"
    texts = pl.Series("text", [json.dumps(row) for row in rows])
    return iter([pl.DataFrame([texts, pl.int_range(1, len(rows) + 1, eager=True).alias(LINE)])])


def _joined(texts: pl.Series) -> bytes:
    return str(texts.str.join("\n").item()).encode()


def _mapped(fields: _Fields, batches: Iterable[tuple[bytes, Batch]]) -> Iterator[pl.DataFrame]:
    """A field that first appears late adds to the mapping, which otherwise stays as it was settled."""
    source, reading = fields.source, fields.source.reading
    for plans, run in groupby(batches, lambda each: fields.watch(each[0])):
        if reading.day_first is not None and plans:
            source = replace(source, spec=source.spec.model_copy(update={"day_first": reading.day_first}))
        preset = fields.late | reading.mapping if plans and reading.mapping else None
        yield from map_rows(source, (batch for _, batch in run), preset)


JSON_LINES = Format("jsonl", _is_lines, _read_lines, no_header, by_names=True)
JSON = Format("json", _is_document, _read_document, by_names=True)
