"""Client libraries work over TLS as a restricted user, and their caches hear of other clients' writes."""

import http.client
import subprocess
from pathlib import Path
from typing import Any

import redis  # type: ignore[import-not-found]
from deployment import HOST, PATIENCE, Deployment, free_ports, password, user_line
from redis.cache import CacheConfig  # type: ignore[import-not-found]


class OneServer(Deployment):
    def setUp(self) -> None:
        super().setUp()
        [self.port] = free_ports(1)
        self.start_server(self.port)
        self.admin = self.connect(self.port, "admin")
        self.admin.mset({"shared:motto": "read me", "private:key": "hidden"})

    def assert_four_refusals(self) -> None:
        """Each library tries the same four things. They are logged, and none took effect."""
        logged = {(entry["username"], entry["reason"], entry["object"]) for entry in self.admin.acl_log(100)}
        expected = {
            ("app", "key", "private:key"),
            ("app", "key", "shared:motto"),
            ("app", "channel", "private:news"),
            ("app", "command", "flushall"),
        }
        self.assertLessEqual(expected, logged)
        self.assertEqual(self.admin.mget("shared:motto", "private:key"), ["read me", "hidden"])


class RedisPy(OneServer):
    def works_within_its_rights(self, protocol: int) -> None:
        app = self.connect(self.port, "app", protocol=protocol)
        self.assertEqual(app.acl_whoami(), "app")
        self.assertEqual(app.get("shared:motto"), "read me")
        self.assertEqual(app.pipeline().incr("app:count").incr("app:count").execute(), [1, 2])

        # Many TLS records, and more than the sockets hold.
        large = "0123456789" * 800_000
        app.set("app:large", large)
        self.assertTrue(app.get("app:large") == large)

        listener = self.enterContext(app.pubsub())
        listener.subscribe("app:news")
        self.assertEqual(listener.get_message(timeout=PATIENCE)["type"], "subscribe")
        self.assertEqual(app.publish("app:news", "hello"), 1)
        self.assertEqual(listener.get_message(timeout=PATIENCE)["data"], "hello")

        for command in ["GET private:key", "SET shared:motto x", "PUBLISH private:news x", "FLUSHALL"]:
            with self.assertRaises(redis.exceptions.NoPermissionError, msg=command):
                app.execute_command(*command.split())
        self.assert_four_refusals()

    def test_resp2_works_within_its_rights(self) -> None:
        self.works_within_its_rights(2)

    def test_resp3_works_within_its_rights(self) -> None:
        self.works_within_its_rights(3)

    def test_a_wrong_password_and_a_foreign_certificate_are_refused(self) -> None:
        with self.assertRaises(redis.AuthenticationError):
            self.connect(self.port, "app", password=password("admin")).ping()

        self.make_authority("other-ca")
        self.make_certificate("stranger", "other-ca", "clientAuth")
        files = {"ssl_certfile": self.folder / "stranger.crt", "ssl_keyfile": self.folder / "stranger.key"}
        with self.assertRaises(redis.ConnectionError):
            self.connect(self.port, "app", **files).set("app:intruder", 1)
        self.assertEqual(self.connect(self.port, "app").exists("app:intruder"), 0)

    def test_a_cached_read_is_invalidated_by_another_client(self) -> None:
        def reads_served() -> Any:
            return self.admin.info("commandstats")["cmdstat_get"]["calls"]

        app = self.connect(self.port, "app", protocol=3, cache_config=CacheConfig())
        self.assertEqual([app.get("shared:motto") for _ in range(3)], ["read me"] * 3)
        self.assertEqual(reads_served(), 1)

        self.admin.set("shared:motto", "changed")
        self.wait("the cache drops the old value", lambda: app.get("shared:motto") == "changed")
        self.assertEqual(app.get("shared:motto"), "changed")
        self.assertEqual(reads_served(), 2)

        self.admin.flushall()
        self.wait("the cache hears of the flush", lambda: app.get("shared:motto") is None)


class Node(OneServer):
    def play(self, scenario: str) -> None:
        command = ["node", str(Path(__file__).parent / "apps" / "secured.js"), scenario, str(self.port)]
        played = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=PATIENCE)
        self.assertEqual((played.returncode, played.stdout), (0, "done\n"), played.stderr)

    def test_ioredis_works_within_its_rights(self) -> None:
        self.play("ioredis")
        self.assert_four_refusals()

    def test_node_redis_works_within_its_rights(self) -> None:
        self.play("nodeRedis")
        self.assert_four_refusals()

    def test_a_read_cached_by_node_redis_is_invalidated_by_another_client(self) -> None:
        self.play("nodeRedisCache")


class Go(OneServer):
    """The Prometheus exporter brings Go's own TLS and the redigo library, with no compiler needed."""

    def test_the_exporter_reads_only_the_keys_that_its_user_may(self) -> None:
        rights = "~app:* +@connection +@read +info +config|get +slowlog +latency"
        self.admin.execute_command("ACL", "SETUSER", *user_line("metrics", rights).split()[1:])
        self.admin.rpush("app:queue", "a", "b", "c")
        [web] = free_ports(1)
        self.spawn(
            web,
            "prometheus-redis-exporter",
            f"-redis.addr=rediss://{HOST}:{self.port}",
            "-redis.user=metrics",
            f"-redis.password={password('metrics')}",
            "-tls-ca-cert-file=ca.crt",
            "-tls-client-cert-file=client.crt",
            "-tls-client-key-file=client.key",
            "-check-single-keys=app:queue,private:key",
            f"-web.listen-address={HOST}:{web}",
        )

        def scrape() -> str:
            connection = http.client.HTTPConnection(HOST, web, timeout=PATIENCE)
            connection.request("GET", "/metrics")
            return connection.getresponse().read().decode()

        self.wait("the exporter listens", scrape)
        page = scrape()
        self.assertIn("\nredis_up 1\n", page)
        self.assertIn('\nredis_key_size{db="db0",key="app:queue"} 3\n', page)
        self.assertNotIn("private:key", page)
        logged = {(entry["username"], entry["object"]) for entry in self.admin.acl_log(100)}
        self.assertIn(("metrics", "private:key"), logged)
