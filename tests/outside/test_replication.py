"""Replication with Redis at the other end, and a failover under its Sentinel."""

import shutil
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import pytest
import redis

from processes import Launcher, Server, free_port, run, wait_until
from resp import PATIENCE_SECONDS, Client

CONFIG = Path(__file__).parents[2] / "config"
FLAGS = ["--enable-debug-command", "yes", "--repl-diskless-sync-delay", "0", "--save", ""]
LIBRARY = "#!lua name=shop\nredis.register_function('one', function() return 1 end)"


def connect(server: Server) -> redis.Redis:
    return redis.Redis("127.0.0.1", server.port, socket_timeout=PATIENCE_SECONDS, protocol=2)


def write_some(client: redis.Redis, tag: str) -> None:
    for line in [
        "SET {0}:string v EX 9999",
        "INCRBYFLOAT {0}:float 0.1",
        "RPUSH {0}:list c a b",
        "SORT {0}:list ALPHA STORE {0}:sorted",
        "SADD {0}:set a b c",
        "SPOP {0}:set",
        "ZADD {0}:zset 1.5 a",
        "XADD {0}:stream * a b",
        "XGROUP CREATE {0}:stream g 0",
        "XREADGROUP GROUP g c STREAMS {0}:stream >",
        "PFADD {0}:visits a",
        "PFCOUNT {0}:visits",
        "MOVE {0}:zset 3",
        "PUBLISH news hello",
    ]:
        client.execute_command(*line.format(tag).split())
    client.eval("redis.call('HSET', KEYS[1], 'a', 1) redis.call('DEL', 'x')", 1, f"{tag}:hash")


def digest(client: redis.Redis) -> bytes:
    return client.execute_command("DEBUG", "DIGEST")


@pytest.mark.parametrize(
    ("old", "new", "flags"),
    [
        ("redis", "perdura", []),
        ("redis", "perdura", ["--repl-diskless-sync", "no"]),
        ("perdura", "redis", []),
    ],
)
def test_a_move_with_no_downtime_and_the_way_back(
    launch: Launcher, old: str, new: str, flags: list[str]
) -> None:
    first, second = launch.server(old, *FLAGS, *flags), launch.server(new, *FLAGS)
    with connect(first) as source, connect(second) as target:
        write_some(source, "before")
        source.function_load(LIBRARY)
        target.replicaof("127.0.0.1", first.port)
        wait_until(lambda: source.wait(1, 100) == 1, "the first sync")
        write_some(source, "after")
        assert source.wait(1, 0) == 1
        assert digest(target) == digest(source)
        assert target.function_list() == source.function_list()

        source.execute_command("FAILOVER")
        wait_until(lambda: source.info().get("master_link_status") == "up", "the failover")
        write_some(target, "later")
        assert target.wait(1, 0) == 1
        assert digest(source) == digest(target)
        assert (source.info()["sync_full"], target.info()["sync_full"]) == (1, 0)


def test_redis_opens_the_log_of_a_replica_and_of_a_primary(
    launch: Launcher, tmp_path: Path
) -> None:
    primary = launch.server("perdura", *FLAGS, "--synchronous-replication", "yes")
    follow = ["--replicaof", "127.0.0.1", str(primary.port), "--synchronous-replication", "yes"]
    replica = launch.server("perdura", *FLAGS, *follow, folder=tmp_path / "replica")
    with connect(primary) as client, connect(replica) as other:
        wait_until(lambda: other.info()["is_member"], "the replica to join")
        client.execute_command("SELECT", 5)
        write_some(client, "first")
        other.bgrewriteaof()
        write_some(client, "second")
        assert client.wait(1, 0) == 1
        expected = digest(client)
    for server in (replica, primary):
        server.process.terminate()
        stock = launch.server("redis", *FLAGS, "--appendonly", "yes", folder=server.folder)
        with connect(stock) as client:
            assert digest(client) == expected


def test_cli_follows_the_stream_and_fetches_functions(
    launch: Launcher, server: Server, tmp_path: Path
) -> None:
    with connect(server) as client:
        client.function_load(LIBRARY)
        client.set("key", "value")
        cli = ["redis-cli", "-h", "127.0.0.1", "-p", str(server.port)]
        run(*cli, "--functions-rdb", tmp_path / "functions.rdb")
        assert "0 keys read" in run("redis-check-rdb", tmp_path / "functions.rdb")
        assert b"name=shop" in (tmp_path / "functions.rdb").read_bytes()
        follower = launch.process("cli", "stdbuf", "-oL", *cli, "--replica")
        follower.wait_for_output("SYNC done")
        client.set("later", 1)
        follower.wait_for_output('"SET","later","1"')


def test_sentinel_fails_over_and_no_acknowledged_write_is_lost(
    launch: Launcher, tmp_path: Path
) -> None:
    def start(name: str, file: str, port: int) -> Server:
        path = tmp_path / f"{name}.conf"
        path.write_text((CONFIG / file).read_text().replace("127.0.0.1 6379", f"127.0.0.1 {port}"))
        return launch.server("perdura", str(path), folder=tmp_path / name)

    primary = start("first", "primary.conf", 0)
    standbys = [start(name, "standby.conf", primary.port) for name in ("second", "third")]
    for standby in standbys:
        with connect(standby) as client:
            wait_until(lambda: client.info()["is_member"], "the standby to join")

    port, file = free_port(), Path(shutil.copy(CONFIG / "sentinel.conf", tmp_path))
    text = file.read_text().replace("26379", str(port)).replace("6379 2", f"{primary.port} 1")
    # Sentinel is quick only while the primary is dead, or a stall would cause a failover too.
    patient_ms, quick_ms = PATIENCE_SECONDS * 1000, 2000
    text = text.replace("main 5000", f"main {patient_ms}")
    file.write_text(text + f"bind 127.0.0.1\ndir {tmp_path}\n")
    watcher = launch.process("sentinel", "redis-server", file, "--sentinel")
    wait_until(lambda: watcher.output().count("+slave slave") == 2, "Sentinel to find the standbys")

    script = Path(__file__).parent / "node" / "ioredis-sentinel.js"
    writer = launch.process("writer", "node", script, str(port))
    sentinel = redis.Sentinel([("127.0.0.1", port)], sentinel_kwargs={"protocol": 2})
    client, acknowledged = sentinel.master_for("main", socket_timeout=PATIENCE_SECONDS), []

    def write_until(condition: Callable[[], bool], what: str) -> None:
        def write() -> bool:
            with suppress(redis.RedisError):
                client.sadd("python", len(acknowledged))
                acknowledged.append(len(acknowledged))
            return condition()

        wait_until(write, what)

    def write_more() -> None:
        count, other_count = len(acknowledged) + 20, len(writer.output().split()) + 20
        write_until(
            lambda: len(acknowledged) >= count and len(writer.output().split()) >= other_count,
            "writes to be acknowledged",
        )

    write_more()
    primary.process.kill()
    with closing(Client(port)) as operator:
        operator.call("SENTINEL", "SET", "main", "down-after-milliseconds", quick_ms)
        write_until(lambda: "+switch-master" in watcher.output(), "the failover")
        operator.call("SENTINEL", "SET", "main", "down-after-milliseconds", patient_ms)
    write_more()
    writer.close_input()
    assert writer.wait() == 0
    assert set(acknowledged) <= set(map(int, client.smembers("python")))
    assert set(map(int, writer.output().split())) <= set(map(int, client.smembers("node")))
