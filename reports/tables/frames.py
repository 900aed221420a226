"""The exported tables as Polars frames."""

import polars as pl

from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.results.document import Result

from . import answers
from .table import Field


def named(result: Result, name: str) -> pl.DataFrame:
    tables = answers.every(result)
    if name not in tables:
        raise InputError(f'This result has no table "{name}". Choose from: {", ".join(tables)}.')
    return pl.DataFrame([_series(each) for each in tables[name].fields()])


def _series(field: Field) -> pl.Series:
    """What the CSV leaves empty is null."""
    if field.is_text:
        return pl.Series(field.header, [each or None for each in field.values], pl.String)
    counts = {type(each) for each in field.values if each is not None} == {int}
    return pl.Series(field.header, field.values, pl.Int64 if counts else pl.Float64)
