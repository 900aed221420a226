"""The registry of formats. To add one, write a module with a `Format` and list it here."""

from ...core.errors import InputError, require_known
from ..io.source import Format, Source
from . import (
    access_logs,
    delimited,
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
    json_rows.JSON_LINES,
    json_rows.JSON,
    haproxy.HAPROXY,
    swf.SWF,
    sacct.SACCT,
    access_logs.UNDESCRIBED,
    jmeter.JMETER,
    delimited.CSV,
    delimited.TSV,
)


def format_of(source: Source) -> Format:
    by_name = {format.name: format for format in FORMATS if format.name}
    if source.spec.format is not None:
        name = source.spec.format.strip().lower()
        require_known("format", name, by_name, source.name)
        return by_name[name]
    for format in FORMATS:
        if format.detect(source):
            return format
    raise InputError(
        f"{source.name} is not in a format that Queuecast recognises. Name the format with --format "
        f"({', '.join(sorted(by_name))}), or describe its lines with --log-format."
    )
