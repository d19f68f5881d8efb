"""Celery, with the server as both its broker and its store of results."""

import jobs
from celery import Celery

app = Celery(broker=f"redis+socket://{jobs.SOCKET}", backend=f"redis+socket://{jobs.SOCKET}")
# The worker takes no further job while it has one, so none is on its way when the server is killed.
app.conf.update(task_acks_late=True, worker_prefetch_multiplier=1)
square = app.task(name="square")(jobs.square)


def enqueue(number: int) -> None:
    square.apply_async([number], task_id=f"job-{number}")


def work() -> None:
    app.worker_main(["worker", "--concurrency=1", "--loglevel=info"])


def collect(number: int) -> int:
    return app.AsyncResult(f"job-{number}").get()


if __name__ == "__main__":
    jobs.main(enqueue, work, collect)
