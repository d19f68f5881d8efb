"""Stock Sentinel fails aofd over, and stock nutcracker shards keys across it."""

import contextlib
import os
import socket
import subprocess
import tempfile
import threading
import unittest
from pathlib import Path

import redis
from harness import Client, wait_for
from redis.backoff import NoBackoff
from redis.retry import Retry

BINARY = os.environ["AOFD_BINARY"]
PLAIN = {"protocol": 2, "retry": Retry(NoBackoff(), 0), "socket_timeout": 3, "decode_responses": True}


def free_ports(count):
    with contextlib.ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


def ask(port, *command):
    with redis.Redis("127.0.0.1", port, **PLAIN) as client:
        return client.execute_command(*command)


class Processes(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def wait(self, what, condition):
        def holds():
            with contextlib.suppress(redis.RedisError, OSError):
                return condition()

        self.assertTrue(wait_for(holds, 90, 0.05), f"gave up waiting until {what}")

    def spawn(self, port, *command):
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=self.folder)
        self.addCleanup(self.kill, process)
        self.wait(f"port {port} answers", lambda: ask(port, "PING"))
        return process

    def start(self, program, port, *lines):
        """A second start on a port reads the config file as the first left it."""
        home = self.folder / str(port)
        if not home.exists():
            home.mkdir()
            (home / "conf").write_text(
                "\n".join([f"port {port}", "bind 127.0.0.1", f"dir {home}", *lines, ""])
            )
        return self.spawn(port, program, home / "conf")

    def start_aofd(self, port, *lines):
        return self.start(BINARY, port, "appendonly yes", "aof-checksum yes", *lines)

    @staticmethod
    def kill(process):
        process.kill()
        process.wait()


class SentinelTest(Processes):
    def test_failover_loses_no_write_that_two_replicas_confirmed(self):
        first, *others = free_ports(6)
        replicas, sentinels = others[:2], others[2:]
        primary = self.start_aofd(first)
        for port in replicas:
            self.start_aofd(port, f"replicaof 127.0.0.1 {first}")
        self.wait("both replicas are in sync", lambda: len(ask(first, "ROLE")[2]) == 2)
        for port in sentinels:
            self.start(
                "redis-sentinel",
                port,
                f"sentinel monitor jobs 127.0.0.1 {first} 2",
                "sentinel down-after-milliseconds jobs 1500",
                "sentinel failover-timeout jobs 6000",
            )
        watchers = redis.Sentinel([("127.0.0.1", port) for port in sentinels], sentinel_kwargs=PLAIN, **PLAIN)

        def knows_everyone(sentinel):
            state = sentinel.sentinel_master("jobs")
            return state["num-slaves"] == state["num-other-sentinels"] == 2

        self.wait("the sentinels have met", lambda: all(map(knows_everyone, watchers.sentinels)))

        confirmed, done = [], threading.Event()

        def write():
            client = watchers.master_for("jobs")
            for number in range(1_000_000):
                if done.wait(0.002):
                    break
                with contextlib.suppress(redis.RedisError):
                    if (
                        client.pipeline(transaction=False).sadd("numbers", number).wait(2, 200).execute()[1]
                        == 2
                    ):
                        confirmed.append(str(number))

        writer = threading.Thread(target=write)
        writer.start()
        self.addCleanup(writer.join)
        self.addCleanup(done.set)
        self.wait("writes are confirmed", lambda: len(confirmed) > 100)

        self.kill(primary)
        self.wait("a replica is promoted", lambda: watchers.discover_master("jobs")[1] in replicas)
        promoted, before = watchers.discover_master("jobs")[1], len(confirmed)
        self.start_aofd(first)
        self.wait("the old primary rejoins", lambda: ask(first, "ROLE")[2:4] == [promoted, "connected"])
        self.wait("writes are confirmed again", lambda: len(confirmed) > before + 100)
        done.set()
        writer.join()

        for port in [first, *replicas]:
            self.assertEqual(set(confirmed) - set(ask(port, "SMEMBERS", "numbers")), set())
        self.assertIn(f"replicaof 127.0.0.1 {promoted}\n", (self.folder / str(first) / "conf").read_text())
        self.assertNotIn("replicaof", (self.folder / str(promoted) / "conf").read_text())


class NutcrackerTest(Processes):
    def test_sharded_keys_survive_a_restart(self):
        proxy, statistics, *shards = free_ports(4)
        servers = [self.start_aofd(port) for port in shards]
        listed = "".join(f"   - 127.0.0.1:{port}:1 shard{number}\n" for number, port in enumerate(shards))
        pool = f"jobs:\n  listen: 127.0.0.1:{proxy}\n  redis: true\n  hash: murmur\n  servers:\n{listed}"
        (self.folder / "proxy.yml").write_text(pool)
        flags = ["-c", "proxy.yml", "-a", "127.0.0.1", "-s", str(statistics), "-o", "proxy.log"]
        process = subprocess.Popen(["/usr/sbin/nutcracker", *flags], cwd=self.folder)
        self.addCleanup(self.kill, process)

        # The proxy hangs up on CLIENT SETINFO, so this is the bare client.
        self.wait("the proxy answers", lambda: Client(proxy)("PING"))
        client, keys = Client(proxy), [f"key:{number}" for number in range(500)]
        for key in keys:
            client("SET", key, key)
        sizes = [ask(port, "DBSIZE") for port in shards]
        self.assertTrue(sum(sizes) == 500 and min(sizes) > 100, sizes)

        for port, server in zip(shards, servers):
            self.kill(server)
            self.start_aofd(port)
        self.assertEqual(Client(proxy)("MGET", *keys), [key.encode() for key in keys])
