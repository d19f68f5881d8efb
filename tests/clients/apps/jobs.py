"""The job that the Python queues run, and their command line. test_queues.py describes both."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

SOCKET = Path("socket").resolve()


def square(number: int) -> int:
    if number == int(os.environ["HELD_JOB"]):
        Path("held").touch()
        while not Path("released").exists():
            time.sleep(0.01)
    return number**2


def main(enqueue: Callable[[int], None], work: Callable[[], None], collect: Callable[[int], int]) -> None:
    role = sys.argv[1]
    if role == "work":
        return work()
    for number in map(int, sys.stdin):
        if role == "enqueue":
            enqueue(number)
        print(collect(number) if role == "collect" else number, flush=True)
