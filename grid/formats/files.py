"""Reading and writing files: size limits, text encodings, and no half-written output."""

from __future__ import annotations

import codecs
import contextlib
import os
from pathlib import Path

from nosepoint.grid.errors import InputError

MAX_FILE_BYTES = 64 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
            data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MB")
    return data


def decode(
    data: bytes, where: str, encoding: str | None = None, *, stray_nul: bool = False
) -> tuple[str, bool]:
    """The text with Unix line ends, and whether its encoding is a guess (Windows-1252).

    ``stray_nul`` allows the NUL that some editors leave at the end of a line.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not a text encoding") from None
    except ValueError:
        if encoding:
            raise InputError(f"{where}: not text in {encoding}") from None
        text, guessed = _legacy(data), True
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if stray_nul:
        text = text.replace("\0\r", "\r").replace("\0\n", "\n")
    if "\0" in text:
        raise InputError(f"{where}: a binary file of a kind that nosepoint does not read")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def _legacy(data: bytes) -> str:
    """Windows-1252, unless this is UTF-8 with a few stray bytes."""
    text = data.decode("utf-8", "replace")
    stray = text.count("\ufffd")
    accented = len(text) - len(text.encode("ascii", "ignore")) - stray
    return text if accented > 2 * stray else data.decode("cp1252", "replace")


def write_text(path: Path, text: str) -> None:
    """Replace the file in one step, so that a failure leaves the old one."""
    direct = path.exists() and not path.is_file()  # a pipe or a device
    target = path if direct else path.resolve()
    scratch = target if direct else target.with_name(f".nosepoint-{os.getpid()}.tmp")
    try:
        scratch.write_text(text, "utf-8", newline="")
        if not direct:
            if target.exists():
                scratch.chmod(target.stat().st_mode)
            scratch.replace(target)
    except OSError as error:
        if not direct:
            with contextlib.suppress(OSError):
                scratch.unlink()
        raise InputError(f"{path}: {error.strerror}") from None
