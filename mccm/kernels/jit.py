"""The decorators that compile kernels.

Numba compiles a kernel again for each literal argument, so calls write `boolean(True)` and
`int64(0)`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

from mccm.kernels.cache import cache_on_disk
from mccm.kernels.fallback import note_fallback
from mccm.kernels.notice import CompileNotice

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code reads a record's fields as attributes, which no static type describes.
Array = Any
Record = Any

int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]
boolean: Callable[[Any], bool] = np.bool_  # type: ignore[assignment]

event.register("numba:compile", CompileNotice())


def _shortcuts() -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that lean on numba's internals: for all kernels, and for those inside others.

    Kernels never allocate, so they can do without reference counts (`_nrt`), which would cost more
    than their arithmetic."""
    for_all, for_inner = {"_nrt": False, "no_cfunc_wrapper": True}, {"no_cpython_wrapper": True}
    try:
        from numba.core.cpu import CPUTargetOptions

        from mccm.kernels.linking import LinkOnlyCompiler

        for option in for_all | for_inner:
            getattr(CPUTargetOptions, option)
    except (ImportError, AttributeError, TypeError) as error:
        note_fallback(error)
        return {}, {}
    return for_all, for_inner | {"pipeline_class": LinkOnlyCompiler}


# `fastmath` and `forceinline` are stated because a kernel would otherwise inherit them from
# whichever caller was compiled first.
_FOR_ALL, _FOR_INNER = _shortcuts()
_OPTIONS = {"error_model": "numpy", "fastmath": False} | _FOR_ALL
_INTERNAL = _OPTIONS | _FOR_INNER

# Enough freedom for sums to use vector instructions. NaN and infinity keep their meaning.
_VECTORISED = _INTERNAL | {"fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return numba.njit(forceinline=False, **_INTERNAL)(function)


def inlined(function: Function) -> Function:
    """Compile a small, hot kernel into each of its callers."""
    return numba.njit(forceinline=True, **_INTERNAL)(function)


def vectorised(function: Function) -> Function:
    """Compile a kernel whose arithmetic may be reordered so that its loops vectorise.

    Its results are the same on every run, but their last bits depend on the kind of processor."""
    return numba.njit(forceinline=False, **_VECTORISED)(function)


def vectorised_inlined(function: Function) -> Function:
    """Compile a small part of a `vectorised` kernel into each of its callers."""
    return numba.njit(forceinline=True, **_VECTORISED)(function)


def view(function: Function) -> Function:
    """Paste a kernel into its callers, so that it can return a slice or a reference."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls. It releases the GIL, and is cached on disk."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    cache_on_disk(compiled)
    return compiled


@intrinsic
def trailing_zeros(typing: Any, mask: Any) -> Any:
    """The position of a mask's lowest bit."""
    return mask(mask), lambda _, builder, __, masks: builder.cttz(masks[0], ir.IntType(1)(0))


@intrinsic
def leading_zeros(typing: Any, mask: Any) -> Any:
    """How many places lie above a mask's highest bit."""
    return mask(mask), lambda _, builder, __, masks: builder.ctlz(masks[0], ir.IntType(1)(0))
