"""The registry of formats. To add one, write a module with a `Format` and list it here."""

from ...core.errors import InputError, require_known
from ..io.source import Format, Source
from ..products import catalog
from ..products.catalog import Product
from . import (
    access_logs,
    delimited,
    fields,
    haproxy,
    jaeger,
    jmeter,
    json_rows,
    otlp,
    sacct,
    swf,
    typed_tables,
    workbooks,
    xes,
    zipkin,
)

# The first whose `detect` accepts a file reads it, so the particular come before the general.
FORMATS: tuple[Format, ...] = (
    typed_tables.PARQUET,
    workbooks.EXCEL,
    access_logs.NGINX,
    access_logs.APACHE,
    access_logs.REGEX,
    otlp.OTLP_LINES,
    otlp.OTLP,
    jaeger.JAEGER,
    zipkin.ZIPKIN,
    xes.XES,
    jmeter.JMETER_XML,
    json_rows.JSON_LINES,
    json_rows.JSON,
    haproxy.HAPROXY,
    swf.SWF,
    sacct.SACCT,
    access_logs.UNDESCRIBED,
    jmeter.JMETER,
    fields.FIELDS,
    delimited.CSV,
    delimited.TSV,
)


_BY_NAME = {format.name: format for format in FORMATS if format.name}
_OWN_MARKS = FORMATS.index(json_rows.JSON_LINES)  # The formats before this are never a product's.


def format_of(source: Source) -> Format:
    """A product that is named or recognised adds its keys to the source's, and may so decide the format."""
    if product := catalog.stated(source.spec):
        source.adopt(product)
    if source.spec.format is not None:
        require_known("format", source.spec.format.strip().lower(), _BY_NAME, source.name)
    elif format := _first(FORMATS[:_OWN_MARKS], source):
        return format
    if not source.product and (product := _recognised(source)):
        source.adopt(product)
    if source.spec.format is not None:
        return _BY_NAME[source.spec.format.strip().lower()]
    if format := _first(FORMATS if source.spec.log_format else FORMATS[_OWN_MARKS:], source):
        return format
    raise InputError(
        f"{source.name} is not in a format that Queuecast recognises. Name the format with --format "
        f"({', '.join(sorted(_BY_NAME))}), or describe its lines with --log-format."
    )


def _first(formats: tuple[Format, ...], source: Source) -> Format | None:
    return next((format for format in formats if format.detect(source)), None)


def _recognised(source: Source) -> Product | None:
    """Not where the user describes the file's shape, or numbers its columns."""
    spec = source.spec
    if spec.log_format or spec.header or spec.delimiter or spec.rows_key or any(map(str.isdigit, spec.named)):
        return None
    stated = spec.format and spec.format.strip().lower()
    return next((each for each in catalog.by_text(spec, source.head) if stated in (None, each.input.format)), None)
