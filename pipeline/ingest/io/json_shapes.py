"""Rows in a JSON document that is no array of objects: objects keyed by id, parallel arrays, arrays of arrays."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

KEY = "_key"  # The column that holds the key of each of the objects that are keyed by id.
_FEWEST_KEYED = 2
_DEEPEST = 4  # Wrappers around the rows.
Row = dict[str, Any]


def load(text: str | bytes) -> Any:
    """Numbers stay as they are written. None if the text is not JSON."""
    try:
        return json.loads(text, parse_float=str, parse_int=str, parse_constant=lambda name: None)
    except (ValueError, RecursionError):
        return None


def rows_in(document: Any, key: str | None) -> list[Row]:
    """The largest table in the document, or the one under `key`. Empty if it has none."""
    tables = (rows for name, value in _parts(document, None, 0) if key in (None, name) and (rows := _table(value)))
    return max(tables, key=lambda rows: sum(map(len, rows)), default=[])


def _parts(value: Any, name: str | None, depth: int) -> Iterator[tuple[str | None, Any]]:
    yield name, value
    if isinstance(value, dict) and depth < _DEEPEST:
        for key, inner in value.items():
            if isinstance(inner, dict | list):
                yield from _parts(inner, key, depth + 1)


def _table(value: Any) -> list[Row]:
    if isinstance(value, list):
        return _of_arrays(value, None) or [row for row in value if isinstance(row, dict)]
    if not isinstance(value, dict):
        return []
    header = next((_names(value[key]) for key in ("columns", "fields", "header") if _names(value.get(key))), None)
    if header:
        return max((_of_arrays(rows, header) for rows in value.values() if isinstance(rows, list)), key=len)
    return _parallel(value) or _keyed(value)


def _names(header: Any) -> list[str] | None:
    if not isinstance(header, list):
        return None
    names = [item.get("name", item.get("text")) if isinstance(item, dict) else item for item in header]
    return names if names and all(isinstance(name, str) for name in names) else None  # type: ignore[return-value]


def _of_arrays(rows: list[Any], header: list[str] | None) -> list[Row]:
    """Without a header, the first array is one if it has only words."""
    if not rows or not all(isinstance(row, list) for row in rows) or any(isinstance(cell, dict) for cell in rows[0]):
        return []
    if header is None and all(isinstance(cell, str) and cell[:1].isalpha() for cell in rows[0]):
        header, rows = rows[0], rows[1:]
    return [dict(zip(header or map(str, range(1, len(row) + 1)), row, strict=False)) for row in rows]


def _parallel(fields: dict[str, Any]) -> list[Row]:
    """The arrays of the most usual length are the columns."""
    arrays = {key: value for key, value in fields.items() if isinstance(value, list) and len(value) > 1}
    length, count = max(Counter(map(len, arrays.values())).items(), key=lambda item: item[::-1], default=(0, 0))
    columns = {key: value for key, value in arrays.items() if len(value) == length}
    if count < 2 or all(isinstance(value[0], dict) for value in columns.values()):
        return []
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def _keyed(fields: dict[str, Any]) -> list[Row]:
    rows = {key: value for key, value in fields.items() if isinstance(value, dict) and value}
    if len(rows) < max(_FEWEST_KEYED, 0.8 * len(fields)):
        return []
    first = next(iter(rows.values())).keys()
    if not all(2 * len(first & row.keys()) >= min(len(first), len(row)) for row in rows.values()):
        return []
    if all(map(str.isdigit, first)):  # As pandas writes a table: each column is keyed by the row's number.
        return [{name: column.get(index) for name, column in rows.items()} for index in first]
    return [{KEY: key} | row for key, row in rows.items()]


def cells_of(value: Any, name: str, cells: dict[str, list[str]]) -> None:
    """Gather the texts of a value's scalars under their dotted names, with "[]" after a list of objects."""
    if isinstance(value, dict):
        for key, inner in value.items():
            cells_of(inner, f"{name}.{key}", cells)
    elif isinstance(value, list):
        for item in value:
            cells_of(item, f"{name}[]" if isinstance(item, dict) else name, cells)
    elif value is not None:
        text = value if isinstance(value, str) else json.dumps(value)
        cells.setdefault(name, []).append(text if text.isascii() else text.encode(errors="replace").decode())
