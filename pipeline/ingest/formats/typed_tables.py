"""Tables whose columns have types: Parquet files, and frames handed over in Python."""

import re
from collections.abc import Iterator
from functools import partial
from urllib.parse import unquote

import polars as pl
import pyarrow as pa

from ...core.errors import InputError
from ..columns.mapping import map_rows
from ..columns.names import LIST_MARK, USUAL, is_reserved, plain
from ..io.source import Batch, Format, Source, Wanted
from ..ledger import LINE
from ..spec import LABELS

BATCH_ROWS = 250_000
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def flatten(rows: pl.DataFrame, first_row: int) -> pl.DataFrame:
    """Nested fields under dotted names, lists as their sorted items joined by commas, and rows numbered."""
    columns = []
    pending = list(rows)[::-1]
    while pending:
        cells = pending.pop()
        if cells.dtype == pl.Struct:
            pending += [part.alias(f"{cells.name}.{part.name}") for part in cells.struct.unnest()][::-1]
        elif isinstance(cells.dtype, pl.List) and not cells.dtype.inner.is_nested():
            if cells.dtype.inner in (pl.Binary, pl.Duration):
                continue
            columns.append(cells.cast(pl.List(pl.String)).list.sort().list.join(","))
        elif isinstance(cells.dtype, pl.List) and isinstance(cells.dtype.inner, pl.Struct):
            mark = LIST_MARK * (LIST_MARK not in cells.name)
            for key in reversed(cells.dtype.inner.to_schema()):
                pending.append(cells.list.eval(pl.element().struct.field(key)).alias(f"{cells.name}{mark}.{key}"))
        elif cells.dtype == pl.Binary:
            columns.append(_binary_as_text(cells))
        elif not cells.dtype.is_nested() and cells.dtype != pl.Object:
            columns.append(cells)
    numbers = pl.int_range(first_row, first_row + rows.height, eager=True).alias(LINE)
    return pl.DataFrame([*{cells.name: cells for cells in columns if not is_reserved(cells.name)}.values(), numbers])


def _binary_as_text(cells: pl.Series) -> pl.Series:
    try:
        return cells.cast(pl.String)
    except pl.exceptions.PolarsError:
        return cells.bin.encode("hex")


def frame_batches(rows: pl.DataFrame) -> Iterator[Batch]:
    for offset in range(0, rows.height, BATCH_ROWS):
        yield partial(_from_arrow, rows.slice(offset, BATCH_ROWS), offset + 1)


def _from_arrow(rows: "pa.RecordBatch | pl.DataFrame", first_row: int, wanted: Wanted | None) -> pl.DataFrame:
    names = rows.columns if isinstance(rows, pl.DataFrame) else rows.schema.names
    needed = [n for n in names if wanted is None or any(w == n or w.startswith((f"{n}.", f"{n}[")) for w in wanted)]
    return flatten(pl.DataFrame(rows.select(needed or names)), first_row)


def _partitions(source: Source) -> dict[str, str | None]:
    """Partitioned data sets keep some columns only in their folders' names, as in "station=web/part-0.parquet"."""
    usable = {name for role in (*LABELS, "outcome", "priority") for name in USUAL[role]}
    usable |= set(map(plain, source.spec.named))
    folders = re.findall(r"([^/\\=]+)=([^/\\]*)[/\\]", source.name)
    return {key: None if text == _NULL_PARTITION else unquote(text) for key, text in folders if plain(key) in usable}


def _parquet_batches(source: Source) -> Iterator[Batch]:
    import pyarrow.parquet

    with source.stream.whole() as file:
        try:
            first_row, partitions = 1, _partitions(source)
            table = pyarrow.parquet.ParquetFile(
                file, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
            )
            for rows in table.iter_batches(BATCH_ROWS):
                rows.validate(full=True)
                for name, value in partitions.items():
                    if name not in rows.schema.names:
                        rows = rows.append_column(name, pa.repeat(pa.scalar(value, pa.string()), rows.num_rows))
                yield partial(_from_arrow, rows, first_row)
                first_row += rows.num_rows
        except (pa.ArrowException, OSError, UnicodeError) as error:
            fault = str(error).partition("\n")[0]
            raise InputError(f"{source.name} is truncated or damaged ({fault}). Export it again.") from None


def _read(source: Source) -> Iterator[pl.DataFrame]:
    source.position = "row"
    return map_rows(source, _parquet_batches(source))


PARQUET = Format("parquet", lambda source: source.stream.head.startswith(b"PAR1"), _read, by_names=True)
