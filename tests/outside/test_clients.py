"""Client libraries and Redis's own tools work with their default settings."""

import re
from pathlib import Path

import pytest
import redis

from processes import Server, run
from resp import PATIENCE_SECONDS, encode

KEY_COUNT = 2000


def run_tool(tool: str, server: Server, *arguments: str, stdin: bytes = b"") -> str:
    output = run(tool, "-h", "127.0.0.1", "-p", str(server.port), *arguments, stdin=stdin)
    assert not re.search(r"\bERR\b|error(?!s: 0)|warning|failed", output, re.IGNORECASE), output
    return output


@pytest.fixture
def filled(server: Server) -> Server:
    commands = [encode("SET", f"key:{number}", "x" * number) for number in range(KEY_COUNT)]
    report = run_tool("redis-cli", server, "--pipe", stdin=b"".join(commands))
    assert f"errors: 0, replies: {KEY_COUNT}" in report
    return server


def test_redis_py(server: Server) -> None:
    with redis.Redis("127.0.0.1", server.port, socket_timeout=PATIENCE_SECONDS) as client:
        pipeline = client.pipeline().set("count", 1).incr("count").zadd("ranks", {"ann": 1.5})
        assert pipeline.execute() == [True, 2, 1]
        assert client.zscore("ranks", "ann") == 1.5
        assert sorted(client.scan_iter()) == [b"count", b"ranks"]
        assert client.info()["db0"]["keys"] == 2
        with client.lock("lock"):
            assert not client.lock("lock").acquire(blocking=False)
        assert not client.exists("lock")

        with client.pubsub() as subscriber:
            subscriber.subscribe("news")
            messages = subscriber.listen()
            assert next(messages)["type"] == "subscribe"
            assert client.publish("news", "hello") == 1
            assert next(messages)["data"] == b"hello"


def test_ioredis(server: Server) -> None:
    script = Path(__file__).parent / "node" / "ioredis-defaults.js"
    assert run("node", script, str(server.port)) == "done\n"


def test_cli_scans_every_key(filled: Server) -> None:
    keys = run_tool("redis-cli", filled, "--scan").split()
    assert set(keys) == {f"key:{number}" for number in range(KEY_COUNT)}


@pytest.mark.parametrize("flag", ["--bigkeys", "--memkeys"])
def test_cli_finds_the_biggest_key(filled: Server, flag: str) -> None:
    filled.connect().call("SET", "giant", "x" * 100_000)
    assert re.search(r"Biggest string found \W+giant", run_tool("redis-cli", filled, flag))


def test_cli_speaks_resp3(server: Server) -> None:
    server.connect().call("HSET", "hash", "field", "value")
    output = run_tool("redis-cli", server, "-3", "--no-raw", "HGETALL", "hash")
    assert output == '1# "field" => "value"\n'


def test_cli_shows_the_syntax_in_its_help(server: Server) -> None:
    output = run_tool("redis-cli", server, stdin=b"help zadd\nhelp dbsize\n")
    assert "key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]" in output
    assert "(null)" not in output


def test_benchmark_runs_its_default_tests(server: Server) -> None:
    report = run_tool("redis-benchmark", server, "-n", "200", "--csv")
    assert '"MSET (10 keys)"' in report
    assert server.connect().call("GET", "counter:__rand_int__") == b"200"
