"""Gives a script's statements to the OpenDSS engine, in a child process."""

from __future__ import annotations

import contextlib
import gc
import importlib
import json
import operator
import os
import re
import sys
from collections.abc import Iterator
from typing import Any

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats import child
from nosepoint.grid.formats.opendss.export import DEFAULT_AMPS, STATED_AMPS, Export
from nosepoint.grid.formats.opendss.script import Statement, bare
from nosepoint.grid.formats.summary import Notes

_LIBRARIES = ("usermodel", "shaftmodel", "dynadll", "dynamiceq", "controlsignal")
_DATA_FILES = ("csvfile", "sngfile", "dblfile")
# These name objects of skipped classes, or switch on logs.
_DROPPED = re.compile(
    r"t?yearly|t?daily|t?duty|growth|spectrum|cvrcurve|debugtrace|eventlog|.*data|dynout"
)
_VOLTAGE_LIMITS = {"normvminpu": "NormVminpu", "normvmaxpu": "NormVmaxpu"}
_DOUBTFUL = re.compile(r"""file\s*=|^["'(\[{]\s*["')\]}]$""", re.IGNORECASE | re.MULTILINE)


class _Engine:
    def __init__(self) -> None:
        sys.modules.setdefault("pandas", None)  # type: ignore[arg-type]  # optional there, and slow
        self.dss: Any = importlib.import_module("opendssdirect")
        self.spare = self.dss.NewContext()
        for switch in ("AllowDOScmd", "AllowEditor", "AllowForms", "AllowChangeDir"):
            getattr(self.dss.Basic, switch)(False)
        self.spare.Text.Command("new circuit.spare")
        self.resolved: dict[tuple[str, ...], list[str]] = {}
        self.names: dict[str, list[str]] = {}
        self.notes = Notes()
        self.stated: set[str] = set()
        self.shaped: str | None = None  # the place of a load with a growth shape

    def property_names(self, kind: str) -> list[str]:
        """In the engine's own order, which gives positional values their meaning."""
        kind = "vsource" if kind == "circuit" else kind
        if kind not in self.names:
            with contextlib.suppress(self.dss.DSSException):  # a control misses its element
                self.spare.Text.Command(f"new {kind}.blank")
            self.names[kind] = [name.lower() for name in self.spare.Element.AllPropertyNames()]
        return self.names[kind]

    def properties(self, statement: Statement) -> Iterator[tuple[str, str]]:
        """Every value under its full name, so that no spelling slips past the checks."""
        kind = statement.subject.partition(".")[0]
        spelling = (kind, *[name for name, _ in statement.arguments])
        values = [value for _, value in statement.arguments]
        # Thousands of statements spell the same properties, and only a quoted value can be empty
        # or name a file.
        if spelling in self.resolved and not _DOUBTFUL.search("\n".join(values)):
            yield from filter(
                operator.itemgetter(0), zip(self.resolved[spelling], values, strict=True)
            )
            return
        names, position, kept = self.property_names(kind), -1, []
        place = f"{statement.place}: {statement.subject}"
        for name, value in statement.arguments:
            starts = (k for k, full in enumerate(names) if full.startswith(name))
            position = (
                names.index(name) if name in names else next(starts, -1) if name else position + 1
            )
            if not 0 <= position < len(names):
                raise InputError(f"{place} has no property for {name or value!r:.40}")
            full = names[position]
            if full in _LIBRARIES:
                raise InputError(f"{place}: {full} is not modelled, and nosepoint loads no code")
            if full in _DATA_FILES or re.search(r"file\s*=", value, re.IGNORECASE):
                raise InputError(f"{place}: {full} is read from another file; put it in the script")
            if full == "growth" and bare(value).strip():
                self.shaped = place
            if not _DROPPED.fullmatch(full) and bare(value).strip():
                yield full, value
            kept.append("" if _DROPPED.fullmatch(full) else full)
        if not any("growth".startswith(name) for name in spelling[1:] if name) and all(spelling):
            self.resolved[spelling] = kept

    def run(self, statement: Statement) -> None:
        edits = statement.verb in ("new", "edit", "batchedit")
        arguments = self.properties(statement) if edits else statement.arguments
        words = [statement.verb, f'"{statement.subject}"' if statement.subject else ""]
        for name, value in arguments:
            if name == "normamps" and _is_default(value):
                value = str(STATED_AMPS)
            elif name in _VOLTAGE_LIMITS:
                self.stated.add(name)
            words.append(f"{name}={value}" if name else value)
        try:
            self.dss.Text.Command(" ".join(words))
        except self.dss.DSSException as error:
            cause = " ".join(str(error.args[-1]).split())[:200]
            if statement.verb != "solve" or not self.dss.Basic.NumCircuits():
                raise InputError(f"{statement.place}: OpenDSS: {cause}") from None
            self.notes.warn(f"OpenDSS: {cause}")


def _is_default(amps: str) -> bool:
    try:
        return float(bare(amps)) == DEFAULT_AMPS
    except ValueError:
        return False


def _work(request: bytes) -> dict[str, Any]:
    engine = _Engine()
    for fields in json.loads(request):
        engine.run(Statement(*fields))
    if not engine.dss.Basic.NumCircuits():
        raise InputError("{file}: it defines no circuit; give the master file")
    if engine.shaped and engine.dss.Solution.Year():
        raise InputError(f"{engine.shaped}: a growth shape is not modelled; remove 'Set year'")
    rounds = str(max(100, engine.dss.Solution.MaxControlIterations()))
    options = [("tolerance", "1e-9"), ("maxiterations", "500"), ("maxcontroliter", rounds)]
    engine.run(Statement("{file}", "set", "", options))
    engine.run(Statement("{file}", "solve", "", []))
    try:
        limits = [
            getattr(engine.dss.Settings, setting)() if name in engine.stated else None
            for name, setting in _VOLTAGE_LIMITS.items()
        ]
        found = Export(engine.dss).everything()
        return {**found, "voltage_limits": limits, "notes": engine.notes.lines()}
    except engine.dss.DSSException as error:
        raise InputError(f"{{file}}: OpenDSS: {error.args[-1]:.200}") from None


if __name__ == "__main__":
    gc.disable()  # the process is short, and makes no cycles
    child.serve(_work)
    os._exit(0)  # the answer is sent, and the engine is slow to free itself
