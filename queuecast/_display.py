"""What a result and a model show at a prompt and in a notebook. Each renderer loads when it is first wanted."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

    from queuecast.pipeline.model.network import Model
    from queuecast.pipeline.results.document import Result


class Renderers:
    def table_names(self, result: "Result") -> list[str]:
        from queuecast.reports.tables import answers

        return list(answers.every(result))

    def table(self, result: "Result", name: str) -> "pl.DataFrame":
        from queuecast.reports.tables import frames

        return frames.named(result, name)

    def result_text(self, result: "Result") -> str:
        from queuecast.reports.text import prompt

        return prompt.render(result)

    def result_html(self, result: "Result") -> str:
        from queuecast.reports.html import notebook

        return notebook.of_result(result)

    def model_html(self, model: "Model") -> str:
        from queuecast.pipeline.planning.outline import outline, sources
        from queuecast.reports.html import notebook

        return notebook.of_model(outline(model.model_copy()), sources(model))
