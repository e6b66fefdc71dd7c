"""The jobs that the RQ worker imports."""

from pathlib import Path

from processes import wait_until


def square(number: int, gate: Path | None) -> int:
    """The first run with a gate creates that file, and lasts until the test renames it."""
    if gate and not gate.with_suffix(".passed").exists():
        gate.touch()
        wait_until(lambda: not gate.exists(), "the gate to open")
    return number**2
