"""The package's logger, and how the commands print it."""

from __future__ import annotations

import contextlib
import logging
import sys
from collections.abc import Callable

from nosepoint.broker.endpoint import Endpoint
from nosepoint.grid.text import printable

log = logging.getLogger("nosepoint")


def log_to_stderr() -> None:
    """Print the package's warnings as the command prints its errors."""
    if not log.handlers:
        log.addHandler(_Stderr())
        log.setLevel(logging.INFO)
        log.propagate = False


def link_logger(endpoint: Endpoint) -> Callable[[bool], None]:
    """An ``on_link`` that reports each loss of the broker and each return."""
    lost = False

    def on_link(online: bool) -> None:
        nonlocal lost
        if not online and not lost:
            log.warning("lost the broker at %s; reconnecting", endpoint.url)
        elif online and lost:
            log.info("reconnected to %s", endpoint.url)
        lost = not online

    return on_link


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):
            print(f"nosepoint: {printable(record.getMessage())}", file=sys.stderr, flush=True)
