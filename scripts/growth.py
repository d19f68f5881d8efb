#!/usr/bin/env python3
"""How one server scales with its data, and whether it stays flat under a long load.

    growth.py target/release/aofd [--keys 2e6,20e6] [--soak SECONDS]

Round trips are those of a second client that asks once a millisecond. They include the stalls of the
machine itself, which the rows with no growth show.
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


def summary(when: str, trips: list[float]) -> dict[str, float]:
    usual = sorted(trips)[len(trips) * 99 // 100]
    return {f"round trip {when}, p99 ms": usual, f"round trip {when}, worst ms": max(trips)}


def store(server: Server, keys: int, *options: str) -> int:
    """Stores about `keys` different strings, and returns how many."""
    command = load_command(server, "", keys, 4, 32, 2e9) + ["SET", "key:__rand_int__", "x" * 32, *options]
    requests_per_second(command)
    return int(server.client("DBSIZE"))


def grow(server: Server, keys: int) -> dict[str, float]:
    with stalls(server) as growing:
        stored = store(server, keys)
    storing = cpu_seconds(server)
    with stalls(server) as steady:
        requests_per_second(load_command(server, "set", keys, 4, 32, 1000))
    began = time.monotonic()
    server.client("BGREWRITEAOF")
    server.client.wait_for_rewrite()
    return {
        "CPU per new key, ns": storing / keys * 1e9,
        "rewrite per key, ns": (time.monotonic() - began) / stored * 1e9,
        "memory per key, bytes": memory_bytes(server.process.pid) / stored,
        **summary("under as many writes with no growth", steady),
        **summary("while growing", growing),
    }


def shrink(server: Server, keys: int) -> dict[str, float]:
    with stalls(server) as flushing:
        server.client("FLUSHALL", "ASYNC")
        time.sleep(0.01)
        wait_for(lambda: server.client.info("memory")["lazyfree_pending_objects"] == "0", 120, 0.1)
    deadline = time.time() + 2 + keys / 300_000
    store(server, keys, "PXAT", str(int(deadline * 1000)))
    if time.time() > deadline:
        raise SystemExit("the keys began to expire before all were stored")
    time.sleep(max(0, deadline - time.time() - 0.1))
    with stalls(server) as expiring:
        time.sleep(0.2)
        if not wait_for(lambda: server.client("DBSIZE") == 0, 300, 0.1):
            raise SystemExit("the keys did not expire")
    return summary("in FLUSHALL ASYNC", flushing) | summary("as all keys expire", expiring)


def at_size(binary: str, keys: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as data:
        with Server(binary, data) as server:
            figures = grow(server, keys)
        with Server(binary, data) as server:
            loading = {"load per key, ns": server.seconds_to_ready / keys * 1e9}
            return loading | figures | shrink(server, keys)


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
