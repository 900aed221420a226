"""How a result and a model reach the renderers, which the pipeline may not import. The front door installs them."""

from typing import Any, Protocol


class Display(Protocol):
    def table_names(self, result: Any) -> list[str]: ...

    def table(self, result: Any, name: str) -> Any: ...

    def result_text(self, result: Any) -> str: ...

    def result_html(self, result: Any) -> str: ...

    def model_html(self, model: Any) -> str: ...


installed: Display
