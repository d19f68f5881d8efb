"""RQ behind Sentinel. scripts/failover.py describes the roles."""

import itertools
import os
import sys
import time

from redis import RedisError, Sentinel
from rq import Queue, Worker
from rq.job import Job

SENTINELS = [("127.0.0.1", int(port)) for port in os.environ["SENTINEL_PORTS"].split()]
connection = Sentinel(SENTINELS, socket_timeout=5).master_for("jobs")
queue = Queue(connection=connection)


def enqueue() -> None:
    for number in itertools.count():
        time.sleep(0.02)
        try:
            queue.enqueue("operator.neg", number, job_id=f"job-{number}", result_ttl=-1)
            print(number, flush=True)
        except RedisError:
            time.sleep(0.1)


def work() -> None:
    Worker([queue], connection=connection).work(logging_level="WARNING")


def audit() -> None:
    numbers = [int(line) for line in sys.stdin]
    for number, job in zip(numbers, Job.fetch_many([f"job-{number}" for number in numbers], connection)):
        if job is None or list(job.args) != [number]:
            print("lost")
        else:
            print("finished" if job.is_finished else "kept")


if __name__ == "__main__":
    {"enqueue": enqueue, "work": work, "audit": audit}[sys.argv[1]]()
