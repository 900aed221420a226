"""The HTML page: the built-in template, or the user's that extends it."""

import json
import traceback
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from queuecast.pipeline.core import wording
from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.document import Result

from ..charts import bars, comparison, discovery, fleets, network, plot, readings, stations, timeline, whatif
from ..tables.table import Table
from ..text import comparison as comparing
from ..text import phrases
from ..text.glossary import Glossary
from ..text.verdict import Verdict

if TYPE_CHECKING:
    import jinja2

_PAGE = "report.html"
_BUILT_IN = "queuecast"
_EXTENDS = f'{{% extends "{_BUILT_IN}/{_PAGE}" %}}'


class TemplateError(InputError):
    """The user's template is missing or broken. The message names the file, the line and the remedy."""


def render(result: Result, verdict: Verdict, tables: dict[str, Table], markdown: str, folder: Path | None) -> str:
    if folder is not None and not (folder / _PAGE).is_file():
        raise TemplateError(f"{folder / _PAGE} does not exist. Create it, beginning with the line {_EXTENDS}")
    context = {"result": result, "verdict": verdict, "tables": tables, "markdown": markdown}
    if folder is None:
        return built_in(_PAGE, result, context)
    context, environment = context | _drawings(result), _environment(result, folder)
    try:
        _check_blocks(environment, folder / _PAGE)
        return environment.get_template(_PAGE).render(context)
    except TemplateError:
        raise
    except Exception as error:  # A template can fail in any way that Python can.
        raise _explained(error, folder) from error


def built_in(template: str, result: Result, context: dict[str, Any]) -> str:
    return _environment(result, None).get_template(f"{_BUILT_IN}/{template}").render(context | _drawings(result))


def _check_blocks(environment: "jinja2.Environment", path: Path) -> None:
    """Jinja ignores a block that the parent lacks, so a misspelt one would silently do nothing."""
    from jinja2 import nodes

    tree = environment.parse(path.read_text(encoding="utf-8-sig"), filename=str(path))
    parent = tree.find(nodes.Extends)
    if not parent or getattr(parent.template, "value", None) != f"{_BUILT_IN}/{_PAGE}":
        return
    known = environment.get_template(f"{_BUILT_IN}/{_PAGE}").blocks
    for node in tree.body:
        if isinstance(node, nodes.Block) and node.name not in known:
            raise TemplateError(
                f'{path}, line {node.lineno}: the report has no block "{node.name}". Use one of: {", ".join(known)}.'
            )


def _drawings(result: Result) -> dict[str, Any]:
    """A chart is drawn only when a template asks for its SVG."""
    return {
        "network": network.network(result),
        "time_spent": bars.time_spent(result),
        "pool_bars": list(bars.pools(result)),
        "explorer": whatif.explorer(result),
        "server_bars": list(bars.against_servers(result)),
        "trade_off_charts": list(fleets.trade_offs(result)),
        "course": list(timeline.course(result)),
        "week": timeline.week(result),
        "forecast": timeline.forecast(result),
        "headroom_trend": timeline.headroom_trend(result),
        "portraits": stations.portraits(result),
        "discovery_charts": list(discovery.predicted_against_logged(result)),
        "before_and_after": comparison.before_and_after(result),
        "method_bars": list(bars.against_log(result)),
    }


def _environment(result: Result, folder: Path | None) -> "jinja2.Environment":
    import jinja2

    loaders: list[jinja2.BaseLoader] = [jinja2.PrefixLoader({_BUILT_IN: jinja2.PackageLoader(__package__)})]
    loaders += [jinja2.FileSystemLoader(folder, encoding="utf-8-sig")] if folder else []
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,
        optimized=False,  # A page is rendered once, so folding constants costs more than it saves.
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        finalize=_printable,
    )
    environment.filters |= {
        "duration": phrases.time,
        "number": wording.number,
        "percent": wording.percent,
        "rate": wording.rate,
        "data_url": _data_url,
        "readings": readings.as_json,
        "json": partial(json.dumps, ensure_ascii=False),
    }
    environment.globals |= {"marks": phrases.MARKS, "phrases": phrases, "reading": lookup, "wording": wording}
    environment.globals |= {"strokes": plot.STROKES, "glossary": Glossary(result), "comparing": comparing}
    return environment


def _printable(value: Any) -> Any:
    return wording.printable(value) if type(value) is str else value  # Markup is a subclass, and is ours.


def _data_url(text: str, media_type: str) -> str:
    return f"data:{media_type};charset=utf-8,{quote(text, safe=',/:()')}"


def _explained(error: Exception, folder: Path) -> TemplateError:
    import jinja2

    own = [each for each in traceback.extract_tb(error.__traceback__) if Path(each.filename).is_relative_to(folder)]
    place = f"{own[-1].filename}, line {own[-1].lineno}" if own else str(folder / _PAGE)
    problem, remedy = str(error), "Use the variables and blocks that docs/report.md lists."
    if isinstance(error, jinja2.TemplateSyntaxError):
        place, problem, remedy = f"{error.filename}, line {error.lineno}", str(error.message), "Mend the Jinja syntax."
    elif isinstance(error, jinja2.TemplateNotFound):
        problem, remedy = f'there is no template "{error.name}"', f"Put it in {folder}, or write {_EXTENDS}"
    elif isinstance(error, RecursionError):
        place, problem, remedy = str(folder / _PAGE), "it extends or includes itself", f"Begin it with {_EXTENDS}"
    elif isinstance(error, UnicodeDecodeError):
        problem, remedy = "a template is not UTF-8", "Save it as UTF-8."
    return TemplateError(f"{place}: {problem.rstrip('.')}. {remedy}")
