"""Values filed under topics or filters, and MQTT's matching of one to the other (section 4.7)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Generic, TypeVar

_Value = TypeVar("_Value")


class Trie(Generic[_Value]):
    """Names are given as their levels. A wildcard in first place does not match ``$name``."""

    __slots__ = ("_below", "_value")

    def __init__(self) -> None:
        self._below: dict[bytes, Trie[_Value]] = {}
        self._value: _Value | None = None

    def setdefault(self, levels: Sequence[bytes], value: _Value) -> _Value:
        node = self
        for level in levels:
            if level not in node._below:
                node._below[level] = Trie()
            node = node._below[level]
        if node._value is None:
            node._value = value
        return node._value

    def pop(self, levels: Sequence[bytes]) -> _Value | None:
        path = [self]
        for level in levels:
            if level not in path[-1]._below:
                return None
            path.append(path[-1]._below[level])
        value, path[-1]._value = path[-1]._value, None
        for level in reversed(levels):
            node = path.pop()
            if node._below or node._value is not None:
                break
            del path[-1]._below[level]
        return value

    def matching(self, topic: Sequence[bytes]) -> list[_Value]:
        """The values of the filters that match this topic."""
        nodes, found = [self], []
        for depth, level in enumerate(topic):
            names: tuple[bytes, ...] = (level,)
            if depth or not level.startswith(b"$"):
                names = (level, b"+")
                found += [node._below[b"#"] for node in nodes if b"#" in node._below]
            nodes = [node._below[name] for node in nodes for name in names if name in node._below]
        found += [node._below[b"#"] for node in nodes if b"#" in node._below]
        return [node._value for node in found + nodes if node._value is not None]

    def matched_by(self, pattern: Sequence[bytes]) -> list[_Value]:
        """The values of the topics that this filter matches."""
        nodes = [self]
        for level in pattern:
            if level == b"+":
                nodes = [child for node in nodes for child in self._wild(node)]
            elif level == b"#":
                for node in nodes:  # which grows meanwhile, to the whole subtrees
                    nodes += self._wild(node)
            else:
                nodes = [node._below[level] for node in nodes if level in node._below]
        return [node._value for node in nodes if node._value is not None]

    def _wild(self, node: Trie[_Value]) -> list[Trie[_Value]]:
        below = node._below.items()
        return [child for name, child in below if node is not self or not name.startswith(b"$")]
