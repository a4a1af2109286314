"""Runs plain Python functions as they are while the work is small, and then compiles them."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import hashlib
import inspect
import sys
import threading
import time
import types
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Generic, ParamSpec, TypeVar

import numpy as np

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# A process spends as long in plain Python as it would take to load numba and the cached code.
PLAIN_SECONDS = 1.0
# On more buses or conductors than this, one nose would take longer than that.
MOST_PLAIN_ROWS = 600

_interpreting = contextvars.ContextVar[bool | None]("interpreting", default=None)
_lock = threading.Lock()


@contextlib.contextmanager
def interpreted(enabled: bool = True) -> Iterator[None]:
    """Keep to plain Python, or else compile at once: for work that must not stall midway."""
    token = _interpreting.set(enabled)
    try:
        yield
    finally:
        _interpreting.reset(token)


class Kernel(Generic[_Arguments, _Result]):
    """``function``, compiled with whatever it calls in its own module and in ``modules``.

    Its first argument has a row for each bus or conductor, which tells the size of the work.
    """

    _plain_seconds: ClassVar[float] = 0.0

    def __init__(self, function: Callable[_Arguments, _Result], *modules: types.ModuleType) -> None:
        self._function = function
        self._modules = (sys.modules[function.__module__], *modules)
        self._compiled: Callable[_Arguments, _Result] | None = None

    @property
    def compiled(self) -> bool:
        return self._compiled is not None

    def __call__(self, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if self._compiled is None:
            if self._stays_plain(args[0]):
                return self._run_plain(*args, **kwargs)
            with _lock:
                self._compiled = self._compiled or _compile(self._function, self._modules)
            with _explained_wait():
                return self(*args, **kwargs)
        return self._compiled(*args, **kwargs)

    def _stays_plain(self, rows: Any) -> bool:
        if (chosen := _interpreting.get()) is not None:
            return chosen
        return len(rows) <= MOST_PLAIN_ROWS and Kernel._plain_seconds < PLAIN_SECONDS

    def _run_plain(self, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        start = time.thread_time()
        with np.errstate(all="ignore"):
            result: _Result = _native(self._function(*args, **kwargs))
        Kernel._plain_seconds += time.thread_time() - start
        return result


def _native(result: Any) -> Any:
    """Compiled code returns Python's numbers, not NumPy's."""
    if isinstance(result, tuple):
        return tuple(map(_native, result))
    return result.item() if isinstance(result, np.generic) else result


def _explained_wait() -> contextlib.AbstractContextManager[object]:
    """numba announces a compilation only when its cache cannot serve."""
    from numba.core import event

    class Notice(event.Listener):
        def on_start(self, event: object) -> None:
            _explain()

        def on_end(self, event: object) -> None:
            pass

    listening: Any = event.install_listener
    return listening("numba:compile", Notice())  # type: ignore[no-any-return]


@functools.cache
def _explain() -> None:
    if sys.stderr is not None:
        notice = "nosepoint: compiling the solvers, which takes some seconds, once after installing"
        print(notice, file=sys.stderr, flush=True)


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
