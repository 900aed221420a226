"""The one way that loops are compiled: cached on disk, and free of the interpreter's lock."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core.runtime import rtsys
from numba.extending import intrinsic

from . import progress

F = TypeVar("F", bound=Callable[..., Any])
CACHE_LINE = 64


def compiled(function: F) -> F:
    """Compile at the first call. Numba caches beside the source or, if that is read-only, in the user's cache.

    An edit to any file of the function's folder makes the cached code stale. One elsewhere does not, so a compiled
    function calls none from another folder but the random draws and `prefetch`.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither place can be written to.
        return cast(F, numba.njit(**options)(function))
    stored = getattr(dispatcher, "_cache", None)
    if stored and hasattr(stored, "_load_overload") and hasattr(stored, "_guard_against_spurious_io_errors"):
        stored.load_overload = partial(_load, stored, function.__module__)
    if index := getattr(stored, "_cache_file", None):
        index._source_stamp = _stamp(Path(function.__code__.co_filename).parent)  # Numba's own covers one file.
    return cast(F, dispatcher)


def _load(stored: Any, module: str, signature: Any, context: Any) -> Any:
    """Numba's own first imports all of its compiler, which takes a quarter of a second. Cached code needs only its
    runtime."""
    rtsys.initialize(context)
    with stored._guard_against_spurious_io_errors():
        if found := stored._load_overload(signature, context):
            return found
        for listener in progress.before_compiling:
            listener(module)
        return stored._load_overload(signature, context)


@cache
def _stamp(folder: Path) -> tuple[tuple[int, int], ...]:
    return tuple((each.st_mtime_ns, each.st_size) for each in map(Path.stat, sorted(folder.glob("*.py"))))


def part(function: F) -> F:
    """A part of an in-place loop. It is typed once, however many places call it, which keeps compiling short, and its
    machine code is copied into each, so that passing arrays costs nothing. Python cannot call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "forceinline": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def inlined(function: F) -> F:
    """A few lines of a compiled loop, copied into its caller before that is typed."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))


def compiled_in_place(function: F) -> F:
    """For a loop that allocates nothing. It compiles sooner, and is spared counting the references to its arrays."""
    dispatcher = compiled(function)
    getattr(dispatcher, "targetoptions", {})["_nrt"] = False
    return dispatcher


def brief(function: F) -> F:
    """For such a loop that takes microseconds. Handing over the interpreter's lock would take longer."""
    dispatcher = compiled_in_place(function)
    getattr(dispatcher, "targetoptions", {})["nogil"] = False
    return dispatcher


def _prefetch(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word, pointer, size = ir.IntType(32), ir.IntType(8).as_pointer(), array.dtype.size
        hint = builder.module.declare_intrinsic(
            "llvm.prefetch", [pointer], ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        )
        data = context.make_array(array)(context, builder, arguments[0]).data
        first = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        for offset in range(0, size, CACHE_LINE):
            builder.call(hint, [builder.gep(first, [word(offset)]), word(0), word(3), word(1)])

    return numba.void(array, numba.int64), generate


# For compiled loops: have a row of records brought into the cache while the loop goes on. It may lie beyond the end.
prefetch: Callable[[Any, Any], None] = intrinsic(_prefetch)
