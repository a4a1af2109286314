"""Reads a recording. Only the results and an index stay in memory."""

from __future__ import annotations

import codecs
import gzip
import io
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import IO, Annotated, Literal, NamedTuple

from pydantic import AwareDatetime, BaseModel, Field, TypeAdapter, ValidationError

from nosepoint.broker.messages.base import CONFIG
from nosepoint.broker.messages.control import Ack, Faults
from nosepoint.broker.messages.dashboard import Dashboard
from nosepoint.broker.messages.record import FeederMap, Record
from nosepoint.broker.topics import CHANNELS, Kind
from nosepoint.dashboard.recording.recorder import FORMAT, VERSION
from nosepoint.grid.errors import InputError

MAX_BYTES = 16 * 1024**3
MAX_LINE_BYTES = CHANNELS["dashboard"].max_bytes + 1024
_MAX_HEADER_BYTES = 64 * 1024


class _RecordingHeader(BaseModel):
    model_config = CONFIG

    format: Literal["nosepoint-recording"]
    version: Literal[1]
    site: str
    started: AwareDatetime


class _RecordingLine(BaseModel):
    model_config = CONFIG

    version: Literal[1]
    seconds: float = Field(ge=0, le=1e9)


class _DashboardLine(_RecordingLine):
    topic: Literal["dashboard"]
    payload: Dashboard | None = None


class _FeederLine(_RecordingLine):
    topic: Literal["feeder"]
    payload: FeederMap


class _FaultsLine(_RecordingLine):
    topic: Literal["faults"]
    payload: Faults


class _AckLine(_RecordingLine):
    topic: Literal["ack"]
    payload: Ack


_AnyLine = _DashboardLine | _FeederLine | _FaultsLine | _AckLine
_LINE: TypeAdapter[_AnyLine] = TypeAdapter(Annotated[_AnyLine, Field(discriminator="topic")])


class Entry(NamedTuple):
    """A message, and where its payload is. A heartbeat points to the line that it repeats.

    A ``decisive`` one sets or withdraws the result that stands while the next step converges.
    """

    seconds: float
    kind: Kind
    offset: int
    decisive: bool


class RecordedStep(NamedTuple):
    entry: int
    seconds: float
    record: Record


@dataclass(slots=True)
class Recording:
    """``torn_line`` is the number of a last line that was cut short, and left out."""

    site: str
    started: datetime
    file: IO[bytes]
    entries: list[Entry] = field(default_factory=list)
    results: list[RecordedStep] = field(default_factory=list)
    torn_line: int | None = None

    @property
    def seconds(self) -> float:
        return self.entries[-1].seconds

    def message(self, entry: Entry) -> BaseModel:
        self.file.seek(entry.offset)
        try:
            payload = _LINE.validate_json(self.file.readline(MAX_LINE_BYTES)).payload
        except ValidationError:
            payload = None
        if payload is None:
            raise InputError("the recording was changed while it was being played")
        return payload


@contextmanager
def open_recording(path: Path) -> Iterator[Recording]:
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 30} GiB")
        chunks = _unpacked(file)
        if chunks is not None:
            file = stack.enter_context(tempfile.TemporaryFile())
            _spool(path, chunks, file)
        yield _index(path, file)


def _unpacked(file: IO[bytes]) -> Iterator[bytes] | None:
    """UTF-8 from a pipe, a compressed file, or one that PowerShell copied; else ``None``."""
    assert isinstance(file, io.BufferedReader)
    start = file.peek(4)[:4]
    source: io.BufferedIOBase = gzip.GzipFile(fileobj=file) if start[:2] == b"\x1f\x8b" else file
    chunks = iter(lambda: source.read(1 << 20), b"")
    if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return (text.encode() for text in codecs.iterdecode(chunks, "utf-16"))
    return None if source is file and file.seekable() else chunks


def _spool(path: Path, chunks: Iterator[bytes], file: IO[bytes]) -> None:
    try:
        for chunk in chunks:
            if not file.tell():
                _read_header(
                    path, io.BytesIO(chunk)
                )  # before unpacking gigabytes of something else
            file.write(chunk)
            if file.tell() > MAX_BYTES:
                raise InputError(f"{path}: unpacks to more than {MAX_BYTES >> 30} GiB")
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        raise InputError(f"{path}: damaged: {error}") from None
    file.seek(0)


def _read_header(path: Path, file: IO[bytes]) -> tuple[_RecordingHeader, int]:
    number, line = 0, b""
    while not line.strip() and number < 100:
        number, line = number + 1, file.readline(_MAX_HEADER_BYTES).removeprefix(codecs.BOM_UTF8)
    if FORMAT.encode() not in line:
        raise InputError(f"{path}: not a recording; make one with --record")
    try:
        return _RecordingHeader.model_validate_json(line), number
    except ValidationError as error:
        raise InputError(f"{path}, line {number}: {_describe(error)}") from None


def _index(path: Path, file: IO[bytes]) -> Recording:
    header, number = _read_header(path, file)
    recording = Recording(header.site, header.started, file)
    board: Entry | None = None
    while text := file.readline(MAX_LINE_BYTES):
        number, offset = number + 1, file.tell() - len(text)
        place = f"{path}, line {number}"
        if len(text) == MAX_LINE_BYTES:
            raise InputError(f"{place}: longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
        if not text.strip():
            continue
        try:
            line = _LINE.validate_json(text)
        except ValidationError as error:
            if text.endswith(b"\n") or error.errors()[0]["type"] != "json_invalid":
                raise InputError(f"{place}: {_describe(error)}") from None
            recording.torn_line = number
            break
        if recording.entries and line.seconds < recording.seconds:
            raise InputError(f"{place}: time runs backwards, to {line.seconds:g} s")
        entry = Entry(line.seconds, line.topic, offset, decisive=False)
        if isinstance(said := line.payload, Dashboard):
            entry = board = entry._replace(decisive=said.final or said.revised or bool(said.outage))
            _note_result(recording, line.seconds, said)
        elif said is None:
            if board is None:
                raise InputError(f"{place}: repeats a message that is not in the file")
            entry = board._replace(seconds=line.seconds)
        recording.entries.append(entry)
    if not recording.entries:
        raise InputError(f"{path}: the recording holds no whole message")
    return recording


def _note_result(recording: Recording, seconds: float, board: Dashboard) -> None:
    before = recording.results[-1].record if recording.results else None
    if board.final and (before is None or (before.run, before.step) != (board.run, board.step)):
        recording.results.append(RecordedStep(len(recording.entries), seconds, board.record()))


def _describe(error: ValidationError) -> str:
    findings = error.errors(include_url=False, include_input=False)
    if any(each["loc"][-1:] == ("version",) and each["type"] != "missing" for each in findings):
        return f"its version is not {VERSION}, the only one that this release reads"
    first = findings[0]
    if first["type"] == "union_tag_not_found":
        return "it has no topic; were two recordings joined?"
    if first["type"] == "json_invalid":
        return "not one whole JSON object in UTF-8"
    place = ".".join(map(str, first["loc"]))
    return f"{place}: {first['msg']}"[:300] if place else first["msg"][:300]
