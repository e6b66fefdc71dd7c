"""Job queues finish every acknowledged job, although the server is killed in the middle."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import redis
import rq

import rq_jobs
from processes import Launcher, Process, Server, wait_until
from resp import PATIENCE_SECONDS

HERE = Path(__file__).parent


def numbers(process: Process, event: str) -> set[int]:
    return {int(number) for number in re.findall(rf"{event} (\d+)\.", process.output())}


def test_bullmq_finishes_every_acknowledged_job(launch: Launcher, server: Server) -> None:
    def node(name: str, script: str, *arguments: str) -> Process:
        return launch.process(name, "node", HERE / "node" / script, str(server.port), *arguments)

    stuck_worker = node("stuck", "bullmq-worker.js", "stuck")
    stuck_worker.wait_for_output("ready")
    producer = node("producer", "bullmq-producer.js")
    stuck_worker.wait_for_output("holding")
    worker = node("worker", "bullmq-worker.js")
    wait_until(lambda: len(numbers(worker, "completed")) >= 50, "jobs before the crash")

    server.process.kill()
    stuck_worker.kill()  # Only stalled-job recovery can bring its job back.
    count_at_crash = len(numbers(producer, "acknowledged"))
    server.start()
    wait_until(
        lambda: len(numbers(producer, "acknowledged")) >= count_at_crash + 50, "jobs after it"
    )
    producer.close_input()
    assert producer.wait() == 0

    client = server.connect()
    acknowledged = numbers(producer, "acknowledged")
    assert numbers(stuck_worker, "holding") <= acknowledged
    wanted = {b"job-%d" % number for number in acknowledged}
    wait_until(
        lambda: wanted <= set(client.call("ZRANGE", "bull:squares:completed", 0, -1)), "every job"
    )
    for number in acknowledged:
        assert int(client.call("HGET", f"bull:squares:job-{number}", "returnvalue")) == number**2


def test_rq_finishes_every_acknowledged_job(
    launch: Launcher, server: Server, tmp_path: Path
) -> None:
    url = f"redis://127.0.0.1:{server.port}"
    queue = rq.Queue(connection=redis.Redis.from_url(url, socket_timeout=PATIENCE_SECONDS))
    gate = tmp_path / "gate"
    acknowledged: dict[int, rq.job.Job] = {}

    def enqueue(batch: range) -> None:
        for number in batch:
            arguments = (number, gate if number == 10 else None)
            acknowledged[number] = queue.enqueue(rq_jobs.square, *arguments, retry=rq.Retry(3))

    def start_worker(name: str, *flags: str) -> Process:
        return launch.process(name, "rq", "worker", "--url", url, "--path", HERE, *flags)

    enqueue(range(20))
    worker = start_worker("first")
    wait_until(gate.exists, "a job to be in mid-run")
    with ThreadPoolExecutor() as pool:
        producer = pool.submit(enqueue, range(20, 5000))
        wait_until(lambda: len(acknowledged) >= 40 or producer.done(), "more jobs")
        server.process.kill()
        assert isinstance(producer.exception(), redis.ConnectionError)

    # The job ends with nobody to report to, and the worker gives up.
    gate.rename(gate.with_suffix(".passed"))
    worker.wait()
    server.start()
    assert acknowledged[9].get_status() == "finished"
    assert acknowledged[10].get_status() == "started"
    enqueue(range(5000, 5010))

    # A worker's own upkeep does this once the job's heartbeat is 90 seconds old.
    queue.started_job_registry.cleanup(timestamp=2**40)
    assert start_worker("second", "--burst").wait() == 0

    results = {number: job.return_value(refresh=True) for number, job in acknowledged.items()}
    assert results == {number: number**2 for number in acknowledged}
    assert queue.failed_job_registry.count == 0
