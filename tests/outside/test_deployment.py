"""What surrounds a server in production: Debian's config file, an exporter and a proxy."""

import os
import re
import socket
import stat
import urllib.request
from contextlib import closing
from pathlib import Path

from processes import Launcher, Server, free_port, run, wait_until
from resp import OK, PATIENCE_SECONDS, Client

CONFIG = Path(__file__).parents[2] / "config"


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_debians_config_file_starts_it(launch: Launcher, tmp_path: Path) -> None:
    port, pid_file, log = free_port(), tmp_path / "pid", tmp_path / "events"
    config = Path(os.environ["DEBIAN_PACKAGES"]) / "etc/redis/redis.conf"
    places = ["--port", str(port), "--dir", tmp_path, "--pidfile", pid_file, "--logfile", log]
    run(launch.perdura, config, *places)  # It daemonizes.
    with closing(Client(port)) as client:
        try:
            wait_until(lambda: client.ask("SET", "key", "value") == OK, "the start")
            assert client.call("CONFIG", "GET", "appendonly") == [b"appendonly", b"no"]
        finally:
            os.kill(int(pid_file.read_text()), 15)
            wait_until(lambda: not pid_file.exists(), "the stop")
    assert stat.S_IMODE((tmp_path / "dump.rdb").stat().st_mode) == 0o600
    warnings = [line for line in log.read_text().splitlines() if "INFO" not in line]
    assert len(warnings) == 2
    assert "These settings have no effect" in warnings[0]
    assert "appendonly is no" in warnings[1]


def test_cli_shows_rolling_statistics(launch: Launcher, server: Server) -> None:
    server.connect().call("MSET", "a", 1, "b", 2)
    command = ["stdbuf", "-oL", "redis-cli", "-p", str(server.port), "--stat", "-i", "0.01"]
    stats = launch.process("stat", *command)
    row = r"^2 +[\d.]+[KM] +2 +0 +\d+ \(\+\d\) +2"
    wait_until(lambda: len(re.findall(row, stats.output(), re.MULTILINE)) > 2, "three rows")
    assert "ERR" not in stats.output()


def test_the_prometheus_exporter_scrapes_it(launch: Launcher, server: Server) -> None:
    client, port = server.connect(), free_port()
    client.call("SET", "key", "value", "EX", 1000)
    client.call("XADD", "events", "*", "kind", "test")
    exporter = launch.process(
        "exporter",
        "prometheus-redis-exporter",
        f"--redis.addr=redis://127.0.0.1:{server.port}",
        f"--web.listen-address=127.0.0.1:{port}",
        "--check-streams=events",
        "--export-client-list",
    )
    wait_until(lambda: is_listening(port), "the exporter")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{port}/metrics", timeout=PATIENCE_SECONDS) as page:
        metrics = page.read().decode().splitlines()
    assert set(metrics) >= {
        "redis_up 1",
        'redis_exporter_last_scrape_error{err=""} 0',
        'redis_db_keys{db="db0"} 2',
        'redis_db_keys_expiring{db="db0"} 1',
        'redis_commands_total{cmd="set"} 1',
        'redis_stream_length{db="db0",stream="events"} 1',
        "redis_aof_enabled 1",
    }
    assert not re.search(r"level=(error|warn)", exporter.output())
    assert b"errorstat" not in client.call("INFO", "errorstats")


def test_a_killed_shard_loses_no_acknowledged_write(launch: Launcher, tmp_path: Path) -> None:
    shards = [launch.server("perdura", folder=tmp_path / name) for name in "abc"]
    port, text = free_port(), (CONFIG / "twemproxy.yml").read_text()
    text = text.replace("timeout: 5000", f"timeout: {PATIENCE_SECONDS * 1000}")
    ports = {"22121": port} | {f"700{n}": shard.port for n, shard in enumerate(shards, 1)}
    config = tmp_path / "twemproxy.yml"
    config.write_text(re.sub("|".join(ports), lambda found: str(ports[found[0]]), text))
    statistics = ["--stats-addr=127.0.0.1", f"--stats-port={free_port()}"]
    files = [f"--conf-file={config}", f"--output={tmp_path / 'events'}"]
    launch.process("twemproxy", "nutcracker", *files, *statistics)
    wait_until(lambda: is_listening(port), "the proxy")

    with closing(Client(port)) as client:

        def write(numbers: range) -> list[int]:
            return [
                number for number in numbers if client.ask("SET", f"{number}:key", number) == OK
            ]

        acknowledged = write(range(300))
        shards[1].process.kill()
        meanwhile = write(range(300, 600))
        assert 0 < len(meanwhile) < 300
        shards[1].start()
        acknowledged += meanwhile + write(range(600, 900))
        assert len(acknowledged) == 600 + len(meanwhile)
        assert all(client.call("GET", f"{n}:key") == b"%d" % n for n in acknowledged)
    assert all(shard.connect().call("DBSIZE") > 0 for shard in shards)
