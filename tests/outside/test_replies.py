"""Random commands get the same replies from Perdura and Redis, and leave the same data."""

import pytest

from comparison import IGNORED_IN_REPLIES, LIMITS, comparable, read_data
from generator import Generator
from processes import Launcher
from resp import is_error

COMMAND_COUNT = 5000


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("protocol", [2, 3])
def test_replies_are_those_of_redis(
    launch: Launcher, seed: int, protocol: int, limits: str
) -> None:
    perdura = launch.server("perdura", *LIMITS[limits])
    redis = launch.server("redis", *LIMITS[limits])
    ours, theirs = perdura.connect(), redis.connect()
    ours.call("HELLO", protocol)
    theirs.call("HELLO", protocol)

    error_count = 0
    for step, command in enumerate(
        Generator(f"{seed} {protocol} {limits}").commands(COMMAND_COUNT)
    ):
        reply, expected = ours.ask(*command), theirs.ask(*command)
        assert comparable(command, reply) == comparable(command, expected), (step, command)
        error_count += is_error(expected)

    assert error_count < COMMAND_COUNT / 3, "the commands mostly fail, and so show little"
    data = read_data(perdura.connect(), IGNORED_IN_REPLIES)
    assert data == read_data(redis.connect(), IGNORED_IN_REPLIES)
