from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest

from processes import Launcher, Server


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--server", default="target/debug/perdura", help="the binary to test")
    parser.addoption("--seeds", type=int, default=3, help="seeds for each comparison of replies")
    parser.addoption("--full-size", action="store_true", help="load the archive for minutes")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "seed" in metafunc.fixturenames:
        metafunc.parametrize("seed", range(metafunc.config.getoption("seeds")))


@pytest.fixture
def launch(pytestconfig: pytest.Config, tmp_path: Path) -> Iterator[Launcher]:
    with ExitStack() as cleanup:
        yield Launcher(cleanup, Path(pytestconfig.getoption("server")).resolve(), tmp_path)


@pytest.fixture
def server(launch: Launcher) -> Server:
    """Perdura with its default settings."""
    return launch.server("perdura")
