"""Optimise each kernel once, as part of the entry that uses it.

Numba optimises every function together with all that it calls, and makes machine code for it,
although only an entry's is ever run. Through a dozen levels of kernels that takes minutes.

This leans on numba's internals, so it is tried on a small example before it is trusted.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from mccm.kernels.fallback import note_fallback


class _LinkOnlyLibrary(JITCodeLibrary):
    # Numba stores a function's Python globals beside its machine code, and here there is none.
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _AlwaysLinkOnly(Compiler):
    def links_only(self) -> bool:
        return True

    def compile_extra(self, function: Any) -> Any:
        if self.links_only():
            codegen = self.state.targetctx.codegen()
            self.state.library = _LinkOnlyLibrary(codegen, function.__qualname__)
        with _without_garbage_collection():
            return super().compile_extra(function)


class LinkOnlyCompiler(_AlwaysLinkOnly):
    """Compiles a kernel only as far as is needed to link it into its callers, if numba allows."""

    def links_only(self) -> bool:
        return _linking_works()


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects that stay alive, and looking through them takes a tenth
    of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def _linking_works() -> bool:
    try:
        inner = numba.njit(no_cpython_wrapper=True, pipeline_class=_AlwaysLinkOnly)(lambda x: x + 1)
        if numba.njit(lambda x: 2 * inner(x))(2) != 6:
            raise ArithmeticError("a linked kernel gave a wrong result")
    except Exception as error:  # a change to internals can raise anything
        note_fallback(error)
        return False
    return True
