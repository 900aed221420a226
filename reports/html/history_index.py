"""The page that lists a store's runs, newest first, each with a link to its report."""

from queuecast.pipeline.core import wording
from queuecast.pipeline.results import lookup
from queuecast.pipeline.results.document import Result


def render(result: Result) -> str:
    """`result` is the latest run's."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: wording.printable(value) if type(value) is str else value,
    )
    return environment.get_template("history_index.html").render(
        title=result.title or "Capacity",
        history=result.history,
        zone=lookup.zone(result),
        wording=wording,
    )
