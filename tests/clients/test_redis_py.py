"""redis-py parses the server's replies into the values that it documents, in RESP2 and RESP3."""

import asyncio
import os
import tempfile
import unittest
from concurrent.futures import ThreadPoolExecutor

import redis
import redis.asyncio
from harness import Server, wait_for

# Only a hang takes this long.
PATIENCE = 60


class Resp2(unittest.TestCase):
    protocol = 2

    def setUp(self) -> None:
        self.folder = self.enterContext(tempfile.TemporaryDirectory())
        self.start()

    def start(self) -> None:
        self.server = self.enterContext(Server(os.environ["AOFD_BINARY"], self.folder))
        self.options = {
            "host": "127.0.0.1",
            "port": self.server.port,
            "protocol": self.protocol,
            "decode_responses": True,
            "socket_timeout": PATIENCE,
        }
        self.r = self.enterContext(redis.Redis(client_name="tester", **self.options))

    def by_protocol(self, resp2: object, resp3: object) -> object:
        return resp2 if self.protocol == 2 else resp3

    def test_the_handshake_names_the_client(self) -> None:
        info = self.r.client_info()
        self.assertEqual((info["name"], int(info["resp"])), ("tester", self.protocol))
        self.assertIn("redis-py", info["lib-name"])
        self.assertEqual(self.r.info("persistence")["aof_enabled"], 1)
        self.assertEqual(self.r.config_get("appendonly"), {"appendonly": "yes"})
        self.assertEqual(self.r.command()["get"]["arity"], 2)

    def test_each_type_has_its_python_value(self) -> None:
        r = self.r
        self.assertEqual((r.set("text", "a", ex=9000), r.set("text", "b", nx=True)), (True, None))
        self.assertEqual(r.mget("text", "none"), ["a", None])
        self.assertEqual(r.incrbyfloat("number", 1.5), 1.5)
        self.assertEqual((r.rpush("list", 1, 2, 3), r.lpop("list", 2)), (3, ["1", "2"]))
        self.assertEqual((r.hset("hash", mapping={"f": 1}), r.hgetall("hash")), (1, {"f": "1"}))
        self.assertEqual((r.sadd("set", "a", "b"), r.smembers("set")), (2, {"a", "b"}))
        self.assertEqual((r.zadd("zset", {"a": 0.5}), r.zscore("zset", "a")), (1, 0.5))
        self.assertEqual(r.zrange("zset", 0, -1, withscores=True), [self.by_protocol(("a", 0.5), ["a", 0.5])])
        self.assertEqual(set(r.scan_iter(count=2)), {"text", "number", "list", "hash", "set", "zset"})

    def test_errors_have_their_exception_classes(self) -> None:
        self.r.set("text", "a")
        self.assertRaisesRegex(redis.ResponseError, "WRONGTYPE", self.r.lpush, "text", 1)
        self.assertRaises(redis.exceptions.NoScriptError, self.r.evalsha, "0" * 40, 0)

    def test_a_transaction_fails_if_a_watched_key_changes(self) -> None:
        self.assertEqual(self.r.pipeline().incr("n").incr("n").execute(), [1, 2])
        with self.r.pipeline() as pipeline:
            pipeline.watch("n")
            self.r.incr("n")
            pipeline.multi()
            self.assertRaises(redis.WatchError, pipeline.set("n", 0).execute)
        self.assertEqual(self.r.get("n"), "3")

    def test_subscribers_get_messages(self) -> None:
        with self.r.pubsub() as subscriber:
            subscriber.psubscribe("news.*")
            self.assertEqual(subscriber.get_message(timeout=PATIENCE)["type"], "psubscribe")
            self.assertEqual(self.r.publish("news.today", "hello"), 1)
            expected = {"type": "pmessage", "pattern": "news.*", "channel": "news.today", "data": "hello"}
            self.assertEqual(subscriber.get_message(timeout=PATIENCE), expected)

    def test_a_waiting_consumer_gets_an_entry_that_another_can_claim(self) -> None:
        r, entry = self.r, ("1-0", {"f": "v"})
        r.xgroup_create("s", "g", mkstream=True)
        with ThreadPoolExecutor() as pool:
            read = pool.submit(r.xreadgroup, "g", "ann", {"s": ">"}, block=0)
            self.assertTrue(wait_for(lambda: r.info("clients")["blocked_clients"] == 1, PATIENCE))
            r.xadd("s", {"f": "v"}, id="1-0")
            self.assertEqual(read.result(), self.by_protocol([["s", [entry]]], {"s": [[entry]]}))
        self.assertEqual(r.xautoclaim("s", "g", "bob", 0), ["0-0", [entry], []])
        self.assertEqual(r.xpending("s", "g")["consumers"], [{"name": "bob", "pending": 1}])
        self.assertEqual(r.xinfo_stream("s")["last-entry"], entry)
        self.assertEqual(r.xinfo_stream("s", full=True)["groups"][0]["pel-count"], 1)
        self.assertEqual((r.xinfo_groups("s")[0]["lag"], r.xack("s", "g", "1-0")), (0, 1))

    def test_locks_and_scripts_run_on_lua(self) -> None:
        add = self.r.register_script("return redis.call('INCRBY', KEYS[1], ARGV[1])")
        with self.r.lock("lock", timeout=9000) as lock:
            self.assertFalse(self.r.lock("lock").acquire(blocking=False))
            self.assertTrue(lock.extend(10))
            self.assertEqual(add(["n"], [5]), 5)
        self.assertEqual(self.r.exists("lock"), 0)

    def test_functions_and_their_writes_survive_a_kill(self) -> None:
        body = "function(keys) return redis.call('INCR', keys[1]) end"
        self.r.function_load(f"#!lua name=counting\nredis.register_function('count', {body})")
        self.assertEqual(self.r.fcall("count", 1, "n"), 1)
        self.server.kill()
        self.start()
        self.assertEqual(self.r.fcall("count", 1, "n"), 2)

    def test_asyncio_clients_wait_for_each_other(self) -> None:
        async def exchange() -> list:
            async with redis.asyncio.Redis(**self.options) as r:
                return await asyncio.gather(r.blpop("list"), r.rpush("list", "item"))

        popped, length = asyncio.run(exchange())
        self.assertEqual((list(popped), length), (["list", "item"], 1))


class Resp3(Resp2):
    protocol = 3
