"""Cuts a JSON document of any size into its rows, without parsing it whole."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa

from ...core.arrays import Bools, Ints
from ...core.errors import InputError
from .. import limits
from ..ledger import LINE

_STEP = np.zeros(256, np.int8)
_STEP[list(b"{[")], _STEP[list(b"}]")] = 1, -1
_MARKS = _STEP != 0
_MARKS[ord('"')] = True
_KEY_REACH = 256
_WRAPPER_KEYS = 3  # A row has at least this many fields of its own; a page of rows has a count or a link.


@dataclass(frozen=True)
class Nest:
    """Where the rows are: objects inside `depth` brackets, in the array under `key` if there is one."""

    depth: int
    key: str | None = None
    streams: bool = True  # False if the start of the document shows no such array.


def brackets(data: bytes) -> tuple[Ints, Ints]:
    """The places of the brackets outside strings, and +1 or -1 for each."""
    if b"\\" in data:
        data = data.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    letters = np.frombuffer(data, np.uint8)
    places = np.flatnonzero(_MARKS[letters])
    steps = _STEP[letters[places]]
    outside = (steps != 0) & ~np.logical_xor.accumulate(steps == 0)
    return places[outside], steps[outside]


def too_deep(where: str) -> InputError:
    return InputError(f"{where}: the JSON is nested more than {limits.JSON_DEPTH} deep, the limit. Flatten it.")


def find_rows(head: bytes, key: str | None, name: str) -> Nest:
    """The outermost objects are the rows, unless they only wrap an array of objects."""
    places, steps = brackets(head)
    sizes: Counter[Nest] = Counter()
    stack: list[tuple[int, str | None]] = []
    outer: list[tuple[int, int]] = []
    top = int(head.lstrip().startswith(b"["))
    for place, step in zip(
        [*places.tolist(), *[len(head)] * limits.JSON_DEPTH], [*steps.tolist(), *[-1] * limits.JSON_DEPTH], strict=True
    ):
        if step > 0:
            stack.append((place, _key_before(head, place) if head[place] == ord("[") else None))
            if len(stack) > limits.JSON_DEPTH:
                raise too_deep(name)
        elif stack:
            begin, _ = stack.pop()
            if head[begin] == ord("{"):
                if all(head[opened] == ord("[") for opened, _ in stack):
                    top = len(stack)
                    outer.append((begin, place))
                elif stack[-1][1] is not None and (key or sum(inside is not None for _, inside in stack) == 1):
                    sizes[Nest(len(stack), stack[-1][1])] += place - begin
    if key is not None:
        nests = [nest for nest, _ in sizes.most_common() if nest.key == key.rpartition(".")[2]]
        return nests[0] if nests else Nest(2, key, streams=False)
    if sizes:
        nest, size = sizes.most_common(1)[0]
        begin, end = outer[0]
        own = re.sub(rb"(?s)\[.*\]|\[.*", b"", head[begin:end]).count(b'":') - 1
        alone = len(outer) == 1 and top == 0
        if size > sum(end - begin for begin, end in outer) / 2 and (alone or own < _WRAPPER_KEYS):
            return nest
    return Nest(top, streams=len(outer) > 1 or (top > 0 and bool(outer)))


def split_rows(chunks: Iterable[bytes], nest: Nest, name: str) -> Iterator[pl.DataFrame]:
    """Batches with each row's "text" on one line, and the LINE on which it began."""
    rest, depth, line, inside, context = b"", 0, 1, nest.key is None, b""
    for chunk in chunks:
        data = rest + chunk
        places, steps = brackets(data)
        after = depth + np.cumsum(steps, dtype=np.int64)
        if after.max(initial=0) > limits.JSON_DEPTH:
            raise too_deep(name)
        if after.min(initial=0) < 0:
            at = line + data.count(b"\n", 0, places[np.argmax(after < 0)])
            raise InputError(f"{name}, line {at}: a bracket closes that never opened. The JSON is damaged.")
        # Everything up to the last bracket outside a row is dealt with now; the rest waits for more.
        settled = np.flatnonzero(after <= nest.depth)
        count = settled[-1] + 1 if len(settled) else 0
        cut = places[count - 1] + 1 if count else 0
        places, steps, after = places[:count], steps[:count], after[:count]
        begins = places[(steps > 0) & (after == nest.depth + 1)]
        ends = places[(steps < 0) & (after == nest.depth)] + 1
        wanted = np.ones(len(begins), bool)
        if nest.key is not None:
            arrays = places[(steps > 0) & (after == nest.depth)]
            whole = context + data
            under = [inside, *(_key_before(whole, len(context) + place) == nest.key for place in arrays)]
            wanted, inside = np.array(under)[np.searchsorted(arrays, begins)], under[-1]
        feeds = np.flatnonzero(np.frombuffer(data, np.uint8, cut) == ord("\n"))
        if wanted.any():
            yield _texts(data, begins, ends, wanted, line + np.searchsorted(feeds, begins))
        depth, line = int(after[-1]) if count else depth, line + len(feeds)
        context, rest = (context + data[max(cut - _KEY_REACH, 0) : cut])[-_KEY_REACH:], data[cut:]
        if len(rest) > limits.LINE_BYTES:
            raise InputError(
                f"{name}, line {line}: one row is longer than the limit of {limits.LINE_BYTES // limits.MIB} MiB. "
                "If the rows are under a key, name it with `rows_key` in the config."
            )
    if depth or rest.strip(b" \t\n,`\0\x1a"):
        raise InputError(f"{name} is truncated or damaged: the JSON breaks off after line {line}. Export it again.")


def _key_before(data: bytes, place: int) -> str | None:
    before = data[max(place - _KEY_REACH, 0) : place]
    found = re.search(rb'"([^"]*)"\s*:\s*$', before)
    return found[1].decode(errors="replace") if found else None


def _texts(data: bytes, begins: Ints, ends: Ints, wanted: Bools, lines: Ints) -> pl.DataFrame:
    if len(begins) == 1:  # As where each trace is a file, and the query below would take most of the time.
        return pl.DataFrame({"text": [data[begins[0] : ends[0]].replace(b"\n", b" ").decode()], LINE: lines})
    # Rows and the gaps between them alternate, so one array of offsets cuts them all without a copy each.
    offsets = np.column_stack([begins, ends]).ravel().astype(np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data.replace(b"\n", b" "))]
    texts = pl.Series(pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers))
    both = pl.DataFrame({"text": texts, LINE: np.repeat(lines, 2)[:-1], "wanted": np.repeat(wanted, 2)[:-1]})
    # Anything but a comma between two rows of one array is what is left of a damaged row.
    stray = ~pl.col("text").str.contains(r"^[\s,]*$|[\[\]]")
    return both.filter("wanted", (pl.int_range(pl.len()) % 2 == 0) | stray).drop("wanted")
