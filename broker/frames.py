"""MQTT 3.1.1's framing, and its PUBLISH packet at QoS 0 (sections 2.2 and 3.3 of the standard).

That packet is nearly all of the traffic, and paho's objects and locks for it cost more than the
system calls do. A client leaves the login to paho.
"""

from __future__ import annotations

PUBLISH, RETAIN = 0x30, 0x01


def packet(first: int, body: bytes) -> bytes:
    return bytes(_header(first, len(body))) + body


def publish_frame(topic: str | bytes, payload: bytes, retain: bool) -> bytes:
    name = topic.encode() if isinstance(topic, str) else topic
    header = _header(PUBLISH | retain, 2 + len(name) + len(payload))
    return b"".join((bytes((*header, len(name) >> 8, len(name) & 0xFF)), name, payload))


def read_publish(frame: bytes, body: int) -> tuple[str, bytes, bool] | None:
    """The topic, payload and retain flag, or ``None`` if it is another kind of packet."""
    if frame[0] & ~RETAIN != PUBLISH:
        return None
    payload = body + 2 + int.from_bytes(frame[body : body + 2])
    return frame[body + 2 : payload].decode(errors="replace"), frame[payload:], frame[0] != PUBLISH


class Splitter:
    """Cuts a stream into whole packets. Raises ``ValueError`` on a length that MQTT forbids."""

    __slots__ = ("_missing", "_pieces")

    def __init__(self) -> None:
        self._pieces: list[bytes] = []
        self._missing = 0

    @property
    def unfinished(self) -> tuple[int, int] | None:
        """The first byte and the announced size of a packet that has only partly come."""
        return (self._pieces[0][0], _extent(self._pieces[0], 0)[1]) if self._pieces else None

    def feed(self, data: bytes) -> list[tuple[bytes, int]]:
        """Each packet that is now complete, with the offset of its body."""
        if self._pieces:
            self._pieces.append(data)
            self._missing -= len(data)
            if self._missing > 0:
                return []
            data, self._pieces = b"".join(self._pieces), []
        frames, start = [], 0
        while start < len(data):
            body, end = _extent(data, start)
            if end > len(data):
                self._pieces, self._missing = [data[start:]], end - len(data)
                break
            frames.append((data[start:end], body - start))
            start = end
        return frames


def _header(first: int, length: int) -> list[int]:
    header = [first]
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    header.append(length)
    return header


def _extent(data: bytes, start: int) -> tuple[int, int]:
    """Where a packet's body starts and ends; just past the data if its header is cut short."""
    length, body = 0, start + 1
    for shift in (0, 7, 14, 21):
        if body == len(data):
            return body, body + 1
        digit = data[body]
        length |= (digit & 0x7F) << shift
        body += 1
        if digit < 0x80:
            return body, body + length
    raise ValueError("a packet's length has more than four bytes")
