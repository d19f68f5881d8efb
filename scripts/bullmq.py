#!/usr/bin/env python3
"""BullMQ's jobs for each second of the server's CPU: the first server against the best of the others.

    bullmq.py target/release/aofd peers [--rounds 3] [--jobs 10000]

Unchanged BullMQ adds jobs and works them off over loopback, under `everysec`. Servers take turns within each
round and the median is reported. The last column is above 1 where the first server leads.
"""

from __future__ import annotations

import os
import statistics
import subprocess
import tempfile
from pathlib import Path

from bench import cpu_seconds
from harness import Server, command_line, print_table, resolve

CLIENTS = Path(__file__).resolve().parent.parent / "tests/clients"
AT_ONCE = [1, 50]  # how many jobs are being added at a time, and how many worked on


def jobs_per_cpu_second(binary: str, libraries: Path, jobs: int, at_once: int) -> float:
    with (
        tempfile.TemporaryDirectory(prefix="aofd-bullmq-") as data,
        Server(binary, data, appendfsync="everysec") as server,
    ):
        before = cpu_seconds(server)
        subprocess.run(
            ["node", CLIENTS / "apps/bullmq_load.js", str(server.port), str(jobs), str(at_once)],
            env=os.environ | {"NODE_PATH": str(libraries / "node_modules")},
            check=True,
            timeout=600,
        )
        return jobs / (cpu_seconds(server) - before)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=10_000)
    args = parser.parse_args()
    servers = resolve(args.servers)
    libraries = Path(subprocess.check_output([CLIENTS / "install.sh"], text=True).strip())
    rows = [["figure", *servers, "lead"]]
    for at_once in AT_ONCE:
        samples: dict[str, list[float]] = {label: [] for label in servers}
        for _ in range(args.rounds):
            for label, binary in servers.items():
                samples[label].append(jobs_per_cpu_second(binary, libraries, args.jobs, at_once))
        ours, *others = medians = [statistics.median(samples[label]) for label in servers]
        lead = ours / max(others, default=ours)
        figure = f"BullMQ, {at_once} at a time, jobs/s of server CPU"
        rows.append([figure, *(f"{median:,.0f}" for median in medians), f"{lead:.2f}"])
    print_table(rows)


if __name__ == "__main__":
    main()
