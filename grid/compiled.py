"""Compiles plain Python functions with numba on first use, and caches the machine code."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import hashlib
import inspect
import sys
import threading
import types
from collections.abc import Callable, Iterator
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_interpreting = contextvars.ContextVar("interpreting", default=False)
_lock = threading.Lock()
_EXPLAIN_AFTER_SECONDS = 2.0


@contextlib.contextmanager
def interpreted(enabled: bool = True) -> Iterator[None]:
    """Run kernels as plain Python: one small job is over before numba could be imported."""
    token = _interpreting.set(enabled)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _interpreting.reset(token)


class Kernel(Generic[_Arguments, _Result]):
    """``function``, compiled with whatever it calls in its own module and in ``modules``."""

    def __init__(self, function: Callable[_Arguments, _Result], *modules: types.ModuleType) -> None:
        self._function = function
        self._modules = (sys.modules[function.__module__], *modules)
        self._compiled: Callable[_Arguments, _Result] | None = None

    @property
    def compiled(self) -> bool:
        return self._compiled is not None

    def __call__(self, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if self._compiled is None:
            if _interpreting.get():
                return self._function(*args, **kwargs)
            with _lock:
                self._compiled = self._compiled or _compile(self._function, self._modules)
            with _explained_wait():
                return self(*args, **kwargs)
        return self._compiled(*args, **kwargs)


@contextlib.contextmanager
def _explained_wait() -> Iterator[None]:
    """Loading cached code takes well under a second, so a longer wait is for the compiler."""
    notice = threading.Timer(_EXPLAIN_AFTER_SECONDS, _explain)
    notice.start()
    try:
        yield
    finally:
        notice.cancel()


@functools.cache
def _explain() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("Compiling the solvers. This is done once after installing.", file=sys.stderr)


def _compile(function: Any, modules: tuple[types.ModuleType, ...]) -> Any:
    import numba

    digest = hashlib.sha256()
    for module in modules:
        digest.update(_register(module))
    # numba watches only the file that holds the entry point. Its cache files are named after the
    # function, so a digest in that name makes an edit to any of the modules a cache miss.
    entry = types.FunctionType(function.__code__, function.__globals__)
    entry.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:16]}"
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(entry)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(nogil=True, error_model="numpy")(entry)


@functools.cache
def _register(module: types.ModuleType) -> bytes:
    """Let compiled code call a module's functions, and return its source."""
    from numba.extending import register_jitable

    register: Any = register_jitable
    for function in vars(module).values():
        if inspect.isfunction(function) and function.__module__ == module.__name__:
            register(error_model="numpy", forceinline=True)(function)
    return inspect.getsource(module).encode()
