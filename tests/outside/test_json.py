"""The JSON calls of redis-py and node-redis."""

from pathlib import Path

import pytest
import redis

from processes import Server, run
from resp import PATIENCE_SECONDS

USER = {"name": "Zoë", "visits": 1, "active": True, "tags": ["a"], "home": {"city": "Oslo"}}


@pytest.mark.parametrize("protocol", [2, 3])
def test_redis_py(server: Server, protocol: int) -> None:
    options = {"socket_timeout": PATIENCE_SECONDS, "decode_responses": True, "protocol": protocol}
    with redis.Redis("127.0.0.1", server.port, **options) as client:
        assert [module["name"] for module in client.module_list()] == ["ReJSON"]
        json = client.json()
        assert json.set("user", "$", USER)
        assert json.set("user", "$", {}, nx=True) is None
        assert json.get("user") == USER
        assert json.get("user", "$..city", "$.none") == {"$..city": ["Oslo"], "$.none": []}
        assert json.type("user") == ("object" if protocol == 2 else ["object"])

        assert json.numincrby("user", "$.visits", 0.5) == [1.5]
        assert json.toggle("user", "$.active") == [0]
        assert json.strappend("user", "!", "$.name") == [5]
        assert json.strlen("user", ".name") == 5

        assert json.arrappend("user", "$.tags", "c", {"d": 1}) == [3]
        assert json.arrinsert("user", "$.tags", 1, "b") == [4]
        assert json.arrindex("user", "$.tags", "c") == [2]
        assert json.arrpop("user", ".tags") == {"d": 1}
        assert json.arrtrim("user", "$.tags", 1, 1) == [1]
        assert json.arrlen("user", "$.tags") == [1]

        assert json.merge("user", "$.home", {"city": None, "zip": 150})
        assert json.objkeys("user", "$.home") == [["zip"]]
        assert json.objlen("user") == 5
        assert json.resp("user", ".home") == ["{", "zip", 150]
        assert json.mset([("other", "$", {"tags": []})])
        assert json.mget(["user", "other", "none"], "$.tags") == [[["b"]], [[]], None]
        assert json.debug("MEMORY", "user") > 0
        assert json.clear("user", "$.home") == 1
        assert json.pipeline().delete("user", "$.tags").forget("user").execute() == [1, 1]


def test_node_redis(server: Server) -> None:
    script = Path(__file__).parent / "node" / "node-redis-json.js"
    assert run("node", script, str(server.port)) == "done\n"
