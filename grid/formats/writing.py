"""Chooses a writer, and collects what it had to change."""

from __future__ import annotations

import os
from pathlib import Path

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats import files, native
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.model import Feeder, require_feeder

SUFFIXES = {".json": "json", ".m": "matpower", ".csv": "csv"}


def render(feeder: Feeder, format: str, stem: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The file's text, and a line for each thing that the format changes or leaves out."""
    notes = Notes()
    if feeder.circuit and format != "json":
        notes.warn(
            f"{format} cannot hold phases, so only the balanced equivalent is written, which may "
            "overstate the margin by far; JSON holds the whole circuit"
        )
    if format == "json":
        text = native.dumps(feeder)
        if feeder.circuit and len(text.encode()) > files.MAX_FILE_BYTES:
            raise InputError(
                f"{feeder.name}: as JSON it is larger than the {files.MAX_FILE_BYTES >> 20} MB "
                "that can be read back"
            )
    elif format == "matpower":
        from nosepoint.grid.formats.matpower import writer as case_writer

        text = case_writer.render(feeder, stem or feeder.name, notes)
    elif format == "csv":
        from nosepoint.grid.formats.tables import writer as table_writer

        text = table_writer.render(feeder, notes)
    else:
        raise InputError(f"the formats are {listing(SUFFIXES.values())}, not {format!r}")
    return text, notes.lines()


def save(
    feeder: Feeder, path: str | os.PathLike[str], format: str | None = None
) -> tuple[str, ...]:
    """Write a feeder as ``"json"``, ``"matpower"`` or ``"csv"``; by default the suffix decides.

    Returns a line for each thing that the format holds differently, or not at all. If that would
    change the power flow, ``InputError`` is raised and nothing is written. Only JSON holds phases:
    the others get an unbalanced feeder's balanced equivalent, with a warning.
    """
    require_feeder(feeder)
    target = Path(path)
    format = format or SUFFIXES.get(target.suffix.lower())
    if format is None:
        raise InputError(f"{target}: end the name in {listing(SUFFIXES)}, or name the format")
    text, notes = render(feeder, format, target.stem)
    # Without the mark, Excel reads UTF-8 in the local code page.
    files.write_text(target, "\ufeff" + text if format == "csv" and not text.isascii() else text)
    return notes
