"""Every name that was added after release 1.0, beside those that it had. Later releases change none of them."""

import dataclasses
import gzip
import inspect
import json
import re
import typing
from pathlib import Path

import pytest
import typer
from prometheus_client.parser import text_string_to_metric_families

import queuecast
from queuecast._cli import app
from queuecast.pipeline.config import Config
from queuecast.pipeline.ingest.inspection import Inspection
from queuecast.pipeline.results import notices
from queuecast.pipeline.store.run import RunOutcome
from queuecast.pipeline.store.upkeep import Verification
from queuecast.reports.text import prometheus
from tests.release.test_promises import is_within

STORED = Path(__file__).parent / "additions"
INTERFACE = json.loads((STORED / "interface.json").read_text(encoding="utf-8"))
RESULTS = json.loads(gzip.decompress((STORED / "results.json.gz").read_bytes()))
DOCUMENTS = {"config": Config, "model": queuecast.Model, "result": queuecast.Result, "inspection": Inspection}


def flags(name):
    return {flag for each in typer.main.get_command(app).commands[name].params for flag in each.opts if flag[0] == "-"}


def arguments(name):
    """Those that go by position, and all that go by keyword."""
    parameters = inspect.signature(getattr(queuecast, name)).parameters.values()
    keywords = {each.name for each in parameters if each.kind != each.VAR_KEYWORD}
    for each in parameters:
        if each.kind == each.VAR_KEYWORD:
            keywords |= set(typing.get_args(each.annotation)[0].__annotations__)
    return [each.name for each in parameters if each.kind == each.POSITIONAL_OR_KEYWORD], keywords


def keys(document):
    """Each key as a dotted path, and each word that it may hold as path=word."""
    schema = document.model_json_schema()

    def walk(node, path, within):
        if name := node.get("$ref", "").rpartition("/")[2]:
            if name not in within:  # A call may hold calls, and a class classes.
                yield from walk(schema["$defs"][name], path, {*within, name})
            return
        yield from (f"{path}={word}" for word in node.get("enum", ()))
        for key, inner in node.get("properties", {}).items():
            yield f"{path}.{key}"
            yield from walk(inner, f"{path}.{key}", within)
        parts = (
            node.get("items"),
            node.get("additionalProperties"),
            *node.get("anyOf", ()),
            *node.get("prefixItems", ()),
        )
        for inner in parts:
            if isinstance(inner, dict):
                yield from walk(inner, path, within)

    return {each.lstrip(".") for each in walk(schema, "", set())}


def columns(result):
    return {name: result.table(name).columns for name in result.table_names}


def gauges(result):
    """Each with the names of its labels."""
    families = text_string_to_metric_families(prometheus.render(result, finished=0))
    return {" ".join([each.name, *sorted(each.labels)]) for family in families for each in family.samples}


def test_the_names_and_the_codes_of_notices_remain():
    assert set(INTERFACE["names"]) <= set(queuecast.__all__)
    assert set(INTERFACE["notices"]) <= {each.code for each in notices.KINDS}


@pytest.mark.parametrize("name", INTERFACE["flags"])
def test_the_flags_remain(name):
    assert set(INTERFACE["flags"][name]) <= flags(name)


@pytest.mark.parametrize("name", INTERFACE["positional"])
def test_the_arguments_remain(name):
    positional, keywords = arguments(name)
    assert positional[: len(INTERFACE["positional"][name])] == INTERFACE["positional"][name]
    assert set(INTERFACE["keywords"][name]) <= keywords


@pytest.mark.parametrize("name", DOCUMENTS)
def test_the_keys_and_their_words_remain(name):
    # A table that stands in several places is pinned in one of them.
    assert set(INTERFACE["keys"][name]) <= keys(DOCUMENTS[name])


@pytest.mark.parametrize(("name", "kind"), [("run", RunOutcome), ("verify", Verification)])
def test_what_the_functions_of_a_store_return_keeps_its_fields(name, kind):
    assert set(INTERFACE["returned"][name]) <= {*dir(kind), *(each.name for each in dataclasses.fields(kind))}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole_with_its_tables_and_gauges(name):
    result = queuecast.Result.model_validate(RESULTS[name])
    assert is_within(RESULTS[name], json.loads(result.to_json()))
    found = columns(result)
    for table, headers in INTERFACE["tables"][name].items():
        assert set(headers) <= set(found[table]), table
    assert set(INTERFACE["gauges"][name]) <= gauges(result)


def test_a_template_finds_its_blocks_variables_and_filters(tmp_path):
    names = INTERFACE["template"]
    uses = [f"{{% if {name} is undefined %}}/*no {name}*/{{% endif %}}" for name in names["variables"]]
    uses += [f'{{% if "{name}" is not filter %}}/*no {name}*/{{% endif %}}' for name in names["filters"]]
    blocks = [f"{{% block {name} %}}{{{{ super() }}}}/*own {name}*/{{% endblock %}}" for name in names["blocks"]]
    lines = [
        '{% extends "queuecast/report.html" %}',
        *blocks,
        "{% block footer %}/*own footer*/",
        *uses,
        "{% endblock %}",
    ]
    (tmp_path / "report.html").write_text("\n".join(lines))
    queuecast.report(queuecast.Result.model_validate(RESULTS["calls"]), output=tmp_path / "out", templates=tmp_path)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert set(re.findall(r"/\*own (\w+)\*/", page)) == {*names["blocks"], "footer"}
    assert re.findall(r"/\*no ([\w.]+)\*/", page) == []
