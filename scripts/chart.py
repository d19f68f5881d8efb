#!/usr/bin/env python3
"""Draws the latency of a read across a rewrite under writes, for each server, as SVG.

chart.py target/release/aofd peers > docs/rewrite-latency.svg
"""

from __future__ import annotations

import math
import subprocess
import tempfile
import time

from bench import load_command
from harness import Client, Server, command_line, encode, fill, resolve

BEFORE, AFTER, BUCKET = 2.0, 14.0, 0.1  # seconds
WIDTH, HEIGHT, LEFT, TOP = 640, 260, 60, 40
FLOOR, CEILING = 0.1, 1000.0  # milliseconds
COLOURS = ["#c0392b", "#7f8c8d", "#2471a3", "#1e8449"]


def measure(binary: str, keys: int) -> list[float]:
    """The slowest GET that began in each bucket of time, in milliseconds."""
    worst = [0.0] * round((BEFORE + AFTER) / BUCKET)
    with tempfile.TemporaryDirectory() as data, Server(binary, data) as server:
        fill(server, keys)
        trigger, command = Client(server.port), load_command(server, "set", 1e8, 4, 16, keys)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as writers:
            try:
                began, request = time.perf_counter(), encode("BGREWRITEAOF")
                while (asked := time.perf_counter() - began) < BEFORE + AFTER:
                    if asked >= BEFORE and request:
                        trigger.socket.sendall(request)
                        request = b""
                    server.client("GET", "quiet")
                    bucket = int(asked / BUCKET)
                    worst[bucket] = max(worst[bucket], (time.perf_counter() - began - asked) * 1e3)
                    time.sleep(0.001)
            finally:
                writers.kill()
    return worst


def x_of(seconds: float) -> float:
    return LEFT + (seconds + BEFORE) / (BEFORE + AFTER) * WIDTH


def y_of(millis: float) -> float:
    return TOP + HEIGHT * (1 - math.log(min(max(millis, FLOOR), CEILING) / FLOOR, CEILING / FLOOR))


def draw(series: dict[str, list[float]]) -> str:
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH + 90} {HEIGHT + 90}"'
        ' font-family="sans-serif" font-size="12"><rect width="100%" height="100%" fill="white"/>',
        f'<text x="{LEFT}" y="{HEIGHT + 78}">Seconds since BGREWRITEAOF.'
        " Each point is the slowest GET in 0.1 s.</text>",
    ]
    for millis in [0.1, 1, 10, 100, 1000]:
        parts.append(f'<path d="M{LEFT} {y_of(millis):.0f}h{WIDTH}" stroke="#ddd"/>')
        parts.append(f'<text x="{LEFT - 6}" y="{y_of(millis) + 4:.0f}" text-anchor="end">{millis} ms</text>')
    for second in range(-round(BEFORE), round(AFTER) + 1):
        parts.append(f'<text x="{x_of(second):.0f}" y="{HEIGHT + 58}" text-anchor="middle">{second}</text>')
    for number, (label, worst) in enumerate(series.items()):
        colour = COLOURS[number % len(COLOURS)]
        points = " ".join(
            f"{x_of(n * BUCKET - BEFORE):.0f},{y_of(ms):.0f}" for n, ms in enumerate(worst) if ms
        )
        width, legend = 1 if number else 2.5, f"{label}: {max(worst):.0f} ms at worst"
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="{width}"/>')
        parts.append(f'<text x="{LEFT + number * 160}" y="24" fill="{colour}">{legend}</text>')
    return "\n".join([*parts, "</svg>"])


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--keys", type=int, default=4_000_000)
    args = parser.parse_args()
    print(draw({label: measure(binary, args.keys) for label, binary in resolve(args.servers).items()}))


if __name__ == "__main__":
    main()
