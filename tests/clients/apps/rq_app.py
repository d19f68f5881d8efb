"""RQ, with its forking worker."""

import time

import jobs
from redis import Redis
from rq import Queue, Worker
from rq.job import Job

connection = Redis(unix_socket_path=str(jobs.SOCKET))
queue = Queue(connection=connection)


def enqueue(number: int) -> None:
    # Every seventh job is kept back until the one before it has finished.
    after = f"job-{number - 1}" if number % 7 == 6 else None
    queue.enqueue(jobs.square, number, job_id=f"job-{number}", depends_on=after)


def work() -> None:
    Worker([queue], connection=connection).work()


def collect(number: int) -> int:
    job = Job.fetch(f"job-{number}", connection=connection)
    while not job.is_finished:
        time.sleep(0.01)
    # RQ keeps results in a stream.
    return job.return_value()


if __name__ == "__main__":
    jobs.main(enqueue, work, collect)
