"""Finds a running feeder: its broker among this user's runs, and its site on a broker."""

from __future__ import annotations

import asyncio
import contextlib
import json
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple
from urllib.parse import unquote

from nosepoint.broker.codec import decode
from nosepoint.broker.connection import Connection, client_id
from nosepoint.broker.dialect import escapes_dots
from nosepoint.broker.endpoint import BrokerError, Endpoint, RefusedError
from nosepoint.broker.messages.record import FeederMap
from nosepoint.broker.service import Timing
from nosepoint.broker.topics import escape, without_dots

_RETAINED_SECONDS = 0.3
_LONGEST_LISTEN_SECONDS = 15.0


class LocalRun(NamedTuple):
    url: str
    site: str


@contextlib.contextmanager
def announce(run: LocalRun, *others: LocalRun) -> Iterator[None]:
    """Let ``local_runs`` find this process. A run goes ahead even if the note cannot be left."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, RuntimeError):
            folder = _folder()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            path = folder / f"{os.getpid()}.json"
            stack.callback(_remove, path)
            file = stack.enter_context(path.open("w", encoding="utf-8"))
            _lock(file)
            json.dump({"version": 1, **run._asdict(), "others": others}, file)
            file.flush()
        yield


def local_runs() -> list[LocalRun]:
    """This user's live runs. The note of one that was killed is no longer locked."""
    runs = []
    with contextlib.suppress(OSError, RuntimeError):
        for path in sorted(_folder().glob("*.json")):
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                note = json.loads(path.read_text("utf-8"))
                if _abandoned(path):
                    _remove(path)
                elif note["version"] == 1:
                    runs.append(LocalRun(str(note["url"]), str(note["site"])))
                    runs += [LocalRun(str(url), str(site)) for url, site in note.get("others", ())]
    return runs


class SiteDiscovery:
    """Listens for sites on a broker. ``known`` ones have left a map; ``live`` ones are talking."""

    def __init__(self, endpoint: Endpoint, site: str | None = None, wait: float = 0.0) -> None:
        self.known: dict[str, float] = {}
        self.live: set[str] = set()
        level = "+" if site is None else escape(site)
        self._topics = [f"nosepoint/{level}/{kind}" for kind in ("feeder", "plant", "check")]
        self._endpoint, self._wait = endpoint, wait

    async def __aenter__(self) -> SiteDiscovery:
        deadline = time.monotonic() + self._wait
        while True:
            try:
                topics = self._topics
                if "." in topics[0] and await escapes_dots(self._endpoint):
                    topics = [without_dots(name) for name in topics]
                self._connection = Connection(self._endpoint, self._hear, identifier=client_id())
                await self._connection.open(topics)
                break
            except BrokerError as error:
                if isinstance(error, RefusedError) or time.monotonic() >= deadline:
                    raise
            await asyncio.sleep(_RETAINED_SECONDS)
        try:
            await asyncio.sleep(_RETAINED_SECONDS)
        except asyncio.CancelledError:
            self._connection.close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._connection.close()

    async def listen(self, enough: int | None = None) -> None:
        """Wait until every live site has had its turn to speak, or ``enough`` of them have."""
        heartbeat = max(self.known.values(), default=Timing().heartbeat)
        for _ in range(round(min(2.5 * heartbeat, _LONGEST_LISTEN_SECONDS) / 0.05)):
            if enough is not None and len(self.live) >= enough:
                return
            await asyncio.sleep(0.05)

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        _, level, kind = topic.split("/")
        if kind == "feeder":
            if isinstance(feeder := decode("feeder", payload), FeederMap):
                self.known[unquote(level)] = feeder.heartbeat
        elif payload and not retained:
            self.live.add(unquote(level))


def _folder() -> Path:
    base = os.environ.get("XDG_RUNTIME_DIR") or Path.home() / ".cache"
    return Path(base, "nosepoint", "runs")


def _lock(file: IO[str]) -> None:
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _abandoned(path: Path) -> bool:
    try:
        if sys.platform == "win32":
            path.unlink()  # refused while its owner has it open
        else:
            with path.open(encoding="utf-8") as file:
                _lock(file)
    except OSError:
        return False
    return True


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
