"""Reads a scenario from YAML or JSON. Every error names the file, the line and the cause."""

from __future__ import annotations

import os
import pathlib
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from nosepoint.broker.messages.control import COMMANDS, AnyCommand
from nosepoint.grid.errors import InputError
from nosepoint.grid.formats import files
from nosepoint.grid.formats.outline import Outline, Path
from nosepoint.simulator.scenario import (
    MAX_LOAD,
    MAX_PERIOD,
    MAX_STEPS,
    Event,
)

MAX_BYTES = 2**20
_Model = TypeVar("_Model", bound=BaseModel)
_PLAIN_WORDS = {
    "missing": "is missing",
    "tuple_type": "must be a list, such as [a, b]",
    "list_type": "must be a list",
    "too_short": "must not be empty",
    "string_type": "must be text",
    **dict.fromkeys(("float_type", "float_parsing", "finite_number"), "must be a number"),
    **dict.fromkeys(("int_type", "int_parsing", "int_parsing_size"), "must be a whole number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "must be true or false"),
}


class _Document(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    version: str
    description: str | None = None
    load: float = Field(default=1.0, ge=0, le=MAX_LOAD)
    steps: int | None = Field(default=None, ge=1, le=MAX_STEPS)
    period: float | None = Field(default=None, ge=0, le=MAX_PERIOD)
    wait: bool = True
    stop_at_collapse: bool | None = None
    regulators: Literal["hold", "act"] = "hold"
    events: list[Any] | None = None


class _When(BaseModel):
    step: int = Field(ge=0, le=MAX_STEPS)


def read_fields(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of a ``Scenario`` that the file gives."""
    name = os.fspath(path)
    data = files.read_bytes(pathlib.Path(path))
    if len(data) > MAX_BYTES:
        raise InputError(f"{name}: larger than the limit of {MAX_BYTES >> 20} MB for a scenario")
    return _ScenarioReader(Outline(files.decode(data, name)[0], name), name).fields()


class _ScenarioReader:
    def __init__(self, outline: Outline, name: str) -> None:
        self._outline, self._name = outline, name

    def fields(self) -> dict[str, Any]:
        root = self._outline.root
        if not isinstance(root, dict) or "version" not in root:
            raise self._error((), "not a scenario: it must be a mapping with 'version: 1'")
        if root["version"] not in ("1", "1.0"):
            cause = f"version {root['version']!r:.40} is unknown; this release reads version 1"
            raise self._error(("version",), cause)
        document = self._validate(_Document, root, ())
        events = tuple(
            self._event(entry, ("events", number), document.steps)
            for number, entry in enumerate(document.events or ())
        )
        given = document.model_dump(exclude={"version", "description", "events"}, exclude_none=True)
        return given | {"events": events}

    def _event(self, entry: Any, path: Path, steps: int | None) -> Event:
        if not isinstance(entry, dict):
            raise self._error(path, "an event is a mapping with a step and a command")
        step = self._validate(_When, entry, path).step
        if steps is not None and step >= steps:
            cause = f"step {step} never comes: the run's steps are 0 to {steps - 1}"
            raise self._error((*path, "step"), cause)
        return Event(step, self._command(entry, path), self._place(path))

    def _command(self, entry: dict[str, Any], path: Path) -> AnyCommand:
        name = entry.get("command")
        if name == "resume":
            cause = "a paused scenario never reaches a resume; use 'nosepoint ramp --resume'"
            raise self._error((*path, "command"), cause)
        if not isinstance(name, str) or name not in COMMANDS:
            given = "" if name is None else f", not {name!r:.40}"
            known = ", ".join(command for command in COMMANDS if command != "resume")
            raise self._error((*path, "command"), f"command must be one of {known}{given}")
        keys = {key: value for key, value in entry.items() if key != "step"}
        if keys.get("version") == "1":
            del keys["version"]
        return self._validate(COMMANDS[name], keys, path)

    def _validate(self, model: type[_Model], values: dict[str, Any], path: Path) -> _Model:
        try:
            return model.model_validate(values)
        except ValidationError as error:
            # A misspelt key also shows as a missing one; the misspelling is the cause.
            finding = min(error.errors(), key=lambda one: one["type"] != "extra_forbidden")
        key, given = finding["loc"][0], finding["input"]
        if finding["type"] == "extra_forbidden":
            known = ", ".join(k for k in model.model_fields if k not in ("version", "id"))
            cause = f"unknown key {key!r:.60}; the keys here are {known}"
        elif given == "":
            cause = f"{key} has no value"
        else:
            words = _PLAIN_WORDS.get(
                finding["type"], finding["msg"].replace("Input should", "must")
            )
            cause = f"{key} {words}" + (f", not {given!r:.60}" if isinstance(given, str) else "")
        raise self._error((*path, *finding["loc"]), cause)

    def _place(self, path: Path) -> str:
        event = f" (event {int(path[1]) + 1})" if len(path) > 1 and path[0] == "events" else ""
        return f"{self._name}, line {self._outline.line(path)}{event}"

    def _error(self, path: Path, cause: str) -> InputError:
        return InputError(f"{self._place(path)}: {cause}")
