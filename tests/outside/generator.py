"""Turns the templates into commands. One seed gives one sequence."""

import re
from collections.abc import Iterator
from random import Random

from commands import TEMPLATES

TYPES = ["string", "list", "hash", "set", "zset", "stream"]
# Other commands keep off these keys: a range by name, for one, needs equal scores.
RESERVED_KEYS = ["lex", "log", "counter", "places"]
YEAR_2100_SECONDS = 4_102_444_800
INTEGERS = [0, 1, -1, 127, 128, -4097, 2**15, 2**23, -(2**31), 2**40, 2**63 - 1, -(2**63) + 1]
MEMBERS = [*map(str, range(8)), *"abcdefgh", "", "-70000", "007", "a\r\nb", "é", "long" * 20]
WORDS = {
    "integer": [*map(str, INTEGERS), "1.5", "one"],
    "index": [*map(str, range(-6, 10)), "-100", "100"],
    "count": [*map(str, range(6)), "40"],
    "bit": ["0", "1", "7", "8", "13", "63", "64", "300", "-1"],
    "width": ["u1", "u7", "i8", "i13", "u32", "u63", "i64", "u64"],
    "fraction": ["0.5", "-1.25", "3", "1e2", "one"],
    "score": [*(str(quarters / 4) for quarters in range(-8, 20)), "inf", "-inf", "nan", "1e3"],
    "bound": ["-inf", "+inf", "0", "(0", "1", "(1.5", "3", "(4", "-1.25", "high"],
    "member": MEMBERS,
    "edge": ["-", "+", "[a", "(a", "[3", "(e", "[h", "[", "a"],
    "pattern": ["*", "?", "*:1", "[a-h]*", "[^s]*", "s*t*", "\\a"],
    "group": ["red", "blue"],
    "consumer": ["ann", "bob", "cy"],
}


class Generator:
    def __init__(self, seed: str) -> None:
        self._random = Random(seed)
        self._stream_ms = 1

    def commands(self, count: int) -> Iterator[list[bytes]]:
        for _ in range(count):
            text = self._choose(self._random.choice(TEMPLATES))
            command = [word for token in text.split() for word in self._fill(token)]
            # Redis 7.0 creates a consumer when it is first given an entry, later versions at once.
            match command:
                case [b"XREADGROUP", _, group, consumer, *_, key, _] | [
                    b"XCLAIM" | b"XAUTOCLAIM",
                    key,
                    group,
                    consumer,
                    *_,
                ]:
                    yield [b"XGROUP", b"CREATECONSUMER", key, group, consumer]
            yield command

    def _choose(self, template: str) -> str:
        random = self._random
        text = re.sub(r"\{(.*?)\}", lambda m: f"{m[1]} " * random.choice([1, 2, 3, 8]), template)
        while innermost := re.search(r"[(\[]([^()\[\]]*)[)\]]", text):
            is_omitted = innermost[0][0] == "[" and random.random() < 0.5
            choice = "" if is_omitted else random.choice(innermost[1].split("|"))
            text = text[: innermost.start()] + choice + text[innermost.end() :]
        return text

    def _fill(self, token: str) -> list[bytes]:
        if token == "<value>":
            return [self._value()]
        if token == "<point>":
            return [b"%.5f" % self._random.uniform(low, low + 8) for low in (-4, 45)]
        return [(self._word(token[1:-1]) if token[0] == "<" else token).encode()]

    def _value(self) -> bytes:
        random = self._random
        if random.random() < 0.5:
            return random.choice(MEMBERS + WORDS["integer"]).encode()
        if random.random() < 0.1:
            return b"compressible " * random.randrange(5, 30)
        return random.randbytes(random.choice([1, 5, 20, 44, 45, 63, 64, 65]))

    def _word(self, kind: str) -> str:
        random = self._random
        if kind == "key" or (kind in TYPES and random.random() < 0.02):
            kind = random.choice(TYPES)
        if kind in TYPES + RESERVED_KEYS:
            return f"{kind}:{random.randrange(3)}"
        match kind:
            case "second":
                return str(YEAR_2100_SECONDS + random.randrange(5))
            case "millisecond":
                return str(YEAR_2100_SECONDS * 1000 + random.randrange(5000))
            case "next_id":
                self._stream_ms += random.randrange(2)
                return f"{self._stream_ms}-*"
            case "id":
                return f"{max(1, self._stream_ms - random.randrange(20))}-{random.randrange(2)}"
            case "id_bound":
                return random.choice(["", "("]) + self._word("id")
        return random.choice(WORDS[kind])
