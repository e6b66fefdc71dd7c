"""What it means for two servers to give the same reply, or to hold the same data."""

from typing import Any

from resp import Client, Tagged

DATABASES = (0, 1)
Data = dict[tuple[int, bytes], list[object]]

LIMITS = {
    "usual": [],
    "tiny": [
        *("--hash-max-listpack-entries", "3", "--hash-max-listpack-value", "8"),
        *("--zset-max-listpack-entries", "3", "--zset-max-listpack-value", "8"),
        *("--list-max-listpack-size", "2", "--list-compress-depth", "1"),
        *("--set-max-intset-entries", "3", "--stream-node-max-entries", "3"),
        *("--hll-sparse-max-bytes", "60"),
    ],
}

UNORDERED = {
    *(b"KEYS", b"HKEYS", b"HVALS", b"HRANDFIELD", b"ZRANDMEMBER"),
    *(b"SMEMBERS", b"SINTER", b"SUNION", b"SDIFF", b"SPOP", b"SRANDMEMBER"),
}

# Fields of XINFO. The radix tree is Redis's own business, and 7.0 miscounts the other two. Files
# must still carry `entries-read` over as it is.
# Those of idempotent producers are newer than 7.0.
IGNORED_IN_FILES = {
    *(b"radix-tree-keys", b"radix-tree-nodes", b"lag", b"idmp-duration", b"idmp-maxsize"),
    *(b"pids-tracked", b"iids-tracked", b"iids-added", b"iids-duplicates"),
}
IGNORED_IN_REPLIES = IGNORED_IN_FILES | {b"entries-read"}


def pairs(items: list[Any]) -> list[tuple[Any, Any]]:
    return list(zip(items[::2], items[1::2], strict=True))


def comparable(
    command: list[bytes], reply: object, ignored: set[bytes] = IGNORED_IN_REPLIES
) -> object:
    """The reply, less what two correct servers may disagree on."""
    if isinstance(reply, Tagged) and isinstance(reply.content, list):
        return Tagged(reply.marker, comparable(command, reply.content, ignored))
    if not isinstance(reply, list):
        return reply
    match command:
        case [name, *_] if name in UNORDERED:
            return sorted(reply)
        case [b"HGETALL", _]:
            return sorted(pairs(reply))
        case [b"SSCAN", *_]:
            return [reply[0], sorted(reply[1])]
        case [b"HSCAN" | b"ZSCAN", *_]:
            return [reply[0], sorted(pairs(reply[1]))]
        case [b"XPENDING", _, _, _, *_]:
            return [(entry, owner, deliveries) for entry, owner, _idle_ms, deliveries in reply]
        case [b"XINFO", b"GROUPS", key]:
            return [comparable([b"XINFO", b"STREAM", key], group, ignored) for group in reply]
        case [b"XINFO", b"STREAM", _]:
            return [pair for pair in pairs(reply) if pair[0] not in ignored]
        case [b"XINFO", b"CONSUMERS", *_]:
            return [consumer[:4] for consumer in reply]  # The rest is times.
        case [b"GEOPOS", *_]:
            return [position(point) if isinstance(point, list) else point for point in reply]
    return reply


def position(point: list[bytes | Tagged]) -> list[tuple[type, float]]:
    """Redis 7.0 prints 17 decimals, and later versions the fewest digits."""
    return [(type(x), round(float(x.content if isinstance(x, Tagged) else x), 12)) for x in point]


def read_key(client: Client, key: bytes, ignored: set[bytes]) -> list[object]:
    """A key's type, deadline and contents, through a RESP2 connection."""
    kind = client.call("TYPE", key).content
    commands = {
        b"string": [[b"GET", key]],
        b"list": [[b"LRANGE", key, b"0", b"-1"]],
        b"hash": [[b"HGETALL", key]],
        b"set": [[b"SMEMBERS", key]],
        b"zset": [[b"ZRANGE", key, b"0", b"-1", b"WITHSCORES"]],
        b"stream": [[b"XRANGE", key, b"-", b"+"], [b"XINFO", b"STREAM", key]],
    }[kind]
    if kind == b"stream":
        commands.append([b"XINFO", b"GROUPS", key])
        for _, group, *_ in client.call("XINFO", "GROUPS", key):
            commands.append([b"XINFO", b"CONSUMERS", key, group])
            commands.append([b"XPENDING", key, group, b"-", b"+", b"9999"])
    contents = [comparable(command, client.call(*command), ignored) for command in commands]
    return [kind, client.call("PEXPIRETIME", key), *contents]


def read_data(client: Client, ignored: set[bytes] = IGNORED_IN_FILES) -> Data:
    data: Data = {}
    for database in DATABASES:
        client.call("SELECT", database)
        for key in client.call("KEYS", "*"):
            data[database, key] = read_key(client, key, ignored)
    return data
