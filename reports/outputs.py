"""The files of a report. They depend on the result document alone, so a saved result gives the same bytes."""

from pathlib import Path

from queuecast.pipeline.results.document import Result

from .html import page
from .tables import answers
from .text import markdown as markdown_summary
from .text.comparison import first_screen


def render_files(
    result: Result, *, templates: Path | None = None, csv: bool = False, markdown: bool = False
) -> dict[str, str]:
    """The text of each file, by its name in the output folder. `templates` is a folder with the user's report.html."""
    document = result.to_json()
    saved = Result.model_validate_json(document)  # What is drawn is exactly what can be read back.
    said, listed = first_screen(saved), answers.every(saved)
    summary = markdown_summary.render(said, listed)
    files = {"report.html": page.render(saved, said, listed, summary, templates), "result.json": document}
    if markdown:
        files["summary.md"] = summary
    if csv:
        files |= {f"tables/{name}.csv": table.to_csv() for name, table in listed.items()}
    return files
