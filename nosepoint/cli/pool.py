"""The worker processes behind ``--jobs``."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor

from nosepoint.grid.errors import NosepointError

_MOST_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more there


@contextlib.contextmanager
def process_pool(jobs: int) -> Iterator[Executor | None]:
    """``None`` for one job, which is better done in this process."""
    if jobs == 1:
        yield None
        return
    if sys.platform == "win32":
        jobs = min(jobs, _MOST_ON_WINDOWS)
    # A fork would copy the threads' locks of BLAS and numba.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _serve_parent)
    try:
        yield pool
    except BrokenExecutor:
        raise NosepointError("a worker process was killed; try fewer --jobs") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    """In a worker: leave Ctrl-C to the parent, and end if the parent is killed."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
