"""A result or a model in a notebook's cell. Each is a page in a sandboxed frame, so that no style, id or script of one
reaches the notebook or another."""

from collections.abc import Sequence
from dataclasses import replace
from html import escape

from queuecast.pipeline.core.wording import printable
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.document import Result

from ..charts import bars
from ..tables import answers
from ..text import markdown, prompt
from ..text.comparison import first_screen
from . import page

# In pixels. A sandboxed frame cannot fit itself to its page, so it scrolls, and its corner can be dragged.
_TALLEST = 760
_AROUND_ROWS, _ROW, _DRAWING = 330, 60, 200


def of_result(result: Result) -> str:
    said, tables = first_screen(result), answers.every(result)
    context = {"result": result, "verdict": said, "tables": tables, "markdown": markdown.render(said, tables)}
    if not prompt.answers_one_question(result):
        return _framed(page.built_in("notebook.html", result, context), said.title, _TALLEST)
    context |= {"answer": prompt.headline(result), "scenario_bars": bars.scenarios(result)}
    context |= {"baseline": answers.scenario_rows(result, [result.baseline])}
    return _framed(page.built_in("notebook_answer.html", result, context), said.title, _TALLEST)


def of_model(outline: Result, sources: Sequence[str]) -> str:
    """`outline` has the model's stations, flows and loads."""
    tables = answers.every(outline)
    tables["stations"] = replace(tables["stations"], title="Stations")
    context = {"result": outline, "tables": tables, "sources": sources, "load_bars": bars.utilizations(outline)}
    count = len(lookup.today(outline).stations)
    height = min(_TALLEST, _AROUND_ROWS + _ROW * count + _DRAWING * (count > 1))
    return _framed(page.built_in("notebook_model.html", outline, context), "Model", height)


def _framed(html: str, title: str, height: int) -> str:
    return (
        f'<iframe title="{escape(printable(title))}" sandbox="allow-scripts allow-downloads" '
        f'style="width:100%;height:{height}px;border:0;resize:vertical" srcdoc="{escape(html)}"></iframe>'
    )
