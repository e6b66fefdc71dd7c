"""Starts servers and other programs, and waits on conditions, never on time."""

import itertools
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from resp import PATIENCE_SECONDS, Client

# Below the ephemeral range, so that no outgoing connection takes one in a restart. Runs that share
# a machine start far apart.
PORTS = range(20000, 32000)
NEXT_PORTS = itertools.islice(itertools.cycle(PORTS), os.getpid() * 1009 % len(PORTS), None)


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)


def run(*command: str | Path, stdin: bytes = b"") -> str:
    """All the output of a program that must succeed."""
    result = subprocess.run(command, input=stdin, capture_output=True, timeout=PATIENCE_SECONDS)
    output = (result.stdout + result.stderr).decode(errors="replace")
    assert result.returncode == 0, output
    return output


def free_port() -> int:
    """Each call gives another, since the last may not be bound yet, or may be in a restart."""
    for port in itertools.islice(NEXT_PORTS, len(PORTS)):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port
    raise OSError("found no free port")


class Process:
    """A program in the background. Closing `cleanup` kills it and prints its last output."""

    def __init__(self, cleanup: ExitStack, log: Path, *command: str | Path) -> None:
        self._log = log
        with log.open("wb") as output:
            self._child = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                cwd=log.parent,
                env=os.environ | {"LC_ALL": "C"},  # Redis sorts by the locale.
                start_new_session=True,
            )
        cleanup.callback(lambda: print(f"--- {command}\n{self.output()[-3000:]}"))
        cleanup.callback(self.close_input)
        cleanup.callback(self.kill)

    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def is_running(self) -> bool:
        return self._child.poll() is None

    def wait_for_output(self, text: str) -> None:
        wait_until(lambda: text in self.output() or not self.is_running(), repr(text))
        assert text in self.output(), self.output()

    def wait(self) -> int:
        return self._child.wait(PATIENCE_SECONDS)

    def close_input(self) -> None:
        assert self._child.stdin
        self._child.stdin.close()

    def terminate(self) -> None:
        self._child.terminate()
        assert self.wait() == 0, self.output()

    def kill(self) -> None:
        if self.is_running():
            os.killpg(self._child.pid, signal.SIGKILL)
            self.wait()


class Server:
    """Perdura or Redis, which keeps its port and its folder across restarts."""

    def __init__(self, cleanup: ExitStack, program: Path, folder: Path, flags: list[str]) -> None:
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.port = free_port()
        self._cleanup = cleanup
        place = ["--bind", "127.0.0.1", "--port", str(self.port), "--dir", str(folder)]
        file = [flag for flag in flags[:1] if not flag.startswith("--")]
        self._command = [str(program), *file, *place, *flags[len(file) :]]
        self.start()

    def start(self) -> None:
        log = self.folder.parent / f"server-{self.port}-{time.monotonic_ns()}.log"
        self.process = Process(self._cleanup, log, *self._command)
        self.process.wait_for_output("Ready to accept connections")

    def connect(self) -> Client:
        client = Client(self.port)
        self._cleanup.callback(client.close)
        return client


class Launcher:
    """Starts the processes of one test, in its temporary folder."""

    def __init__(self, cleanup: ExitStack, perdura: Path, folder: Path) -> None:
        self._cleanup = cleanup
        self.perdura = perdura
        self._programs = {"perdura": perdura, "redis": Path("redis-server")}
        self._folder = folder

    def server(self, name: str, *flags: str, folder: Path | None = None) -> Server:
        folder = folder or self._folder / name
        return Server(self._cleanup, self._programs[name], folder, list(flags))

    def process(self, name: str, *command: str | Path) -> Process:
        return Process(self._cleanup, self._folder / f"{name}.log", *command)
