#!/usr/bin/env python3
"""Counts the acknowledged jobs that are lost through kills, cut links and Sentinel's failovers.

    failover.py target/release/aofd redis-8.2 [--rounds 30] [--seed 1]

Unchanged RQ and BullMQ run against one primary, two replicas and three stock Sentinels, all on loopback and
under `appendfsync always`. aofd has `min-replicas-to-ack 2`, and a peer `min-replicas-to-write 2`, which is
the nearest that it has. A round takes about 15 seconds. The exit status is 1 if the first server loses a job.

Each library has a program in tests/clients/apps, with three roles:

  enqueue  adds numbered jobs, and prints the number of each for which the library returned with no error
  work     runs jobs
  audit    reads numbers, and prints for each whether its job is `finished`, `kept` or `lost`
"""

from __future__ import annotations

import contextlib
import os
import random
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from harness import HERE, Client, ReplyError, command_line, is_aofd, print_table, resolve, wait_for
from relay import Relay

CLIENTS = HERE.parent / "tests" / "clients"
PATIENCE = 120


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def ask(port: int, *command: Any) -> Any:
    client = Client(port, 5)
    with client.socket, client.input:
        return client(*command)


class Process:
    """A program that can be killed, with its children, and started again. Its output is added to a file."""

    def __init__(self, command: list[Any], output: Path, env: dict[str, str] | None = None) -> None:
        self.command = command
        self.output = output
        self.env = env
        self.start()

    def start(self) -> None:
        with self.output.open("a") as out, self.output.with_suffix(".err").open("a") as errors:
            self.child = subprocess.Popen(
                self.command, stdout=out, stderr=errors, env=self.env, start_new_session=True
            )

    def kill(self) -> None:
        if self.child.poll() is None:
            os.killpg(self.child.pid, signal.SIGKILL)
        self.child.wait()


class Node:
    """A server. Everyone else knows it by its relay's port."""

    def __init__(self, binary: str, home: Path, lines: list[str]) -> None:
        self.data = home / "data"
        self.data.mkdir(parents=True)
        self.port = free_port()
        self.relay = Relay()
        self.relay.target = self.port
        lines = [
            f"port {self.port}",
            "bind 127.0.0.1",
            f"dir {self.data}",
            'save ""',
            "appendonly yes",
            "appendfsync always",
            "auto-aof-rewrite-min-size 8mb",
            "repl-diskless-sync-delay 0",
            f"replica-announce-port {self.relay.port}",
            *lines,
        ]
        if is_aofd(binary):
            lines += ["aof-checksum yes", "min-replicas-to-ack 2", "min-replicas-ack-timeout 2000"]
        else:
            lines += ["min-replicas-to-write 2", "min-replicas-max-lag 2"]
        (home / "conf").write_text("\n".join(lines) + "\n")
        self.process = Process([binary, home / "conf"], home / "log")

    def follows(self, primary: Node) -> bool:
        return bool(ask(self.port, "ROLE")[2:4] == [primary.relay.port, b"connected"])


class Drill:
    def __init__(self, binary: str, work: Path, cleanup: contextlib.ExitStack) -> None:
        self.work = work
        self.cleanup = cleanup
        self.nodes: list[Node] = []
        self.workers: list[Process] = []
        self.producers: dict[str, Process] = {}
        self.sentinels: list[int] = []
        for number in range(3):
            lines = [f"replicaof 127.0.0.1 {self.nodes[0].relay.port}"] if number else []
            self.nodes.append(Node(binary, work / f"server-{number}", lines))
            cleanup.callback(self.nodes[-1].relay.close)
            cleanup.callback(self.nodes[-1].process.kill)
        self.wait("the replicas are in sync", lambda: self.is_whole(self.nodes[0]))
        for number in range(3):
            self.start_sentinel(work / f"sentinel-{number}.conf")
        self.wait("the Sentinels have met", self.is_watched)

        libraries = Path(subprocess.check_output([CLIENTS / "install.sh"], text=True).strip())
        self.programs: dict[str, list[Any]] = {
            "RQ": [libraries / "python/bin/python", CLIENTS / "apps/rq_sentinel.py"],
            "BullMQ": ["node", CLIENTS / "apps/bullmq_sentinel.js"],
        }
        self.env = os.environ | {
            "SENTINEL_PORTS": " ".join(map(str, self.sentinels)),
            "NODE_PATH": str(libraries / "node_modules"),
        }
        for name, program in self.programs.items():
            self.workers.append(self.start([*program, "work"], work / f"{name}-work.out", self.env))
            self.producers[name] = self.start([*program, "enqueue"], work / f"{name}-enqueue.out", self.env)

    def start(self, command: list[Any], output: Path, env: dict[str, str] | None = None) -> Process:
        process = Process(command, output, env)
        self.cleanup.callback(process.kill)
        return process

    def start_sentinel(self, conf: Path) -> None:
        port = free_port()
        conf.write_text(
            f"port {port}\nbind 127.0.0.1\ndir {self.work}\n"
            f"sentinel monitor jobs 127.0.0.1 {self.nodes[0].relay.port} 2\n"
            "sentinel down-after-milliseconds jobs 1500\nsentinel failover-timeout jobs 5000\n"
        )
        self.start(["redis-sentinel", conf], conf.with_suffix(".log"))
        self.sentinels.append(port)

    def wait(self, what: str, condition: Callable[[], bool]) -> None:
        def holds() -> bool:
            # As a process manager would.
            for worker in self.workers:
                if worker.child.poll() is not None:
                    worker.start()
            with contextlib.suppress(OSError, ReplyError):
                return condition()
            return False

        if not wait_for(holds, PATIENCE, 0.1):
            logs = (f"{log}:\n{log.read_text()[-1500:]}" for log in sorted(self.work.rglob("*log")))
            raise SystemExit("\n".join([*logs, f"gave up waiting until {what}"]))

    def primary(self) -> Node | None:
        """The one that the Sentinels agree on."""
        ports = {int(ask(port, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "jobs")[1]) for port in self.sentinels}
        return next((node for node in self.nodes if ports == {node.relay.port}), None)

    def is_whole(self, primary: Node | None) -> bool:
        return primary is not None and all(node is primary or node.follows(primary) for node in self.nodes)

    def is_watched(self) -> bool:
        for port in self.sentinels:
            state = ask(port, "SENTINEL", "MASTER", "jobs")
            fields = dict(zip(state[::2], state[1::2]))
            if [fields[b"flags"], fields[b"num-slaves"], fields[b"num-other-sentinels"]] != [
                b"master",
                b"2",
                b"2",
            ]:
                return False
        return True

    def acknowledged(self, name: str) -> list[str]:
        return self.producers[name].output.read_text().split("\n")[:-1]

    def settle(self) -> Node:
        """Waits until the three are one set again, and both libraries have added jobs to it."""
        self.wait("all three are in step", lambda: self.is_whole(self.primary()) and self.is_watched())
        before = {name: len(self.acknowledged(name)) for name in self.producers}
        self.wait("jobs are added", lambda: all(len(self.acknowledged(n)) > before[n] + 50 for n in before))
        return self.primary() or self.settle()

    def await_failover(self, old: Node) -> None:
        self.wait("a replica is promoted", lambda: self.primary() not in (None, old))

    def audit(self, name: str) -> Counter[str]:
        numbers = "".join(f"{number}\n" for number in self.acknowledged(name))
        command = [*self.programs[name], "audit"]
        states = subprocess.check_output(command, input=numbers, env=self.env, text=True, timeout=600).split()
        if len(states) != numbers.count("\n"):
            raise SystemExit(f"the audit of {name} is incomplete")
        return Counter(states)


def link_fails_then_primary_dies(drill: Drill, primary: Node, _: Node) -> None:
    primary.relay.cut("replica")
    time.sleep(0.5)
    primary.process.kill()
    primary.relay.mend()
    drill.await_failover(primary)
    primary.process.start()


def primary_is_cut_off_from_all_but_clients(drill: Drill, primary: Node, _: Node) -> None:
    primary.relay.cut("replica", "sentinel")
    drill.await_failover(primary)
    primary.relay.mend()


def primary_is_lost_with_its_disk(drill: Drill, primary: Node, _: Node) -> None:
    primary.process.kill()
    shutil.rmtree(primary.data)
    primary.data.mkdir()
    drill.await_failover(primary)
    primary.process.start()


def primary_is_killed_and_is_back_at_once(_drill: Drill, primary: Node, _: Node) -> None:
    primary.process.kill()
    primary.process.start()


def replica_dies_and_then_the_primary(drill: Drill, primary: Node, replica: Node) -> None:
    replica.process.kill()
    time.sleep(0.5)
    primary.process.kill()
    drill.await_failover(primary)
    replica.process.start()
    primary.process.start()


def links_fail_for_a_while(_drill: Drill, primary: Node, _: Node) -> None:
    primary.relay.cut("replica")
    time.sleep(3)
    primary.relay.mend()


FAULTS = [
    link_fails_then_primary_dies,
    primary_is_cut_off_from_all_but_clients,
    primary_is_lost_with_its_disk,
    primary_is_killed_and_is_back_at_once,
    replica_dies_and_then_the_primary,
    links_fail_for_a_while,
]


def run(binary: str, rounds: int, seed: int) -> dict[str, Counter[str]]:
    pick = random.Random(seed)
    with tempfile.TemporaryDirectory(prefix="aofd-failover-") as work, contextlib.ExitStack() as cleanup:
        drill = Drill(binary, Path(work), cleanup)
        for number in range(rounds):
            primary = drill.settle()
            time.sleep(pick.random())
            fault = FAULTS[number % len(FAULTS)]
            print(f"{Path(binary).name}, round {number + 1}: {fault.__name__}", flush=True)
            fault(drill, primary, pick.choice([node for node in drill.nodes if node is not primary]))
        drill.settle()
        for producer in drill.producers.values():
            producer.kill()
        return {name: drill.audit(name) for name in drill.programs}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--rounds", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    results = {label: run(binary, args.rounds, args.seed) for label, binary in resolve(args.servers).items()}
    rows = [["server", "library", "acknowledged", "finished", "lost"]]
    for label, by_library in results.items():
        for name, states in by_library.items():
            rows.append(
                [label, name, *(f"{n:,}" for n in (states.total(), states["finished"], states["lost"]))]
            )
    print_table(rows)
    first = next(iter(results.values()))
    raise SystemExit(any(states["lost"] for states in first.values()))


if __name__ == "__main__":
    main()
