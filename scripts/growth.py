#!/usr/bin/env python3
"""How one server scales with its data, and whether it stays flat under a long load.

    growth.py target/release/aofd [--keys 2e6,20e6] [--rounds 3] [--soak SECONDS]

A turn is the CPU time of one pass of the event loop. Round trips are those of a second client that asks
once a millisecond. They include the stalls of the machine itself, which the rows with no growth show.
Each figure is the median of the rounds.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from bench import Figures, cpu_seconds, load_command, memory_bytes, requests_per_second
from harness import Client, Server, preload, print_table, wait_for

TURNS = "turns.txt"


@contextlib.contextmanager
def stalls(server: Server, when: str, figures: Figures) -> Iterator[None]:
    """Adds to `figures` how the server was held up for as long as the block ran."""
    trips: list[float] = []
    client, done, turns = Client(server.port), threading.Event(), Path(server.folder, TURNS)

    def watch() -> None:
        while not done.wait(0.001):
            asked = time.perf_counter()
            client("PING")
            trips.append((time.perf_counter() - asked) * 1e3)

    client("PING")
    turns.write_text("")
    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
    figures[f"{when}: longest turn, ms"] = max(map(float, turns.read_text().split()), default=0.2)
    figures[f"{when}: round trip p99, ms"] = sorted(trips)[len(trips) * 99 // 100]
    figures[f"{when}: worst round trip, ms"] = max(trips)


def store(server: Server, keys: int, *options: str) -> int:
    """Stores about `keys` different strings, and returns how many."""
    command = load_command(server, "", keys, 4, 32, 2e9) + ["SET", "key:__rand_int__", "x" * 32, *options]
    requests_per_second(command)
    return int(server.client("DBSIZE"))


def grow(server: Server, keys: int, figures: Figures) -> None:
    with stalls(server, "growing", figures):
        stored = store(server, keys)
    figures["CPU per new key, ns"] = cpu_seconds(server) / keys * 1e9
    with stalls(server, "as many writes, no growth", figures):
        requests_per_second(load_command(server, "set", keys, 4, 32, 1000))
    figures["memory per key, bytes"] = memory_bytes(server.process.pid) / stored
    # Or the rewrite would wait for the disk to take the last of those writes.
    os.sync()
    began = time.monotonic()
    server.client("BGREWRITEAOF")
    server.client.wait_for_rewrite()
    figures["rewrite per key, ns"] = (time.monotonic() - began) / stored * 1e9


def shrink(server: Server, keys: int, figures: Figures) -> None:
    with stalls(server, "FLUSHALL ASYNC", figures):
        server.client("FLUSHALL", "ASYNC")
        time.sleep(0.01)
        wait_for(lambda: server.client.info("memory")["lazyfree_pending_objects"] == "0", 120, 0.1)
    deadline = time.time() + 2 + keys / 300_000
    store(server, keys, "PXAT", str(int(deadline * 1000)))
    if time.time() > deadline:
        raise SystemExit("the keys began to expire before all were stored")
    time.sleep(max(0, deadline - time.time() - 0.1))
    with stalls(server, "all keys expire", figures):
        time.sleep(0.2)
        if not wait_for(lambda: server.client("DBSIZE") == 0, 300, 0.1):
            raise SystemExit("the keys did not expire")


def at_size(binary: str, keys: int) -> Figures:
    figures: Figures = {}
    with tempfile.TemporaryDirectory() as data:
        env = preload("turns", Path(data)) | {"TURNS": f"{data}/{TURNS}"}
        with Server(binary, data, env) as server:
            grow(server, keys, figures)
        with Server(binary, data, env) as server:
            figures["load per key, ns"] = server.seconds_to_ready / keys * 1e9
            shrink(server, keys, figures)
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
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--soak", type=float, metavar="SECONDS", help="run the soak instead")
    args = parser.parse_args()
    binary = str(Path(args.server).resolve())
    if args.soak:
        return soak(binary, args.soak)
    sizes = args.keys.split(",")
    rounds = [{size: at_size(binary, int(float(size))) for size in sizes} for _ in range(args.rounds)]
    rows = [["figure", *sizes]]
    for name in sorted(rounds[0][sizes[0]], key=lambda name: ":" in name):
        rows.append(
            [name, *(f"{statistics.median(one[size][name] for one in rounds):.1f}" for size in sizes)]
        )
    print_table(rows)


if __name__ == "__main__":
    main()
