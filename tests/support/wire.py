"""An MQTT client on a bare socket, which can say what no library would."""

import contextlib
import socket
import struct

from support.waiting import TIMEOUT

PING, PONG, GOODBYE = b"\xc0\0", (0xD0, b""), b"\xe0\0"


def string(text):
    data = text.encode() if isinstance(text, str) else text
    return len(data).to_bytes(2) + data


def packet(first, body):
    length, digits = len(body), []
    while length or not digits:
        length, digit = divmod(length, 128)
        digits.append(digit + 128 * bool(length))
    return bytes([first, *digits]) + body


def connect(name="", *, clean=True, will=None, keepalive=0):
    head = string("MQTT") + bytes([4, 2 * clean + 4 * bool(will)]) + keepalive.to_bytes(2)
    return packet(0x10, head + b"".join(map(string, (name, *(will or ())))))


def publish(topic, payload=b"", *, qos=0, retain=False):
    return packet(0x30 + 2 * qos + retain, string(topic) + b"\0\7" * bool(qos) + payload)


def subscribe(pattern):
    return packet(0x82, b"\0\7" + string(pattern) + b"\0")


def unsubscribe(pattern):
    return packet(0xA2, b"\0\7" + string(pattern))


class Wire:
    """Packets are read as their first byte and their body."""

    def __init__(self, port, *packets):
        self.socket = socket.create_connection(("127.0.0.1", port), TIMEOUT)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._stream = self.socket.makefile("rb")
        self.send(*packets)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.reset()

    def send(self, *packets):
        with contextlib.suppress(ConnectionError):
            self.socket.sendall(b"".join(packets))

    def read(self):
        """The next packet, or ``None`` once the broker has hung up."""
        with contextlib.suppress(ConnectionError, IndexError):
            first, digits = self._stream.read(1)[0], [self._stream.read(1)[0]]
            while digits[-1] > 127:
                digits.append(self._stream.read(1)[0])
            length = sum((digit % 128) * 128**place for place, digit in enumerate(digits))
            return first, self._stream.read(length)
        return None

    def ask(self, *packets):
        """All that comes before the answer to a ping, and then ``None`` if the broker hung up."""
        self.send(*packets, PING)
        heard = []
        while heard[-1:] != [None] and (answer := self.read()) != PONG:
            heard.append(answer)
        return heard

    def hang_up(self):
        """With no DISCONNECT. Returns once the broker has noticed."""
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_WR)
        while self.read():
            pass
        self.reset()

    def reset(self):
        with contextlib.suppress(OSError):
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._stream.close()
        self.socket.close()


def message(topic, payload=b"", retain=False):
    """What ``read`` gives for a message at QoS 0."""
    return 0x30 + retain, string(topic) + payload
