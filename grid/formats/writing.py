"""Chooses a writer, and collects what it had to change."""

from __future__ import annotations

import filecmp
import os
from pathlib import Path

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats import files, native
from nosepoint.grid.formats.summary import WARNING, Notes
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
    if feeder.bus_names:
        notes.add("buses keep their ids; their names were left out")
    if (
        (feeder.places or feeder.lengths_km)
        and format != "csv"
        and (format != "json" or not feeder.circuit)
    ):
        notes.add("coordinates and lengths were left out; CSV keeps them")
    if format == "json":
        # A balanced feeder's file stays one that every release opens.
        text = native.dumps(feeder, drawing=feeder.circuit is not None)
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
    if format == "matpower" and target.suffix == ".m":
        return (*notes, *_write_case(target, text))
    # Without the mark, Excel reads UTF-8 in the local code page.
    files.write_text(target, "\ufeff" + text if format == "csv" and not text.isascii() else text)
    return notes


def _write_case(target: Path, text: str) -> tuple[str, ...]:
    """MATPOWER calls a case by its file's name, so ``my-feeder.m`` gets a twin, ``my_feeder.m``.

    A file of that name is replaced only if it was the twin of the one being replaced.
    """
    from nosepoint.grid.formats.matpower.writer import function_name

    twin = target.with_stem(function_name(target.stem))
    free = not os.path.lexists(twin) or (target.is_file() and filecmp.cmp(twin, target, False))
    files.write_text(target, text)
    if twin == target:
        return ()
    cause = f"{WARNING}MATPOWER cannot call a file named {target.name}"
    if not free:
        return (f"{cause}, and {twin.name} is taken; rename it with letters, digits and _ alone",)
    files.write_text(twin, text)
    return (f"{cause}, so load its copy, {twin.name}",)
