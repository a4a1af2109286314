"""The rules for ids and numbers that all equipment keeps. Connectivity is in ``topology``."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

MAX_BUSES = 1_000_000
MAX_ID_LENGTH = 128

_POSITIVE = frozenset({"voltage_pu", "tap", "base_kv"})


def bad_ids(kind: str, ids: Iterable[object]) -> Iterator[str]:
    for name, count in Counter(ids).items():
        if not (isinstance(name, str) and 0 < len(name) <= MAX_ID_LENGTH and name.isprintable()):
            yield f"{kind} {name!r:.60}: an id is printable text of 1 to {MAX_ID_LENGTH} characters"
        if count > 1:
            yield f"{kind} {name} is listed {count} times"


def bad_value(element: Any, known: set[str]) -> str | None:
    """The first field of a slotted dataclass that is out of range, or names no ``known`` bus."""
    for name in element.__slots__:
        value = getattr(element, name)
        if name in ("bus", "from_bus", "to_bus"):
            if value not in known:
                return f"there is no bus {value}"
        elif name == "cost":
            if not all(map(math.isfinite, value)):
                return "its cost is not finite"
        elif name != "id" and value is not None:
            if not math.isfinite(value):
                return f"{name} is {value}"
            if value <= 0 and name in _POSITIVE:
                return f"{name} must be positive, not {value:g}"
    return None
