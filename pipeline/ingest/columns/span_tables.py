"""Tables with a row per span: how to know one, and the usual names of its columns."""

import polars as pl

from ...core.errors import InputError
from ..io.source import Source
from ..spec import Column
from . import names
from .cells import as_text

_SPAN_IDS = "spanid contextspanid span"
_USUAL = {
    "job": "traceid contexttraceid trace",
    "span": f"{_SPAN_IDS} visitid id",
    "parent": "parentspanid parentid parentspan parent",
    "span_kind": "spankind kind",
    "station": "station servicename resourceservicename resourceattributesservicename localendpointservicename "
    "processservicename service",
    "class": "class httproute operationname operation spanname name",
    "server": "server serviceinstanceid podname pod k8spodname hostname host",
    "peer": "peer servicepeername peerservice dbsystem remoteendpointservicename",
    "outcome": "outcome statuscode statusstatuscode otelstatuscode status error",
}
# A Deployment's pod is named service-hash-suffix, from an alphabet without vowels.
_SERVICE_OF_POD = r"^(.+?)(?:-[b-df-hj-np-tv-xz2-9]{5,10}-[b-df-hj-np-tv-xz2-9]{5})?$"
_STATUSES = {
    **dict.fromkeys(["0", "1", "unset", "status_code_unset", "status_code_ok"], "served"),
    **dict.fromkeys(["2", "status_code_error"], "failed"),
}
_ERROR_FLAGS = {"true": "failed", "1": "failed", "false": "served", "0": "served"}


def preset(source: Source, rows: pl.DataFrame) -> dict[str, Column] | None:
    """The mapping of a span table; None for any other table."""
    given = names.located(source.spec.columns, rows.columns)
    found = names.pick(_USUAL, rows.columns, given)
    if not _has_spans(found, given) or ("span" in found and not as_text(rows[found["span"].name[0]]).count()):
        return None
    if "span" in found and names.plain(found["span"].name[0]) == "visitid" and "span_kind" not in found:
        found["span_kind"] = Column(value="visit")  # A visit table: its rows are folded already.
    if "station" not in found | given and "server" in found and "pod" in names.plain(found["server"].name[0]):
        found["station"] = Column(name=found["server"].name, pattern=_SERVICE_OF_POD)
    if "outcome" in found:
        name = found["outcome"].name
        found["outcome"] = Column(name=name, values=_ERROR_FLAGS if names.plain(name[0]) == "error" else _STATUSES)
    found |= names.guess(rows, given | found, "")[0]
    roles = {role for role, column in (found | given).items() if not column.unused}
    begins, lasts = roles & {"arrival", "start"}, roles & {"duration", "service"}
    if begins and "end" in roles:  # A duration would add nothing but a question about its unit.
        found = {role: column for role, column in found.items() if role not in lasts}
    lacking = {"job": "job" not in roles, "start": not begins, "end": not ("end" in roles or lasts)}
    lacking["station"] = "station" not in roles | given.keys()
    for role in (role for role, lacks in lacking.items() if lacks):
        what = {"job": "trace's id", "station": "service"}.get(role, f"span's {role}")
        raise InputError(
            f"{source.name} is a table of spans, but no column is known to hold the {what}. Name it with "
            f"--column {role}=NAME, or read each row as a visit with --column span=."
        )
    return found


def _has_spans(found: dict[str, Column], given: dict[str, Column]) -> bool:
    """Access logs carry trace and span ids too; only a table of spans has their parents."""
    if "span" in given:
        return not given["span"].unused
    if "span" not in found or "parent" not in found | given:
        return False
    return names.plain(found["span"].name[0]) != "id" or "job" in found
