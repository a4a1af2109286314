"""Reads what clients send. Whatever MQTT forbids is a ``ValueError``, which says what it was."""

from __future__ import annotations

import re
from typing import NamedTuple

# First bytes, with the flags that each packet must carry (section 2.2).
CONNECT, CONNACK, PUBACK, PUBREC, PUBREL, PUBCOMP = 0x10, 0x20, 0x40, 0x50, 0x62, 0x70
SUBSCRIBE, SUBACK, UNSUBSCRIBE, UNSUBACK = 0x82, 0x90, 0xA2, 0xB0
PINGREQ, PINGRESP, DISCONNECT = 0xC0, 0xD0, 0xE0
BAD_VERSION, BAD_IDENTIFIER, NOT_AUTHORISED = 1, 2, 5

_VERSIONS = {(b"MQTT", 4), (b"MQIsdp", 3)}
_MOST_LEVELS = 201
# Subscribers such as Mosquitto's hang up on these, so one client could cut off the others.
_NONCHARACTERS = "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
_FORBIDDEN = re.compile(f"[\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_NONCHARACTERS}]")


class ConnectRefusedError(ValueError):
    """A CONNECT that is well formed, and is answered with this return code."""

    def __init__(self, code: int, reason: str) -> None:
        super().__init__(reason)
        self.code = code


class Publication(NamedTuple):
    topic: bytes
    payload: bytes
    retain: bool


class Connect(NamedTuple):
    identifier: bytes
    clean: bool
    keepalive: int
    will: Publication | None
    username: bytes | None
    password: bytes | None


class Fields:
    """Takes a packet's fields from the front. True while any are left."""

    def __init__(self, frame: bytes, body: int) -> None:
        self._frame, self.position = frame, body

    def __bool__(self) -> bool:
        return self.position < len(self._frame)

    def take(self, count: int) -> bytes:
        start, self.position = self.position, self.position + count
        if self.position > len(self._frame):
            raise ValueError("a packet is cut short")
        return self._frame[start : self.position]

    def string(self) -> bytes:
        return self.take(int.from_bytes(self.take(2)))

    def packet_id(self) -> bytes:
        if (number := self.take(2)) == b"\0\0":
            raise ValueError("a packet's identifier is 0")
        return number

    def end(self) -> None:
        if self:
            raise ValueError("a packet is longer than its fields")


def read_connect(fields: Fields) -> Connect:
    """Section 3.1."""
    protocol, level = fields.string(), fields.take(1)[0]
    if protocol not in (b"MQTT", b"MQIsdp"):
        raise ValueError("it does not speak MQTT")
    if (protocol, level) not in _VERSIONS:
        raise ConnectRefusedError(BAD_VERSION, f"it asked for MQTT version {level}, not 3.1.1")
    flags, keepalive = fields.take(1)[0], int.from_bytes(fields.take(2))
    reserved, clean, has_will, _, _, retain, has_password, has_user = (
        bool(flags >> bit & 1) for bit in range(8)
    )
    bad_will = flags & 0x18 == 0x18 if has_will else flags & 0x38
    if reserved or bad_will or (has_password and not has_user):
        raise ValueError("the flags of its CONNECT contradict each other")
    identifier = _text(fields.string())
    will = Publication(fields.string(), fields.string(), retain) if has_will else None
    if will:
        topic_levels(will.topic)
    username = _text(fields.string()) if has_user else None
    password = fields.string() if has_password else None
    fields.end()
    if not (identifier or clean):
        raise ConnectRefusedError(BAD_IDENTIFIER, "a lasting session needs a client id")
    return Connect(identifier, clean, keepalive, will, username, password)


def read_filters(fields: Fields, *, with_qos: bool) -> list[bytes]:
    """The rest of a SUBSCRIBE or an UNSUBSCRIBE (sections 3.8.3, 3.10.3 and 4.7.1)."""
    filters: list[bytes] = []
    while fields or not filters:
        filters.append(fields.string())
        levels = _levels(filters[-1])
        mixed = any(len(level) > 1 and _has_wildcard(level) for level in levels)
        if mixed or b"#" in levels[:-1]:
            raise ValueError("a filter has a misplaced wildcard")
        if with_qos and fields.take(1)[0] > 2:
            raise ValueError("a subscription asks for a QoS above 2")
    return filters


def topic_levels(topic: bytes) -> list[bytes]:
    if _has_wildcard(topic):
        raise ValueError("it published to a topic with a wildcard")
    return _levels(topic)


def _has_wildcard(name: bytes) -> bool:
    return b"+" in name or b"#" in name


def _levels(name: bytes) -> list[bytes]:
    levels = _text(name).split(b"/")
    if not name or len(levels) > _MOST_LEVELS:
        raise ValueError(f"a topic is empty, or has more than {_MOST_LEVELS} levels")
    return levels


def _text(name: bytes) -> bytes:
    """Section 1.5.3."""
    try:
        text = name.decode()
    except UnicodeDecodeError:
        raise ValueError("a name is not UTF-8") from None
    if _FORBIDDEN.search(text):
        raise ValueError("a name has a character that MQTT forbids")
    return name
