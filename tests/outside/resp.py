"""A client that keeps every distinction of the protocol, where libraries smooth them over."""

import socket
from typing import Any, NamedTuple

PATIENCE_SECONDS = 120

Argument = bytes | str | int


class Tagged(NamedTuple):
    """A reply other than a bulk string (bytes), an integer (int) or an array (list)."""

    marker: bytes
    content: Any


OK = Tagged(b"+", b"OK")


def is_error(reply: object) -> bool:
    return isinstance(reply, Tagged) and reply.marker == b"-"


def encode(*arguments: Argument) -> bytes:
    words = [word if isinstance(word, bytes) else str(word).encode() for word in arguments]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)


class Client:
    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS)
        self._input = self._socket.makefile("rb")

    def close(self) -> None:
        self._input.close()
        self._socket.close()

    def ask(self, *arguments: Argument) -> Any:  # noqa: ANN401 - the command decides the type
        """The reply, which may be an error."""
        self._socket.sendall(encode(*arguments))
        return self._read()

    def call(self, *arguments: Argument) -> Any:  # noqa: ANN401
        """The reply of a command that must succeed."""
        reply = self.ask(*arguments)
        assert not is_error(reply), (arguments, reply)
        return reply

    def _read(self) -> object:
        line = self._input.readline()
        if not line.endswith(b"\r\n"):
            raise ConnectionError(f"the server hung up after {line!r}")
        marker, text = line[:1], line[1:-2]
        if marker == b":":
            return int(text)
        if marker in b"+-,_#(" or text == b"-1":
            return Tagged(marker, text)
        if marker in b"$=":
            body = self._input.read(int(text))
            assert self._input.read(2) == b"\r\n"
            return body if marker == b"$" else Tagged(marker, body)
        assert marker in b"*~%", line
        items = [self._read() for _ in range(int(text) * (2 if marker == b"%" else 1))]
        return items if marker == b"*" else Tagged(marker, items)
