"""YAML or JSON as mappings, lists and text, with the line that each came from.

Scalars stay text, so that a bus named ``007``, ``1.10`` or ``no`` keeps its name. The schema that
is applied afterwards says which are numbers.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import yaml

from nosepoint.grid.errors import InputError

Path = tuple[str | int, ...]
_MAX_DEPTH = 8
# An empty value is not among them: a forgotten list of buses must not come to mean every bus.
_NULLS = ("~", "null", "Null", "NULL")
_STRAYS = {
    "\t": "indent with spaces, not tabs",
    "//": "a comment starts with #, not //",
    "```": "remove the ``` lines around the text",
}


class Outline:
    """``root`` is the document; ``line`` finds where a value in it was written."""

    def __init__(self, text: str, name: str) -> None:
        self._name = name
        self._lines: dict[Path, int] = {}
        text = text.replace("\xa0", " ")  # pasted from a web page; no id can hold one
        if text.lstrip().startswith("{"):
            text = text.replace("\t", " ")  # JSON may be indented with tabs; YAML may not
        try:
            self.root = self._document(yaml.parse(text, yaml.BaseLoader))
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise self._syntax_error(text, line, str(error.problem)) from None
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, error.position) + 1
            raise self._error(line, f"a control character (U+{error.character:04X})") from None
        except (ValueError, OverflowError) as error:  # an escape that names no character
            if isinstance(error, InputError):
                raise
            raise InputError(f"{name}: not YAML or JSON: {error}") from None

    def line(self, path: Path) -> int:
        """The line of the value at ``path``, or of the nearest one that holds it."""
        while path and path not in self._lines:
            path = path[:-1]
        return self._lines.get(path, 1)

    def _document(self, events: Iterator[yaml.Event]) -> Any:
        next(events)
        if isinstance(next(events), yaml.StreamEndEvent):
            return None
        root = self._value(next(events), events, ())
        next(events)
        if not isinstance(after := next(events), yaml.StreamEndEvent):
            raise self._error(_line(after), "a second document; a file holds one")
        return root

    def _value(self, event: yaml.Event, events: Iterator[yaml.Event], path: Path) -> Any:
        self._lines.setdefault(path, _line(event))
        if isinstance(event, yaml.AliasEvent):
            raise self._error(_line(event), "aliases (*name) are not read; write the value out")
        if getattr(event, "tag", None):
            raise self._error(_line(event), "tags (!name) are not read")
        if isinstance(event, yaml.ScalarEvent):
            if not event.style and event.value in _NULLS:
                return None
            # JSON writes a character beyond U+FFFF as two escapes, which YAML leaves apart.
            return event.value.encode("utf-16", "surrogatepass").decode("utf-16")
        if len(path) >= _MAX_DEPTH:
            raise self._error(_line(event), f"nested more than {_MAX_DEPTH} deep")
        if isinstance(event, yaml.MappingStartEvent):
            return self._mapping(events, path)
        items: list[Any] = []
        while not isinstance(event := next(events), yaml.SequenceEndEvent):
            items.append(self._value(event, events, (*path, len(items))))
        return items

    def _mapping(self, events: Iterator[yaml.Event], path: Path) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        while not isinstance(key := next(events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise self._error(_line(key), "a key must be plain text")
            name = key.value.encode("utf-8", "replace").decode()
            if name in mapping:
                raise self._error(_line(key), f"the key {name!r:.60} is given twice")
            self._lines[(*path, name)] = _line(key)
            mapping[name] = self._value(next(events), events, (*path, name))
        return mapping

    def _syntax_error(self, text: str, line: int, problem: str) -> InputError:
        """A stray line often trips the parser only on the next one, so look before it too."""
        for number, content in enumerate(text.split("\n")[:line], 1):
            for start, advice in _STRAYS.items():
                if content.lstrip(" ").startswith(start):
                    return self._error(number, f"not YAML or JSON: {advice}")
        return self._error(line, f"not YAML or JSON: {problem}")

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._name}, line {line}: {cause}")


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1
