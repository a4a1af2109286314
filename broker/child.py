"""A helper process that cannot outlive its parent.

The child gets its job through a pipe, so no secret shows in the process list, and exits when that
pipe closes, which happens however the parent ends.
"""

from __future__ import annotations

import asyncio
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

from nosepoint.broker.log import log, log_to_stderr
from nosepoint.grid.errors import NosepointError

Report = Callable[[object], None]

_GLANCE_SECONDS = 0.25


class Child:
    """Runs ``job(report)`` in a new interpreter. The job calls ``report(value)`` once it is up.

    It may report again later: ``latest`` is the last value, or ``None`` while there is no process.
    With a ``timeout`` it must keep reporting, and counts as hung after so many seconds of silence.
    """

    def __init__(
        self, name: str, job: Callable[[Report], object], timeout: float | None = None
    ) -> None:
        self.name, self.job, self.timeout = name, job, timeout
        self._silent = 0.0
        self.process: subprocess.Popen[bytes] | None = None
        self.latest: Any = None
        self._answered = threading.Event()

    def start(self) -> None:
        """Returns at once; ``ready`` or ``started`` waits."""
        # In a process group of its own it is spared Ctrl-C, and the parent ends things in order.
        apart: dict[str, Any] = {"process_group": 0}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        command = [sys.executable, "-P", "-m", __name__, self.name]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **apart
        )
        self.latest, self._answered, self._silent = None, threading.Event(), 0.0
        talk = threading.Thread(target=self._talk, args=(self.process, self._answered), daemon=True)
        talk.start()

    def ready(self) -> Any:
        """Block until the job reports. Its ``NosepointError`` is raised here."""
        self._answered.wait()
        if isinstance(self.latest, NosepointError):
            raise self.latest
        if self.latest is None:
            raise NosepointError(f"the {self.name} process ended while starting")
        return self.latest

    async def started(self) -> Any:
        """``ready``, without blocking the loop."""
        while not self._answered.is_set():
            await asyncio.sleep(0.02)
        return self.ready()

    async def supervise(self) -> None:
        """Start the child again whenever it is killed or hangs.

        If it fails by itself, raise; but one with a ``timeout`` is started again even then.
        """
        await self.started()
        while self.process:
            if trouble := self._trouble(self.process.poll()):
                log.warning("the %s process %s; starting it again", self.name, trouble)
                self.stop()
                self.start()
                await self.started()
            await asyncio.sleep(_GLANCE_SECONDS)
            # Glances are counted, not the clock, which runs on while the whole machine stalls.
            self._silent += _GLANCE_SECONDS

    def stop(self) -> None:
        process, self.process, self.latest = self.process, None, None
        if process and process.stdin:
            process.kill()
            process.wait()
            with contextlib.suppress(OSError):
                process.stdin.close()

    def _trouble(self, code: int | None) -> str | None:
        if code is None:
            hung = self.timeout is not None and self._silent > self.timeout
            return f"has not answered for {self.timeout:g} s" if hung else None
        if code < 0:
            return "was killed"
        if self.timeout is None:
            raise NosepointError(f"the {self.name} process failed with exit code {code}")
        return f"ended with exit code {code}"

    def _talk(self, process: subprocess.Popen[bytes], answered: threading.Event) -> None:
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            with process.stdout, contextlib.suppress(EOFError, OSError, ValueError):
                pickle.dump(self.job, process.stdin)
                process.stdin.flush()
                while True:
                    value = pickle.load(process.stdout)
                    if process is self.process:
                        self.latest, self._silent = value, 0.0
                    answered.set()
        finally:
            answered.set()


def _main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not be taken for the answer

    def report(value: object) -> None:
        with contextlib.suppress(OSError):
            pickle.dump(value, answers)
            answers.flush()

    def exit_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    try:
        job = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        return
    threading.Thread(target=exit_with_parent, daemon=True).start()
    log_to_stderr()
    try:
        job(report)
    except NosepointError as error:
        report(error)
        sys.exit(error.exit_code)
    except KeyboardInterrupt:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)


if __name__ == "__main__":
    _main()
