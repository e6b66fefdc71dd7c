"""The archive under load, in a folder and in moto's S3. `--full-size` makes the runs long."""

import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from itertools import pairwise
from pathlib import Path

import pytest

from processes import Launcher, Server, free_port, run, wait_until
from resp import PATIENCE_SECONDS, Client, is_error

KEY_ID, SECRET = "testing-key-id", "testing-secret-key"
REWRITES = ["--save", "", "--auto-aof-rewrite-min-size", "256kb"]
KEYS = 2000


@pytest.fixture
def full_size(pytestconfig: pytest.Config) -> bool:
    return pytestconfig.getoption("full_size")


def accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def put(port: int, path: str) -> None:
    request = urllib.request.Request(f"http://127.0.0.1:{port}/{path}", method="PUT")
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()


@pytest.fixture(scope="module")
def moto(tmp_path_factory: pytest.TempPathFactory) -> Iterator[int]:
    """The port of a store that has the bucket `bucket`."""
    port = free_port()
    with ExitStack() as cleanup:
        launch = Launcher(cleanup, Path(), tmp_path_factory.mktemp("moto"))
        launch.process(
            "moto", sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)
        )
        wait_until(lambda: accepts(port), "moto")
        put(port, "bucket")
        yield port


class Relay:
    """The way to the store. While it is down it takes requests, and drops them."""

    def __init__(self, store_port: int) -> None:
        self.is_down = False
        self._store_port = store_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets: list[socket.socket] = []
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def resume(self) -> None:
        # In the other order, a request could be dropped on a connection that then stays open.
        self.is_down = False
        self._hang_up()

    def close(self) -> None:
        self._sockets.append(self._listener)
        self._hang_up()

    def _hang_up(self) -> None:
        while self._sockets:
            with closing(self._sockets.pop()) as end, suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(("127.0.0.1", self._store_port))
                self._sockets += [near, far]
                for ends in (near, far), (far, near):
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source: socket.socket, sink: socket.socket) -> None:
        with source, suppress(OSError):
            while data := source.recv(1 << 16):
                if not self.is_down:
                    sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)


@pytest.fixture
def relay(moto: int, monkeypatch: pytest.MonkeyPatch) -> Iterator[Relay]:
    """Without static credentials, a client of S3 would ask the cloud's metadata address."""
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    with closing(Relay(moto)) as relay:
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY_ID)
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{relay.port}")
        yield relay


@pytest.fixture
def bucket(relay: Relay) -> str:
    return f"s3://bucket/tests/{relay.port}-{time.monotonic_ns()}"


@pytest.fixture(params=["folder", "s3"])
def url(request: pytest.FixtureRequest, tmp_path: Path) -> str:
    is_folder = request.param == "folder"
    return f"file://{tmp_path}/archive" if is_folder else request.getfixturevalue("bucket")


def info(client: Client) -> dict[str, str]:
    return dict(re.findall(r"(\w+):(.*)\r", client.call("INFO").decode()))


def wait_until_archived(client: Client) -> None:
    wait_until(lambda: info(client)["archive_lag_commits"] == "0", "the archive")


def wait_until_beyond(client: Client, earlier: dict[str, str]) -> None:
    """Waits until the archive has a commit that was made after that INFO, and knows its lag."""

    def is_beyond(fields: dict[str, str]) -> bool:
        is_later = int(fields["archive_last_commit"]) > int(earlier["aof_last_commit"])
        return is_later and fields["archive_lag_seconds"] != "-1"

    wait_until(lambda: is_beyond(info(client)), "a later commit")


def value(number: int) -> bytes:
    return b"%d " % number + b"x" * 1000


class Load:
    """Numbered writes over a fixed set of keys, until it is closed or the server is killed."""

    def __init__(self, server: Server) -> None:
        self._client = server.connect()
        self.first = self.last = int(self._client.call("INCRBY", "count", 0))
        self.acknowledged: list[float] = []
        self._is_over = False
        self._thread = threading.Thread(target=self._write)
        self._thread.start()

    def _write(self) -> None:
        script = "redis.call('SET', KEYS[1], ARGV[1]) return redis.call('INCR', KEYS[2])"
        with suppress(ConnectionError):
            while not self._is_over:
                number = self.last + 1
                reply = self._client.ask("EVAL", script, 2, number % KEYS, "count", value(number))
                assert not is_error(reply), reply
                self.acknowledged.append(time.monotonic())
                self.last = reply

    def last_before(self, moment: float) -> int:
        return self.first + sum(when < moment for when in self.acknowledged)

    def close(self) -> None:
        self._is_over = True
        self._thread.join()


def assert_is_prefix(client: Client) -> int:
    """Returns how many writes the data is the outcome of."""
    count = int(client.call("GET", "count"))
    numbers = range(max(1, count - KEYS + 1), count + 1)
    assert client.call("MGET", *(n % KEYS for n in numbers)) == [value(n) for n in numbers]
    return count


def run_for(client: Client, seconds: float, rewrites: int) -> Iterator[dict[str, str]]:
    """Yields INFO until that much time has passed, and there have been that many rewrites."""
    started, first = time.monotonic(), int(info(client)["aof_rewrites"])
    while True:
        yield (fields := info(client))
        elapsed = time.monotonic() - started
        if elapsed >= seconds and int(fields["aof_rewrites"]) >= first + rewrites:
            return
        assert elapsed < seconds + PATIENCE_SECONDS
        time.sleep(0.05)


def test_a_lost_machine_comes_back_three_times_over(
    launch: Launcher, url: str, full_size: bool
) -> None:
    interval = [] if full_size else ["--archive-interval", "50"]
    server = launch.server("perdura", "--archive-url", url, *REWRITES, *interval)
    for line in "123":
        client = server.connect()
        with closing(Load(server)) as load:
            early = info(client)
            list(run_for(client, 20 if full_size else 0, rewrites=1))
            wait_until_beyond(client, early)
            asked, fields = time.monotonic(), info(client)
            server.process.kill()
        assert (fields["archive_line"], fields["archive_gaps"]) == (line, "0")
        shutil.rmtree(server.folder)
        run(launch.perdura, "restore", url, "--dir", server.folder)
        server.start()
        count = assert_is_prefix(server.connect())
        assert count >= load.last_before(asked - float(fields["archive_lag_seconds"]))
        lost = load.acknowledged[count - load.first :]
        age = load.acknowledged[-1] - lost[0] if lost else 0
        print(f"{load.last} writes, {fields['aof_rewrites']} rewrites, lost the last {age:.2f} s")
        assert not full_size or age < 3
    assert "Every object is intact" in run(launch.perdura, "check", url)


def test_a_store_that_is_down_holds_up_nothing(
    launch: Launcher, relay: Relay, bucket: str, full_size: bool
) -> None:
    flags = ["--archive-url", bucket, "--loglevel", "debug", *REWRITES]
    server = launch.server("perdura", *flags, *([] if full_size else ["--archive-interval", "50"]))
    client = server.connect()
    wait_until_archived(client)
    with closing(Load(server)) as load:
        list(run_for(client, 20 if full_size else 0, rewrites=1))
        relay.is_down, went_down = True, time.monotonic()
        samples = list(run_for(client, 60 if full_size else 0, rewrites=2))
        came_back = time.monotonic()
        relay.resume()
        wait_until_beyond(client, samples[-1])
        print(f"caught up in {time.monotonic() - came_back:.1f} s")
    assert int(samples[-1]["archive_lag_commits"]) > 0

    def longest_wait(start: float, end: float) -> float:
        times = [when for when in load.acknowledged if start <= when <= end]
        return max(later - earlier for earlier, later in pairwise(times))

    if full_size:
        third = len(samples) // 3
        early, late = (
            max(int(it["used_memory_rss"]) for it in part)
            for part in (samples[:third], samples[-third:])
        )
        waits = longest_wait(0, went_down), longest_wait(went_down, came_back)
        print(f"RSS {early} then {late}, longest wait {waits[0]:.3f} s then {waits[1]:.3f} s")
        print(
            f"{load.last_before(came_back) - load.last_before(went_down)} writes while it was down"
        )
        assert float(samples[-1]["archive_lag_seconds"]) > 59
        assert late < early + (8 << 20)
        assert waits[1] < max(2 * waits[0], 0.5)
        assert "does not answer" in samples[-1]["archive_last_error"]

    wait_until_archived(client)
    fields = info(client)
    assert (fields["archive_line"], fields["archive_gaps"]) == ("1", "0")
    told = server.process.output() + str(fields) + str(client.call("CONFIG", "GET", "*"))
    assert not any(secret in told for secret in (KEY_ID, SECRET, f"127.0.0.1:{relay.port}"))
    server.process.kill()
    shutil.rmtree(server.folder)
    restored = launch.server("perdura", *flags, "--archive-restore", "yes")
    assert assert_is_prefix(restored.connect()) == load.last


def test_a_conditional_write_fences_the_server_that_is_replaced(
    launch: Launcher, url: str, tmp_path: Path
) -> None:
    flags = ["--archive-url", url, "--archive-interval", "10"]
    old = launch.server("perdura", *flags)
    client = old.connect()
    # Enough pieces for a merge, which deletes them.
    for _ in range(41):
        client.call("INCR", "n")
        wait_until_archived(client)
    wait_until(lambda: "and 10 pieces" in run(launch.perdura, "inspect", url), "a merge")
    run(launch.perdura, "restore", url, "--dir", tmp_path / "new")
    new = launch.server("perdura", *flags, folder=tmp_path / "new").connect()
    assert new.call("INCR", "n") == 42
    wait_until_archived(new)

    client.call("SET", "n", "stale")
    old.process.wait_for_output("another server has taken it over")
    wait_until(lambda: info(client)["archive_status"] == "fenced", "INFO to say so")
    assert '"value":"42"' in run(launch.perdura, "inspect", url, "--export")
    assert "ignores conditional writes" not in old.process.output()


def test_a_listing_of_many_pages_is_read_to_its_end(
    launch: Launcher, relay: Relay, moto: int, full_size: bool
) -> None:
    """S3 lists 1,000 names at a time. These come before the archive's, at the root of a bucket."""
    bucket = f"pages-{relay.port}"
    for name in ["", *(f"/a{number}" for number in range(1100 if full_size else 1))]:
        put(moto, bucket + name)
    server = launch.server("perdura", "--archive-url", f"s3://{bucket}")
    server.connect().call("SET", "k", os.urandom(9 << 20).hex() if full_size else "v")
    server.process.terminate()
    assert "to commit 1 of" in run(launch.perdura, "check", f"s3://{bucket}")


def test_a_wrong_bucket_or_variable_is_told_plainly(launch: Launcher, relay: Relay) -> None:
    endpoint = f"127.0.0.1:{relay.port}"
    for variables, expected in [
        ({}, "404 Not Found (NoSuchBucket)"),
        ({"AWS_ENDPOINT_URL": f"http://127.0.0.1:{free_port()}"}, "Connection refused"),
        ({"AWS_ENDPOINT_URL": endpoint}, "AWS_ENDPOINT_URL is not"),
        ({"AWS_ENDPOINT_URL": f"http://{KEY_ID}:{SECRET}@{endpoint}"}, "AWS_ENDPOINT_URL is not"),
        ({"AWS_ACCESS_KEY_ID": f"{KEY_ID}\n"}, "AWS_ACCESS_KEY_ID has a line break"),
    ]:
        command = [launch.perdura, "check", "s3://no-such-bucket"]
        result = subprocess.run(
            command,
            env=os.environ | variables,
            capture_output=True,
            text=True,
            timeout=PATIENCE_SECONDS,
        )
        assert (result.returncode, expected in result.stderr) == (5, True), result.stderr
        assert not any(secret in result.stderr for secret in (KEY_ID, SECRET, "127.0.0.1"))
