"""Span records: one row per span, whatever the format. `span_trees` joins them into visits.

Beside the visit table's columns, a span record has `span`, `parent`, `span_kind` and `operation`, and may have
`peer` (whom a client span calls) and `link` ("trace/span" of the producer that a consumer points at).
"""

import polars as pl

from ..ledger import ASIDE
from ..spec import InputSpec

# "follows" is a span that its parent set off and did not wait for; "visit" is a row of a saved visit table.
KINDS = ("internal", "server", "client", "producer", "consumer", "follows", "visit")
POLL = "(poll)"  # The peer of a span that asks a broker for messages.
KIND = pl.Enum(KINDS)
_KIND_WORDS = {word: kind for kind in KINDS for word in (kind, f"span_kind_{kind}", f"spankind.{kind}")}
_KIND_WORDS |= {str(number): kind for number, kind in enumerate(KINDS[:5], 1)}  # OTLP's SpanKind.
_WHOLE_FLOAT = r"^(-?[0-9]+)\.0$"  # As pandas writes the ids of a column with gaps, such as that of parents.
_NO_PARENT = r"^(?i:00+|-1|root|none|null|nil|nan|undefined)$"  # A lone 0 may be an id: `span_trees` decides.


def prepare(rows: pl.DataFrame, spec: InputSpec) -> pl.DataFrame:
    """Rows under the roles' names, made ready for `records.finish`."""
    if "start" in rows.columns and "arrival" not in rows.columns:
        # A span begins with its handler, but the waits for a processor or a pool lie inside it.
        rows = rows.rename({"start": "arrival"})
        rows = rows if "duration" in rows.columns else rows.rename({"service": "duration"}, strict=False)

    def cells(role: str) -> pl.Expr:
        return pl.col(role).cast(pl.String) if role in rows.columns else pl.lit(None, pl.String)

    span, parent = (cells(role).str.replace(_WHOLE_FLOAT, "${1}") for role in ("span", "parent"))
    nameless = pl.when(cells("job").is_null() | cells("span").is_null()).then(pl.lit("no_id"))
    tidy = {
        "job": _one_spelling(cells("job")),
        "span": _one_spelling(span),
        "parent": pl.when(~parent.str.contains(_NO_PARENT)).then(_one_spelling(parent)),
        "span_kind": cells("span_kind").str.to_lowercase().replace_strict(_KIND_WORDS, default=None, return_dtype=KIND),
        # It becomes the class only on spans that become visits: those inside often bear SQL or ids as names.
        "operation": cells("class"),
        ASIDE: pl.coalesce(cells(ASIDE), nameless),
    }
    if spec.sampling is not None:  # `finish` scales this by the given share, which replaces the recorded one.
        tidy["weight"] = pl.lit(1.0)
    return rows.with_columns(**tidy).drop("class", strict=False)


def _one_spelling(ids: pl.Expr) -> pl.Expr:
    """Hexadecimal ids as `span_json.hex_id` spells them. Any other id stays as it is."""
    tidy = ids.str.to_lowercase().str.replace(r"^0{16}(.{16})$", "${1}")
    return pl.when(ids.str.contains(r"^[0-9a-fA-F]{16,32}$")).then(tidy).otherwise(ids)
