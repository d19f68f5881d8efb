#!/usr/bin/env python3
"""How one server scales with its data, and whether it stays flat under a long load.

    growth.py target/release/aofd [--keys 2e6,20e6] [--soak SECONDS]

A stall is the longest round trip that a second client saw, asking once a millisecond.
"""

from __future__ import annotations

import argparse
import contextlib
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from bench import cpu_seconds, load_command, memory_bytes, requests_per_second
from harness import Client, Server, print_table, wait_for


@contextlib.contextmanager
def stalls(server: Server) -> Iterator[list[float]]:
    """Collects round trips, in milliseconds, for as long as the block runs."""
    trips: list[float] = []
    client, done = Client(server.port), threading.Event()

    def watch() -> None:
        while not done.wait(0.001):
            asked = time.perf_counter()
            client("PING")
            trips.append((time.perf_counter() - asked) * 1e3)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield trips
    finally:
        done.set()
        watcher.join()


def store(server: Server, keys: int, *options: str) -> int:
    """Stores about `keys` different strings, and returns how many."""
    command = load_command(server, "", keys, 4, 32, 2e9) + ["SET", "key:__rand_int__", "x" * 32, *options]
    requests_per_second(command)
    return int(server.client("DBSIZE"))


def at_size(binary: str, keys: int) -> dict[str, float]:
    figures = {}
    with tempfile.TemporaryDirectory() as data, Server(binary, data, appendonly="no") as server:
        with stalls(server) as trips:
            stored = store(server, keys)
        figures["CPU per new key, ns"] = cpu_seconds(server) / keys * 1e9
        figures["memory per key, bytes"] = memory_bytes(server.process.pid) / stored
        figures["stall while growing, ms"] = max(trips)

        with stalls(server) as trips:
            server.client("FLUSHALL", "ASYNC")
            time.sleep(0.01)
            wait_for(lambda: server.client.info("memory")["lazyfree_pending_objects"] == "0", 120, 0.1)
        figures["stall in FLUSHALL ASYNC, ms"] = max(trips)

        deadline = time.time() + 2 + keys / 400_000
        store(server, keys, "PXAT", str(int(deadline * 1000)))
        time.sleep(max(0, deadline - time.time() - 0.1))
        with stalls(server) as trips:
            time.sleep(0.2)
            wait_for(lambda: server.client("DBSIZE") == 0, 300, 0.1)
        figures["stall as all keys expire, ms"] = max(trips)
    return figures


def soak(binary: str, seconds: float) -> None:
    rows = [["second", "rewrites", "memory, MB", "descriptors"]]
    with (
        tempfile.TemporaryDirectory() as data,
        Server(binary, data, auto_aof_rewrite_percentage=100) as server,
    ):
        pid, began = server.process.pid, time.monotonic()
        command = load_command(server, "set", 2e9, 4, 8, 5e5)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as writers:
            try:
                for sample in range(1, 11):
                    time.sleep(max(0, began + seconds * sample / 10 - time.monotonic()))
                    server.client.wait_for_rewrite()
                    rewrites, descriptors = (
                        server.client.info()["aof_rewrites"],
                        len(list(Path(f"/proc/{pid}/fd").iterdir())),
                    )
                    rows.append(
                        [
                            f"{time.monotonic() - began:.0f}",
                            rewrites,
                            f"{memory_bytes(pid) / 1e6:.1f}",
                            str(descriptors),
                        ]
                    )
            finally:
                writers.kill()
    print_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("server")
    parser.add_argument("--keys", default="2e6,20e6")
    parser.add_argument("--soak", type=float, metavar="SECONDS", help="run the soak instead")
    args = parser.parse_args()
    binary = str(Path(args.server).resolve())
    if args.soak:
        return soak(binary, args.soak)
    sizes = {keys: at_size(binary, int(float(keys))) for keys in args.keys.split(",")}
    names = next(iter(sizes.values()))
    print_table(
        [["figure", *sizes], *([name, *(f"{size[name]:.1f}" for size in sizes.values())] for name in names)]
    )


if __name__ == "__main__":
    main()
