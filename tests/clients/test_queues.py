"""A job that a queue library acknowledged is finished, though the server is rewritten and killed.

Each library has a small program in apps/, run as `PROGRAM ROLE` in a folder that has the server's
socket. Its roles are:

  enqueue  reads numbers, adds a job for each, and prints the number once the library has returned
  work     runs jobs; a job's result is the square of its number
  collect  reads numbers, and prints each job's result once the library says that it has finished

The job numbered HELD_JOB makes the file `held` and waits for the file `released`. So the kill finds
the worker in the middle of a job, and not between taking a job and recording that it has it, where
some libraries lose the job on any server.
"""

import contextlib
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import unittest
from collections.abc import Iterable
from pathlib import Path

from harness import Server, wait_for

APPS = Path(__file__).resolve().parent / "apps"
HELD_JOB = 10
# Only a hang takes this long.
PATIENCE = 60


class Role:
    """One process of a program, killed with its children when the `with` block ends."""

    def __init__(self, program: list[str], role: str, folder: Path) -> None:
        self.log = folder / f"{role}.log"
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [*program, role],
                cwd=folder,
                env=os.environ | {"HELD_JOB": str(HELD_JOB), "PYTHONPATH": str(APPS)},
                stdin=subprocess.PIPE,
                stdout=log if role == "work" else subprocess.PIPE,
                stderr=log,
                text=True,
                start_new_session=True,
            )
        self.lines: queue.Queue[str] = queue.Queue()
        self.reader = threading.Thread(target=self._read)
        self.reader.start()

    def _read(self) -> None:
        for line in self.process.stdout or []:
            self.lines.put(line)
        self.lines.put("")

    def send(self, numbers: Iterable[int]) -> None:
        self.process.stdin.write("".join(f"{number}\n" for number in numbers))
        self.process.stdin.flush()

    def receive(self, count: int) -> list[int]:
        try:
            return [int(self.lines.get(timeout=PATIENCE)) for _ in range(count)]
        except (queue.Empty, ValueError):
            logs = (f"{log.name}:\n{log.read_text()[-3000:]}" for log in self.log.parent.glob("*.log"))
            raise AssertionError(f"{self.log.stem} stopped answering\n" + "\n".join(logs)) from None

    def kill(self) -> list[int]:
        """Returns what it printed that has not been received."""
        if self.process.returncode is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
        self.reader.join()
        return [int(line) for line in self.lines.queue if line.endswith("\n")]

    def __enter__(self) -> "Role":
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self.process.__exit__(None, None, None)


class Queues(unittest.TestCase):
    def test_rq(self) -> None:
        self.in_both_rewrite_forms([sys.executable, "-m", "rq_app"])

    def test_celery(self) -> None:
        self.in_both_rewrite_forms([sys.executable, "-m", "celery_app"])

    def test_bullmq(self) -> None:
        self.in_both_rewrite_forms(["node", str(APPS / "bullmq_app.js")])

    def in_both_rewrite_forms(self, program: list[str]) -> None:
        for preamble in ("yes", "no"):
            with self.subTest(preamble=preamble), contextlib.ExitStack() as cleanup:
                self.no_job_is_lost(program, preamble, cleanup)

    def no_job_is_lost(self, program: list[str], preamble: str, cleanup: contextlib.ExitStack) -> None:
        own = cleanup.enter_context
        folder = Path(own(tempfile.TemporaryDirectory()))

        def start_server() -> Server:
            settings = {"unixsocket": folder / "socket", "aof_use_rdb_preamble": preamble}
            return own(Server(os.environ["AOFD_BINARY"], folder, **settings))

        server = start_server()
        own(Role(program, "work", folder))
        producer = own(Role(program, "enqueue", folder))
        producer.send(range(40))
        acknowledged = producer.receive(40)
        reached = wait_for((folder / "held").exists, PATIENCE)
        self.assertTrue(reached, (folder / "work.log").read_text())

        # Jobs arrive before, during and after one rewrite. The kill comes as a second one begins.
        producer.send(range(40, 80))
        server.client("BGREWRITEAOF")
        server.client.wait_for_rewrite()
        self.assertEqual(server.client.info()["aof_last_bgrewrite_status"], "ok")
        producer.send(range(80, 200))
        acknowledged += producer.receive(60)
        server.client("BGREWRITEAOF")
        server.kill()
        acknowledged += producer.kill()

        start_server()
        (folder / "released").touch()
        producer = own(Role(program, "enqueue", folder))
        producer.send(range(200, 210))
        acknowledged += producer.receive(10)
        collector = own(Role(program, "collect", folder))
        collector.send(acknowledged)
        self.assertEqual(collector.receive(len(acknowledged)), [number**2 for number in acknowledged])
