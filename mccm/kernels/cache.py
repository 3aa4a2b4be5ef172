"""Numba's disk cache, made safe against edited imports and damaged files.

Numba checks only a function's own file for changes, although the machine code also holds every
kernel and constant that the function imports. It also trusts what it reads back, although a power
cut can leave a cache file empty or partly written, and two processes that compile at once, for
different arguments or processors, can both take the same file name.
"""

import ast
import hashlib
import inspect
import pickle
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from mccm.kernels.fallback import note_fallback

_PACKAGE = Path(__file__).parents[1]

_FIRST_DEFINITION = re.compile(rb"\n\n\n(?:def |class |@)")
"""Imports come before it, and parsing the rest would slow every start."""


def cache_on_disk(compiled: Any) -> None:
    """Keep a function's machine code until its file, or a part of mccm that it imports, changes."""
    function = compiled.py_func
    sources = sorted(source_files(Path(inspect.getfile(function))))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    function.__qualname__ += f"_{digest.hexdigest()[:12]}"  # numba names the cache files after it
    try:
        compiled.enable_caching()
    except RuntimeError:  # no folder to cache in, so every process compiles for itself
        return
    try:
        compiled._cache._cache_file = _CheckedFiles(compiled._cache._cache_file)
    except (ImportError, AttributeError) as error:  # numba's own cache serves, without the checks
        note_fallback(error)


def source_files(path: Path) -> set[Path]:
    """A source file, and the files of mccm that it imports at its top level, directly or not."""
    found, waiting = set(), {path}
    while waiting:
        found |= waiting
        waiting = {imported for own in waiting for imported in _imported_files(own)} - found
    return found


@cache
def _imported_files(path: Path) -> set[Path]:
    names = []
    for statement in ast.parse(_FIRST_DEFINITION.split(path.read_bytes(), maxsplit=1)[0]).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            names += [f"{statement.module}.{alias.name}" for alias in statement.names]
    return {_defining_file(name) for name in names if name.startswith(f"{_PACKAGE.name}.")}


def _defining_file(name: str) -> Path:
    """The file of the module with this dotted name, or else of the module that holds the name."""
    path = _PACKAGE.parent.joinpath(*name.split("."))
    files = (
        file for own in (path, path.parent) for file in (own / "__init__.py", Path(f"{own}.py"))
    )
    return next(file for file in files if file.is_file())


class _CheckedFiles:
    """Wraps numba's cache files. Whatever cannot be read back intact is compiled again."""

    def __init__(self, files: Any) -> None:
        from numba.core.serialize import dumps

        self._files, self._dumps = files, dumps
        self.flush = files.flush

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # unpickling a damaged file can raise almost anything
            stored = self._files.load(key)
            if stored is None:
                return None
            checksum, contents = stored
            if checksum == hashlib.sha256(contents).digest():
                compiled_for, compiled = pickle.loads(contents)
                if compiled_for == key:
                    return compiled
        with suppress(OSError):
            self.flush()
        return None

    def save(self, key: Any, compiled: Any) -> None:
        contents = self._dumps((key, compiled))
        with suppress(Exception):  # a full disk, or an index that could not be replaced
            self._files.save(key, (hashlib.sha256(contents).digest(), contents))
