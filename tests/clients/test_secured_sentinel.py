"""Stock Sentinel fails over servers that speak only TLS, and give each party only the rights it needs."""

import redis  # type: ignore[import-not-found]
from deployment import HOST, PATIENCE, Deployment, free_ports, password, user_line

# Only what a replica and a Sentinel send, so that a server which asks for more is caught.
REPLICA_RIGHTS = "+psync +replconf +ping"
SENTINEL_RIGHTS = (
    "&__sentinel__:hello +multi +slaveof +ping +exec +subscribe +config|rewrite +role +publish +info "
    "+client|setname +client|kill +script|kill"
)
MEMBER = [
    user_line("replica", REPLICA_RIGHTS),
    user_line("sentinel", SENTINEL_RIGHTS),
    "masteruser replica",
    f"masterauth {password('replica')}",
    "repl-diskless-sync-delay 0",
]


class Failover(Deployment):
    def start_sentinel(self, port: int, primary: int) -> None:
        self.start(
            "redis-sentinel",
            port,
            "user default off",
            user_line("admin", "&* +@all"),
            "sentinel sentinel-user admin",
            f"sentinel sentinel-pass {password('admin')}",
            f"sentinel monitor jobs {HOST} {primary} 2",
            "sentinel auth-user jobs sentinel",
            f"sentinel auth-pass jobs {password('sentinel')}",
            "sentinel down-after-milliseconds jobs 1500",
            "sentinel failover-timeout jobs 4000",
        )

    def users(self, port: int) -> list[set[str]]:
        """Each user's rules, without their order, which Redis 7.0 changes from one start to the next."""
        return [set(line.split()) for line in self.connect(port, "admin").acl_list()]

    def wait_until_following(self, replica: int, primary: int) -> None:
        admin = self.connect(replica, "admin")
        self.wait(f"{replica} follows {primary}", lambda: admin.role()[2:4] == [primary, "connected"])

    def test_sentinel_fails_over_and_the_rewritten_files_keep_users_and_tls(self) -> None:
        first, *others = free_ports(6)
        replicas, sentinels = others[:2], others[2:]
        processes = {first: self.start_server(first, *MEMBER)}
        for port in replicas:
            processes[port] = self.start_server(port, *MEMBER, f"replicaof {HOST} {first}")
        for port in replicas:
            self.wait_until_following(port, first)
        for port in sentinels:
            self.start_sentinel(port, first)
        users = self.users(first)

        addresses = [(HOST, port) for port in sentinels]
        watchers = redis.Sentinel(addresses, sentinel_kwargs=self.options("admin"), **self.options("app"))

        def everyone_is_known() -> bool:
            states = [sentinel.sentinel_master("jobs") for sentinel in watchers.sentinels]
            return all(state["num-slaves"] == state["num-other-sentinels"] == 2 for state in states)

        self.wait("the sentinels have met", everyone_is_known)
        app = watchers.master_for("jobs")

        def write(job: str) -> None:
            pipeline = app.pipeline(transaction=False).rpush("app:jobs", job).wait(2, PATIENCE * 500)
            self.assertEqual(pipeline.execute()[1], 2)

        write("before")
        self.kill(processes[first])

        def named_primaries() -> set[int]:
            return {sentinel.sentinel_master("jobs")["port"] for sentinel in watchers.sentinels}

        # All must agree, or the client could be sent to the old primary when that comes back.
        self.wait("a replica is promoted", lambda: named_primaries() in [{port} for port in replicas])
        [promoted] = named_primaries()
        [follower] = set(replicas) - {promoted}
        self.start_server(first)
        self.wait_until_following(follower, promoted)
        self.wait("the client finds the new primary", lambda: app.llen("app:jobs") == 1)
        self.wait_until_following(first, promoted)

        # Nobody was refused anything. A restart empties the ACL log, so this comes first.
        for port in [first, *replicas]:
            self.assertEqual(self.connect(port, "admin").acl_log(), [])
        self.assertNotIn("replicaof", self.config(promoted).read_text())
        for port in [first, follower]:
            self.assertIn(f"replicaof {HOST} {promoted}\n", self.config(port).read_text())

        # It now has only its rewritten file to go by.
        self.kill(processes[follower])
        self.start_server(follower)
        self.wait_until_following(follower, promoted)
        self.assertEqual(self.users(follower), users)

        write("after")
        for port in [first, *replicas]:
            reader = self.connect(port, "app")
            self.assertEqual(reader.lrange("app:jobs", 0, -1), ["before", "after"])
            with self.assertRaises(redis.exceptions.NoPermissionError):
                reader.get("private:key")
            self.assertNotIn(password("replica"), self.log(port))
