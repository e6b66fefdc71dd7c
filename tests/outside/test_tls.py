"""TLS, with OpenSSL on the other side."""

import shlex
import shutil
import socket
import ssl
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest

from processes import Launcher, Server, free_port, run, wait_until
from resp import PATIENCE_SECONDS, encode, is_error


@pytest.fixture(scope="module")
def keys(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """An authority, three certificates that it has signed, and a stranger's."""
    folder = tmp_path_factory.mktemp("keys")
    signed = ["-CA", folder / "ca.crt", "-CAkey", folder / "ca.key"]
    names = "subjectAltName=IP:127.0.0.1,URI:spiffe://shop/none,URI:spiffe://shop/app"
    leaf = ["-addext", "basicConstraints=CA:FALSE", "-addext", names]
    kinds = dict.fromkeys(["server", "renewed", "client"], signed + leaf)
    for name, options in ({"ca": []} | kinds | {"stranger": leaf}).items():
        files = ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.crt"]
        request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"]
        run(*request, "-subj", f"/CN={name}", *files, *options)
    return folder


def start(launch: Launcher, keys: Path, *flags: str) -> tuple[Server, int]:
    port = free_port()
    files = [
        f"--tls-{kind}-file {keys}/server.{end}" for kind, end in [("cert", "crt"), ("key", "key")]
    ]
    tls = f"--tls-port {port} --tls-ca-cert-file {keys}/ca.crt {' '.join(files)}"
    return launch.server("perdura", *tls.split(), *flags), port


def connect(port: int, keys: Path, identity: str | None = "client") -> ssl.SSLSocket:
    context = ssl.create_default_context(cafile=keys / "ca.crt")
    if identity:
        context.load_cert_chain(keys / f"{identity}.crt", keys / f"{identity}.key")
    plain = socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS)
    return context.wrap_socket(plain, server_hostname="127.0.0.1")


def is_served(port: int, keys: Path, identity: str | None) -> bool:
    try:
        with connect(port, keys, identity) as stream:
            stream.sendall(b"PING\r\n")
            return stream.recv(100) == b"+PONG\r\n"
    except (ssl.SSLError, ConnectionError):
        return False


def test_cli_runs_commands_and_takes_a_backup(launch: Launcher, keys: Path, tmp_path: Path) -> None:
    _, port = start(launch, keys)
    files = [
        "--cacert",
        keys / "ca.crt",
        "--cert",
        keys / "client.crt",
        "--key",
        keys / "client.key",
    ]
    cli = ["redis-cli", "-p", str(port), "--tls", *files]
    assert run(*cli, "SETRANGE", "key", "999999", "x") == "1000000\n"
    run(*cli, "--rdb", tmp_path / "backup.rdb")
    assert "1 keys read" in run("redis-check-rdb", tmp_path / "backup.rdb")


@pytest.mark.parametrize("version", ["TLSv1.2", "TLSv1.3"])
def test_replies_larger_than_the_socket_arrive_whole(
    launch: Launcher, keys: Path, version: str
) -> None:
    _, port = start(launch, keys, "--tls-protocols", version)
    value = bytes(range(256)) * 4096
    with connect(port, keys) as stream, stream.makefile("rb") as replies:
        assert stream.version() == version
        stream.sendall(encode("SET", "key", value) + encode("GET", "key") * 16 + encode("QUIT"))
        bulk = b"$%d\r\n%s\r\n" % (len(value), value)
        assert replies.read() == b"+OK\r\n" + bulk * 16 + b"+OK\r\n"


@pytest.mark.parametrize(
    ("policy", "served"),
    [("yes", ["client"]), ("optional", ["client", None]), ("no", ["client", None, "stranger"])],
)
def test_client_certificates(launch: Launcher, keys: Path, policy: str, served: list) -> None:
    _, port = start(launch, keys, "--tls-auth-clients", policy)
    assert [who for who in ["client", None, "stranger"] if is_served(port, keys, who)] == served


def test_a_certificate_names_its_user(launch: Launcher, keys: Path) -> None:
    server, port = start(launch, keys, "--tls-auth-clients", "optional")
    admin = server.connect()
    for user, state in [("client", "on"), ("renewed", "off"), ("spiffe://shop/app", "on")]:
        admin.call("ACL", "SETUSER", user, state, ">unused", "+acl|whoami")
    admin.call("CONFIG", "SET", "requirepass", "unused")

    def user_of(identity: str | None) -> bytes:
        with connect(port, keys, identity) as stream:
            stream.sendall(encode("ACL", "WHOAMI"))
            return stream.recv(100).splitlines()[-1]

    refused = b"-NOAUTH Authentication required."
    assert user_of("client") == refused
    admin.call("CONFIG", "SET", "tls-auth-clients-user", "CN")
    assert [user_of(who) for who in ["client", "renewed", None]] == [b"client", refused, refused]
    [entry] = admin.call("ACL", "LOG")
    assert b"tls-cert" in entry
    assert b"renewed" in entry
    admin.call("CONFIG", "SET", "tls-auth-clients-user", "URI")
    assert user_of("client") == b"spiffe://shop/app"


@pytest.mark.parametrize("cipher", ["aes256", "des3"])
def test_an_encrypted_key(launch: Launcher, keys: Path, tmp_path: Path, cipher: str) -> None:
    source, key = ["-in", keys / "server.key", "-passout", "pass:open"], tmp_path / "key.pem"
    run("openssl", "pkcs8", "-topk8", "-v2", cipher, *source, "-out", key)
    key.write_text((keys / "server.crt").read_text() + key.read_text())
    server, port = start(launch, keys, "--tls-key-file", str(key), "--tls-key-file-pass", "open")
    assert is_served(port, keys, "client")
    client = server.connect()
    for passphrase, problem in [("wrong", "does not decrypt it"), ("", "is not set")]:
        assert problem in str(client.ask("CONFIG", "SET", "tls-key-file-pass", passphrase))
    run("openssl", "rsa", "-traditional", f"-{cipher}", *source, "-out", key)
    assert "pkcs8 -topk8" in str(client.ask("CONFIG", "SET", "tls-key-file", str(key)))


def test_tls_is_turned_on_and_takes_the_plain_port(launch: Launcher, keys: Path) -> None:
    server, port = start(launch, keys, "--tls-port", "0")
    client = server.connect()
    client.call("CONFIG", "SET", "tls-port", port)
    assert is_served(port, keys, "client")
    assert is_error(client.ask("CONFIG", "SET", "tls-port", server.port, "tls-auth-clients", "no"))
    assert is_served(port, keys, "client")
    assert not is_served(port, keys, None)
    client.call("CONFIG", "SET", "port", 0, "tls-port", server.port)
    assert is_served(server.port, keys, "client")


def test_a_folder_of_authorities_and_chosen_suites(
    launch: Launcher, keys: Path, tmp_path: Path
) -> None:
    shutil.copy(keys / "ca.crt", tmp_path)
    run("openssl", "rehash", tmp_path)
    flags = ["--tls-ca-cert-file", "", "--tls-ca-cert-dir", str(tmp_path)]
    _, port = start(launch, keys, *flags, "--tls-ciphersuites", "TLS_CHACHA20_POLY1305_SHA256")
    assert is_served(port, keys, "client")
    with connect(port, keys) as stream:
        assert stream.cipher()[0] == "TLS_CHACHA20_POLY1305_SHA256"


def test_plain_text_is_not_served_and_harms_nobody(launch: Launcher, keys: Path) -> None:
    _, port = start(launch, keys)
    with socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS) as stream:
        stream.sendall(b"PING\r\n")
        assert b"PONG" not in stream.recv(100)
    assert is_served(port, keys, "client")


def test_each_reason_for_a_refusal_is_logged_once(launch: Launcher, keys: Path) -> None:
    server, port = start(launch, keys, "--loglevel", "debug")

    def wait_for_failures(count: int) -> list[str]:
        """A client hears of a refusal before it is logged."""
        wait_until(lambda: server.process.output().count("TLS handshake") == count, "the log")
        return [line for line in server.process.output().splitlines() if "TLS handshake" in line]

    socket.create_connection(("127.0.0.1", port)).close()
    assert not any(is_served(port, keys, None) for _ in range(20))
    wait_for_failures(21)
    assert not is_served(port, keys, "stranger")
    warnings = [line for line in wait_for_failures(22) if "WARN" in line]
    assert len(warnings) == 2
    assert "peer sent no certificates" in warnings[0]
    assert "invalid peer certificate" in warnings[1]
    assert "19 more failed" in warnings[1]


@pytest.fixture
def launch_with_few_descriptors(launch: Launcher, tmp_path: Path) -> Iterator[Launcher]:
    script, program = tmp_path / "limited", shlex.quote(str(launch.perdura))
    script.write_text(f'#!/bin/sh\nulimit -n 100\nexec {program} "$@"\n')
    script.chmod(0o700)
    with ExitStack() as cleanup:
        yield Launcher(cleanup, script, tmp_path)


def test_handshakes_leave_descriptors_for_the_files(
    launch_with_few_descriptors: Launcher, keys: Path
) -> None:
    server, port = start(launch_with_few_descriptors, keys)
    client = server.connect()
    room = int(client.call("CONFIG", "GET", "maxclients")[1])
    with ExitStack() as crowd:

        def join_in_silence(count: int) -> None:
            for _ in range(count):
                crowd.enter_context(socket.create_connection(("127.0.0.1", port)))

        join_in_silence(room)
        with connect(port, keys) as refused:
            assert refused.recv(100) == b"-ERR max number of clients reached\r\n"
        join_in_silence(100)
        client.call("SET", "key", "value")
        client.call("SAVE")
    wait_until(lambda: is_served(port, keys, "client"), "room for a client")


def test_a_certificate_is_renewed_in_place(launch: Launcher, keys: Path, tmp_path: Path) -> None:
    own = Path(shutil.copytree(keys, tmp_path / "keys"))
    server, port = start(launch, own)
    client, reload = server.connect(), ["CONFIG", "SET", "tls-cert-file", f"{own}/server.crt"]

    def subject() -> str:
        with connect(port, keys) as stream:
            return stream.getpeercert()["subject"][0][0][1]

    shutil.copy(keys / "renewed.crt", own / "server.crt")
    assert is_error(client.ask(*reload))
    assert subject() == "server"
    shutil.copy(keys / "renewed.key", own / "server.key")
    client.call(*reload)
    assert subject() == "renewed"


def test_a_missing_file_stops_the_start(launch: Launcher, tmp_path: Path) -> None:
    flags = ["--dir", tmp_path, "--tls-port", "1", "--tls-cert-file", "absent.crt"]
    flags += ["--tls-key-file", "absent.key"]
    result = subprocess.run([launch.perdura, "--check-config", *flags], capture_output=True)
    assert result.returncode == 1
    assert b"tls-cert-file " + bytes(tmp_path / "absent.crt") in result.stderr


@pytest.mark.parametrize("program", ["perdura", "redis"])
def test_a_replica_reaches_its_primary_over_tls(
    launch: Launcher, keys: Path, tmp_path: Path, program: str
) -> None:
    port, authority = free_port(), ["--tls-ca-cert-file", f"{keys}/ca.crt"]
    own = f"--tls-cert-file {keys}/server.crt --tls-key-file {keys}/server.key --tls-port {port}"
    primary = launch.server(program, *own.split(), *authority, "--repl-diskless-sync-delay", "0")
    primary.connect().call("SETRANGE", "key", "999999", "x")
    shown = f"--tls-client-cert-file {keys}/client.crt --tls-client-key-file {keys}/client.key"
    follow = f"--tls-replication yes --tls-expected-peer-name other --replicaof 127.0.0.1 {port}"
    flags = [*shown.split(), *follow.split(), *authority]
    replica = launch.server("perdura", *flags, folder=tmp_path / "replica")
    replica.process.wait_for_output("invalid peer certificate")
    client = replica.connect()
    client.call("CONFIG", "SET", "tls-expected-peer-name", "127.0.0.1")
    wait_until(lambda: client.call("STRLEN", "key") == 1_000_000, "the snapshot")
    primary.connect().call("APPEND", "key", "y" * 100_000)
    wait_until(lambda: client.call("STRLEN", "key") == 1_100_000, "the stream")
