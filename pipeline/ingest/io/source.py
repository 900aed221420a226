"""What a format is given to read, and what it must offer."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import polars as pl

from ...core.encoding import WESTERN, guess_encoding
from ...core.errors import InputError
from ...core.workers import LOCAL, Workers
from ...results import notices
from ..ledger import Ledger, Reading
from ..products.catalog import Product
from ..spec import InputSpec
from . import text
from .archives import HEAD_BYTES, Stream

# The columns that the mapping needs, and the type each will become: ISO stamps with or without an offset,
# or one of a few names. A reader may convert them as it parses; it may also ignore all this.
Wanted = Mapping[str, Literal["utc", "local", "name", "text"]]

# Some rows, parsed when called so that threads can share the work; None asks for every column.
# They have the column LINE, and may have ASIDE and DETAIL.
Batch = Callable[[Wanted | None], pl.DataFrame]


def ready(rows: pl.DataFrame) -> Batch:
    return lambda wanted: rows


@dataclass
class Source:
    """One plain file, or one member of an archive."""

    stream: Stream
    spec: InputSpec
    ledger: Ledger
    reading: Reading = field(default_factory=Reading)
    workers: Workers = LOCAL
    lines_left_out: int = 0  # Between the header and the rest, when only the end of a file is read.
    position: str = "line"  # What the numbers in LINE count.
    product: Product | None = None
    lists: set[str] = field(default_factory=set)  # Columns whose cells are items joined by commas.

    def adopt(self, product: Product) -> None:
        if product.refusal:
            raise InputError(f"{self.name} ({product.title}): {product.refusal}")
        self.product, self.spec, self.reading.product = product, product.applied_to(self.spec), product.name
        if product.warning:
            self.ledger.note(notices.PRODUCT_WARNING(file=self.name, title=product.title, warning=product.warning))

    @property
    def name(self) -> str:
        return self.stream.name

    @property
    def place(self) -> str:
        return f"{self.name}, {self.position}"

    @cached_property
    def encoding(self) -> str:
        return self.spec.encoding or guess_encoding(self.stream.head)

    @cached_property
    def head(self) -> str:
        """The start of the text, to tell the format by."""
        return b"".join(text.to_utf8([self.stream.head], self.encoding, lambda: None)).decode()

    @property
    def is_long(self) -> bool:
        """Whether the file may go on after `head`."""
        return len(self.stream.head) == HEAD_BYTES

    @cached_property
    def head_lines(self) -> list[str]:
        """The first lines, without one that the end of `head` cuts short."""
        lines = self.head.split("\n")
        return (lines[:-1] if self.is_long and len(lines) > 1 else lines)[:500]

    def chunks(self) -> Iterator[bytes]:
        """All the text, as UTF-8 with line feeds, cut anywhere between characters."""
        self.reading.encoding = self.encoding
        if not self.spec.encoding and not self.encoding.startswith("utf"):
            self._guessed(self.encoding)
        raw = iter(lambda: self.stream.read(text.BLOCK_BYTES), b"")
        return text.to_utf8(raw, self.encoding, lambda: self._guessed(WESTERN))

    def blocks(self, skip: int = 0, *, quoted: bool = False) -> Iterator[text.Block]:
        """The lines after the first `skip`."""
        first = 1 + skip + self.lines_left_out
        return text.to_blocks(self.name, self.chunks(), skip=skip, first_line=first, quoted=quoted)

    def _guessed(self, encoding: str) -> None:
        self.reading.encoding = encoding
        self.ledger.note(notices.ENCODING_GUESSED(file=self.name, encoding=encoding))


@dataclass(frozen=True)
class Format:
    """`read` yields records and counts every row in the source's ledger; `mapping.map_rows` does both."""

    name: str
    detect: Callable[[Source], bool]
    read: Callable[[Source], Iterator[pl.DataFrame]]
    # For formats that grow line by line: how many leading lines a later part needs before it.
    header_lines: Callable[[Source], int] | None = None
    by_names: bool = False  # Roles go by the columns' usual names, and not by a mapping of the format's own.


def no_header(source: Source) -> int:
    return 0
