"""Data moves between Perdura and Redis in both directions, as files and as DUMP payloads."""

import shutil
from random import Random

import pytest

from comparison import DATABASES, LIMITS, Data, read_data
from generator import TYPES, Generator
from processes import Launcher, Server, run, wait_until
from resp import Client

both_ways = pytest.mark.parametrize(
    ("writer", "reader"), [("perdura", "redis"), ("redis", "perdura")]
)
all_limits = pytest.mark.parametrize("limits", LIMITS)

FORMS = {
    "snapshot": ["--appendonly", "no", "--save", "3600 1"],
    "log with preamble": ["--appendonly", "yes", "--save", "", "--aof-use-rdb-preamble", "yes"],
    "log without preamble": ["--appendonly", "yes", "--save", "", "--aof-use-rdb-preamble", "no"],
}


def write_big_values(client: Client) -> None:
    """One value of each type that is past the usual limits, whatever the random commands leave."""
    items = [f"item {number}" for number in range(1500)]
    numbered = [word for pair in enumerate(items) for word in pair]
    client.call("SET", "big:string", Random(0).randbytes(100_000) + bytes(100_000))
    client.call("RPUSH", "big:list", *items, "wide" * 5000)
    client.call("HSET", "big:hash", *numbered)
    client.call("SADD", "big:set", *items)
    client.call("SADD", "big:integers", *range(-200, 200))
    client.call("ZADD", "big:zset", *numbered)
    client.call("PFADD", "big:counter", *items, *range(5000))
    for number in range(1, 250):
        client.call("XADD", "big:stream", number, "field", number)
    client.call("XGROUP", "CREATE", "big:stream", "group", 0)
    client.call("XREADGROUP", "GROUP", "group", "ann", "COUNT", 120, "STREAMS", "big:stream", ">")
    client.call("PEXPIREAT", "big:hash", 2**42)


def write_randomly(client: Client, generator: Generator) -> None:
    for command in generator.commands(1500):
        client.ask(*command)


def rewrite_log(client: Client) -> None:
    def reports(*lines: bytes) -> bool:
        return set(lines) <= set(client.call("INFO", "persistence").split())

    client.call("BGREWRITEAOF")
    wait_until(
        lambda: reports(b"aof_rewrite_in_progress:0", b"aof_rewrite_scheduled:0"), "the rewrite"
    )
    assert reports(b"aof_last_bgrewrite_status:ok")


@both_ways
@all_limits
@pytest.mark.parametrize("form", FORMS)
def test_folder_moves(launch: Launcher, writer: str, reader: str, limits: str, form: str) -> None:
    flags = FORMS[form] + LIMITS[limits]

    def stop(name: str, server: Server) -> Data:
        """Stops a server, and returns the data that its folder must give."""
        data = read_data(server.connect())
        server.process.terminate()
        if name == "perdura":
            return data
        # Redis's log drops some of a consumer group's counters, so ask what Redis itself gets back.
        copy = shutil.copytree(server.folder, server.folder.with_name("copy"))
        return read_data(launch.server(name, *flags, folder=copy).connect())

    source = launch.server(writer, *flags)
    client = source.connect()
    generator = Generator(f"{form} {limits}")
    write_big_values(client)
    write_randomly(client, generator)
    if form != "snapshot":
        rewrite_log(client)
    write_randomly(client, generator)
    data = stop(writer, source)
    assert {kind.decode() for kind, *_ in data.values()} == set(TYPES)

    if form == "snapshot":
        assert "RDB looks OK" in run("redis-check-rdb", source.folder / "dump.rdb")
    else:
        log = source.folder / "appendonlydir"
        [base] = log.glob("*.base.*")
        assert base.read_bytes().startswith(b"REDIS") == (form == "log with preamble")
        report = run("redis-check-aof", log / "appendonly.aof.manifest")
        assert "All AOF files and manifest are valid" in report

    target = launch.server(reader, *flags, folder=source.folder)
    assert read_data(target.connect()) == data

    # The way back, with files that both have written to.
    write_randomly(target.connect(), generator)
    data = stop(reader, target)
    source.start()
    assert read_data(source.connect()) == data


@both_ways
@all_limits
def test_dumped_values_are_restored(
    launch: Launcher, writer: str, reader: str, limits: str
) -> None:
    source = launch.server(writer, *LIMITS[limits]).connect()
    target = launch.server(reader, *LIMITS[limits]).connect()
    write_big_values(source)
    write_randomly(source, Generator(limits))

    for database in DATABASES:
        source.call("SELECT", database)
        target.call("SELECT", database)
        for key in source.call("KEYS", "*"):
            deadline_ms = max(0, source.call("PEXPIRETIME", key))
            target.call("RESTORE", key, deadline_ms, source.call("DUMP", key), "ABSTTL")

    assert read_data(target) == read_data(source)


def test_padded_log_moves_after_kills(launch: Launcher) -> None:
    flags = ["--appendonly", "yes", "--appendfsync", "always", "--save", ""]
    server = launch.server("perdura", *flags)
    folder = server.folder
    for turn, reader in enumerate(["redis", "perdura", "redis", "perdura"]):
        client = server.connect()
        for length in range(300):
            client.call("SET", f"{turn}:{length}", "v" * length)
        data = read_data(client)
        server.process.kill()
        server.process.wait()
        server = launch.server(reader, *flags, folder=folder)
        assert read_data(server.connect()) == data
