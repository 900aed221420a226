"""From trace logs to capacity reports and what-if answers.

Each command is a function of the same name. Names load on first use, so importing this package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from queuecast._display import Renderers as _Renderers
from queuecast.pipeline.results import display as _hooks

if TYPE_CHECKING:
    from queuecast._api import (
        compare,
        fit,
        forget,
        inspect,
        read_model,
        read_result,
        reduce,
        report,
        run,
        simulate,
        size,
        verify,
        whatif,
    )
    from queuecast.pipeline.core.errors import InputError
    from queuecast.pipeline.model.network import Model
    from queuecast.pipeline.results.document import Result

__version__ = "1.0.0"
__all__ = [
    "InputError",
    "Model",
    "Result",
    "compare",
    "fit",
    "forget",
    "inspect",
    "read_model",
    "read_result",
    "reduce",
    "report",
    "run",
    "simulate",
    "size",
    "verify",
    "whatif",
]

_HOMES = {
    "InputError": "queuecast.pipeline.core.errors",
    "Model": "queuecast.pipeline.model.network",
    "Result": "queuecast.pipeline.results.document",
}

_hooks.installed = _Renderers()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'queuecast' has no attribute '{name}'")
    return getattr(import_module(_HOMES.get(name, "queuecast._api")), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
