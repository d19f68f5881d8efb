#!/usr/bin/env python3
"""What a scrub costs readers: the round trips of GET while one runs, against those while none does.

    scrub.py target/release/aofd [--pairs 40] [--keys 2000000]

Half-second windows with and without a scrub take turns, so that the machine's drift falls on both.
"""

from __future__ import annotations

import random
import statistics
import tempfile
import time

from harness import Server, command_line, fill, print_table, resolve, wait_for

WINDOW_SECONDS = 0.5


def round_trips(server: Server, keys: int, scrubbing: bool) -> list[float]:
    """One window's, in microseconds."""
    server.client("CONFIG", "SET", "aof-scrub-interval", int(scrubbing))
    if not wait_for(lambda: server.client.info()["aof_scrub_in_progress"] == str(int(scrubbing)), 5):
        raise TimeoutError("the scrub did not follow its setting")
    waits, deadline = [], time.perf_counter() + WINDOW_SECONDS
    while time.perf_counter() < deadline:
        key = b"key:%012d" % random.randrange(keys)
        asked = time.perf_counter()
        server.client("GET", key)
        waits.append((time.perf_counter() - asked) * 1e6)
    return waits


def p99(waits: list[float]) -> float:
    return statistics.quantiles(waits, n=100)[98]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--pairs", type=int, default=40)
    parser.add_argument("--keys", type=int, default=2_000_000)
    args = parser.parse_args()
    (binary,) = resolve(args.servers).values()
    rows = [["what is scrubbed", "GET, us", "no scrub", "scrubbing", "ratio"]]
    with tempfile.TemporaryDirectory(prefix="aofd-scrub-") as data, Server(binary, data) as server:
        fill(server, args.keys)
        for form in ["commands", "a base"]:
            server.client("WAITAOF", 1, 0, 0)
            without: list[float] = []
            during: list[float] = []
            for _ in range(args.pairs):
                without += round_trips(server, args.keys, scrubbing=False)
                during += round_trips(server, args.keys, scrubbing=True)
            medians = ("median", statistics.median(without), statistics.median(during))
            for name, before, after in [medians, ("p99", p99(without), p99(during))]:
                rows.append([form, name, f"{before:.1f}", f"{after:.1f}", f"{after / before:.3f}"])
            server.client("BGREWRITEAOF")
            server.client.wait_for_rewrite()
    print_table(rows)


if __name__ == "__main__":
    main()
