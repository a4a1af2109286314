"""Columns: a number for each of many buses, packed so that numpy reads them without a copy.

In Python a column is ``bytes``, little-endian. In JSON it is those bytes in base64, and a plain
list of numbers is read too.
"""

from __future__ import annotations

import base64
import math
import sys
from array import array
from collections.abc import Iterable, Sequence
from typing import Annotated

from pydantic import AfterValidator, PlainSerializer, PlainValidator, WithJsonSchema

# The top byte of a double holds its sign and most of its exponent. These are below 2**49.
_MODERATE = bytes(top for top in range(256) if top & 0x7F <= 0x42)


def pack(values: Iterable[float], code: str = "d") -> bytes:
    """``code`` is ``d`` for a column of doubles, and ``H`` for one of counts."""
    packed = array(code, values)
    if sys.byteorder == "big":
        packed.byteswap()
    return packed.tobytes()


def unpack(column: bytes) -> Sequence[float]:
    return _unpacked(array("d", column))


def known(column: bytes, size: int) -> list[float | None]:
    """With ``None`` for what is unknown."""
    return [value if math.isfinite(value) else None for value in unpack(column)] or [None] * size


def counts(column: bytes) -> Sequence[int]:
    return _unpacked(array("H", column))  # type: ignore[return-value]


def require_length(name: str, column: bytes, length: int, *, optional: bool = True) -> None:
    if len(column) != 8 * length and (column or not optional):
        raise ValueError(f"{name} has {len(column) // 8} numbers, and needs {length}")


def _unpacked(values: array[float] | array[int]) -> Sequence[float]:
    if sys.byteorder == "big":
        values.byteswap()
    return values


def _read(given: object, code: str) -> bytes:
    if isinstance(given, str):
        given = base64.b64decode(given, validate=True)
    elif isinstance(given, list | tuple):
        try:
            given = pack((math.nan if value is None else value for value in given), code)
        except (TypeError, OverflowError):
            raise ValueError("expected numbers" + " from 0 to 65535" * (code == "H")) from None
    if not isinstance(given, bytes) or len(given) % array(code).itemsize:
        raise ValueError("expected a list of numbers, or their bytes in base64")
    return given


def _require_moderate(column: bytes) -> bytes:
    if column[7::8].translate(None, _MODERATE):
        raise ValueError("every number must be finite, and below 2**49 in size")
    return column


def _schema(kind: str, packing: str) -> WithJsonSchema:
    packed = {"type": "string", "contentEncoding": "base64", "description": packing}
    return WithJsonSchema({"anyOf": [packed, {"type": "array", "items": {"type": [kind, "null"]}}]})


_AS_BASE64 = PlainSerializer(lambda column: base64.b64encode(column).decode(), str, "json")

# A value that is not finite is unknown.
Column = Annotated[
    bytes,
    PlainValidator(lambda given: _read(given, "d")),
    _AS_BASE64,
    _schema("number", "Little-endian 64-bit floats"),
]
FiniteColumn = Annotated[Column, AfterValidator(_require_moderate)]
Counts = Annotated[
    bytes,
    PlainValidator(lambda given: _read(given, "H")),
    _AS_BASE64,
    _schema("integer", "Little-endian unsigned 16-bit integers"),
]
