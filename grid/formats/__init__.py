"""Reads and writes feeders. A file's format is recognised by its content, not its name."""

from nosepoint.grid.formats.native import dumps
from nosepoint.grid.formats.reading import BUNDLED, load
from nosepoint.grid.formats.writing import save

__all__ = ["BUNDLED", "dumps", "load", "save"]
