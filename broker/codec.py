"""Payloads to bytes and back. Whatever arrives, decoding gives a message or a reason."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple

from pydantic import BaseModel, ValidationError

from nosepoint.broker.messages.reading import QUANTITIES, Sample
from nosepoint.broker.topics import CHANNELS, Kind

_IN_UNITS = re.compile("|".join(f'"{key}"' for key in QUANTITIES).encode())


class Rejection(NamedTuple):
    reason: Literal["malformed", "oversized", "non_finite", "unknown_version"]
    detail: str


def encode(kind: Kind, message: BaseModel) -> bytes:
    """Observers get every key. Neighbours, who are most of the traffic, get no nulls."""
    return message.__pydantic_serializer__.to_json(message, exclude_none=kind == "neighbour")


def decode(kind: Kind, payload: bytes) -> BaseModel | Rejection:
    channel = CHANNELS[kind]
    if len(payload) > channel.max_bytes:
        return Rejection("oversized", f"{len(payload):,} bytes; the limit is {channel.max_bytes:,}")
    found = _decode(channel.payload, payload)
    if kind == "reading" and isinstance(found, Rejection) and _IN_UNITS.search(payload):
        return found if b'"meter"' in payload and b'"v"' in payload else _decode(Sample, payload)
    return found


def _decode(model: type[BaseModel], payload: bytes) -> BaseModel | Rejection:
    try:
        message: BaseModel = model.__pydantic_validator__.validate_json(payload)
        return message
    except ValidationError as error:
        findings = error.errors(include_url=False, include_input=False)
    if any(finding["loc"][-1:] == ("version",) for finding in findings):
        return Rejection("unknown_version", "version: only 1 is known")
    first = findings[0]
    place = ".".join(map(str, first["loc"]))
    detail = f"{place}: {first['msg']}" if place else first["msg"]
    return Rejection(
        "non_finite" if first["type"] == "finite_number" else "malformed", detail[:500]
    )
