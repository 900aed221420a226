"""The one way that loops are compiled: cached on disk, and free of the interpreter's lock."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile at the first call. Numba caches beside the source or, if that is read-only, in the user's cache.

    Numba notices edits to a function's own file only, so a compiled function calls none from another file.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither place can be written to.
        return cast(F, numba.njit(**options)(function))


def inlined(function: F) -> F:
    """A step of a compiled loop, copied into its caller so that passing arrays costs nothing."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))


def compiled_in_place(function: F) -> F:
    """For a loop that allocates nothing. Counting the references to its arrays would take most of its time."""
    dispatcher = compiled(function)
    getattr(dispatcher, "targetoptions", {})["_nrt"] = False
    return dispatcher
