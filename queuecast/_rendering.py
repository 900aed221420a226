"""Where the pipeline's result meets the renderers, under a config's output settings."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

from queuecast.pipeline.config import OutputSettings
from queuecast.pipeline.results.document import Result
from queuecast.reports.outputs import render_files

if TYPE_CHECKING:
    from queuecast.pipeline.store.publish import Rendered


def report_files(result: Result, settings: OutputSettings) -> dict[str, str]:
    """The text of each file of a report, by its name in the output folder."""
    templates = Path(settings.templates) if settings.templates else None
    return render_files(result, templates=templates, csv=settings.csv, markdown=settings.markdown)


def run_outputs(result: Result, settings: OutputSettings) -> "Rendered":
    """All that a scheduled run publishes."""
    from queuecast.pipeline.store.publish import Rendered
    from queuecast.reports.html import history_index
    from queuecast.reports.text import prometheus

    files = report_files(result, settings)
    return Rendered(files, history_index.render(result), prometheus.render(result, finished=time.time()))
