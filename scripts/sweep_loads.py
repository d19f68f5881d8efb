"""The commands and the shapes of data that sweep.py measures."""

import hashlib
import itertools
import json
import random
from collections.abc import Callable, Iterable
from typing import Any

from harness import encode

Command = tuple[object, ...]
Commands = Iterable[Command]
Case = tuple[Commands, int, Callable[[int], Command | bytes], int]

MB = 1 << 20
R = range
item = "item:{:011d}".format


def both(*parts: Iterable[Any]) -> Iterable[Any]:
    return itertools.chain(*parts)


def add(command: str, key: object, items: Iterable[Any], width: int = 1) -> Commands:
    """Commands that add `items` to one key, a thousand at a time."""
    items = iter(items)
    while part := list(itertools.islice(items, 1000)):
        yield (command, key, *(part if width == 1 else itertools.chain(*part)))


def document(n: int, size: int = 1000) -> str:
    rng, rows = random.Random(n), []
    for _ in range(size // 100):
        rows.append(
            {
                "id": rng.randrange(10**6),
                "name": f"user{rng.randrange(9999)}",
                "active": True,
                "plan": rng.choice(["free", "pro", "team"]),
                "at": f"2026-01-{rng.randrange(10, 28)}T10:00:00Z",
            }
        )
    return json.dumps(rows)


def job(n: int) -> str:
    """Job payloads of one length that differ only in an id."""
    return json.dumps(
        {
            "class": "SendNewsletterJob",
            "queue": "mailers",
            "args": [1000000 + n],
            "retry": True,
            "template": "weekly-digest",
            "body": "Hello and welcome. " * 20,
        }
    )


def cache_key(n: int) -> str:
    return f"myapp:production:cache:views/products/{1000000 + n}/sidebar-fragment-v2"


LIMITER = """local n = redis.call('INCR', KEYS[1])
if n == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end return n"""
UNLOCK = "if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end return 0"
WINDOW = """redis.call('ZREMRANGEBYSCORE', KEYS[1], 0, ARGV[1] - 50)
if redis.call('ZCARD', KEYS[1]) < 100 then redis.call('ZADD', KEYS[1], ARGV[1], ARGV[1]) end
redis.call('PEXPIRE', KEYS[1], 60000) return 1"""
PURE = """local t = {} for i = 1, 1000 do t[#t + 1] = math.floor(i / 3) end
for _, v in ipairs(t) do t[1] = v end for k in pairs(t) do t[1] = k end return #t"""
REPACK = "local t = cjson.decode(ARGV[1]) for i = 1, 10 do cmsgpack.unpack(cmsgpack.pack(t)) end"
JOB = """local job = cmsgpack.unpack(cmsgpack.pack(cjson.decode(ARGV[1])))
local id = redis.call('INCR', 'id')
redis.call('HSET', 'job:' .. id, 'data', cjson.encode(job), 'at', 1)
redis.call('LPUSH', 'wait', id) redis.call('XADD', 'events', 'MAXLEN', '~', 1000, '*', 'job', id) return id"""


def a_list(n: int) -> Commands:
    return add("RPUSH", "l", map(item, R(n)))


def a_set(key: str, n: int, first: int = 0) -> Commands:
    return add("SADD", key, map(item, R(first, first + n)))


def ints(key: str, n: int, step: int = 7) -> Commands:
    return add("SADD", key, R(100000, 100000 + n * step, step))


def a_hash(n: int) -> Commands:
    return add("HSET", "h", ((f"field:{i}", item(i)) for i in R(n)), 2)


def a_zset(key: object, n: int, first: int = 0, scale: float = 1) -> Commands:
    return add("ZADD", key, ((i * scale, item(i)) for i in R(first, first + n)), 2)


def keys(n: int) -> Commands:
    for first in R(0, n, 100):
        yield ("MSET", *both(*((f"key:{i}", item(i)) for i in R(first, first + 100))))


def hll(key: str, n: int) -> Commands:
    return add("PFADD", key, (f"{key}{i}" for i in R(n)))


def stream(n: int) -> Commands:
    return (("XADD", "x", f"{i + 1}-0", "user", i, "event", "click") for i in R(n))


def number(n: int) -> int:
    return 10**8 + n * 37


def cpu_cases() -> dict[str, Case]:
    """name -> (commands that set up, count, command for each n, pipeline depth)"""
    rng = random.Random(1)
    pick = rng.randrange
    group = [("XGROUP", "CREATE", "x", "g", 0)]

    def noise(key: str, n: int) -> list[Command]:
        return [("SET", key, rng.randbytes(n))]

    def places() -> Commands:
        return add("GEOADD", "g", ((13 + rng.random(), 52 + rng.random(), i) for i in R(50000)), 3)

    def script(
        source: str, setup: Commands, count: int, arguments: Callable[[int], Command], depth: int = 32
    ) -> Case:
        sha = hashlib.sha1(source.encode()).hexdigest()
        return (
            both([("SCRIPT", "LOAD", source)], setup),
            count,
            lambda n: ("EVALSHA", sha, *arguments(n)),
            depth,
        )

    def same(setup: Commands, count: int, *command: object, depth: int = 32) -> Case:
        return setup, count, lambda n: command, depth

    def each(setup: Commands, count: int, make: Callable[[int], Command], depth: int = 32) -> Case:
        return setup, count, make, depth

    def several(setup: Commands, count: int, make: Callable[[int], list[Command]], depth: int = 16) -> Case:
        return setup, count, lambda n: b"".join(encode(*c) for c in make(n)), depth

    return {
        "INCR": each([], 50000, lambda n: ("INCR", f"c:{pick(10000)}")),
        "INCRBYFLOAT": each([], 30000, lambda n: ("INCRBYFLOAT", f"c:{pick(1000)}", 0.25)),
        "MGET 100": each(keys(50000), 1500, lambda n: ("MGET", *(f"key:{pick(50000)}" for _ in R(100)))),
        "MSET 100": each(
            [], 1000, lambda n: ("MSET", *both(*((f"key:{pick(50000)}", item(n)) for _ in R(100))))
        ),
        "APPEND 100 B to 5 MB": same([], 50000, "APPEND", "a", "x" * 100),
        "GET 16 KB": same(noise("v", 16000), 10000, "GET", "v"),
        "GET 1 MB": same(noise("v", MB), 200, "GET", "v", depth=1),
        "SET 1 MB": same([], 100, "SET", "v", rng.randbytes(MB), depth=1),
        "SETBIT": each([], 50000, lambda n: ("SETBIT", "b", pick(8 * MB), 1)),
        "BITCOUNT 1 MB": same(noise("b", MB), 500, "BITCOUNT", "b"),
        "BITPOS 1 MB": same([("SETBIT", "b", 8 * MB, 1)], 500, "BITPOS", "b", 1),
        "BITOP AND 2 x 1 MB": same(noise("a", MB) + noise("b", MB), 300, "BITOP", "AND", "c", "a", "b"),
        "BITFIELD 4 x INCRBY u32": each(
            [],
            20000,
            lambda n: ("BITFIELD", "b", *both(*(("INCRBY", "u32", f"#{pick(999)}", 1) for _ in R(4)))),
        ),
        "PFADD dense": each(hll("p", 20000), 50000, lambda n: ("PFADD", "p", n)),
        "PFADD sparse (1,000 seen)": each(hll("p", 1000), 20000, lambda n: ("PFADD", "p", f"p{pick(1000)}")),
        "PFCOUNT dense, unchanged": same(hll("p", 20000), 10000, "PFCOUNT", "p"),
        "PFCOUNT sparse, unchanged": same(hll("p", 1000), 10000, "PFCOUNT", "p"),
        "PFADD + PFCOUNT (1M seen)": several(
            hll("p", 300000), 5000, lambda n: [("PFADD", "p", n), ("PFCOUNT", "p")]
        ),
        "PFCOUNT 7 dense": same(both(*(hll(k, 10000) for k in "abcdefg")), 500, "PFCOUNT", *"abcdefg"),
        "PFMERGE 7 dense": same(both(*(hll(k, 10000) for k in "abcdefg")), 500, "PFMERGE", "out", *"abcdefg"),
        "LRANGE 100": same(a_list(10000), 10000, "LRANGE", "l", 0, 99),
        "LPUSH + RPOP": several(a_list(10000), 30000, lambda n: [("LPUSH", "l", item(n)), ("RPOP", "l")]),
        "RPUSH + LPOP": several(a_list(10000), 30000, lambda n: [("RPUSH", "l", item(n)), ("LPOP", "l")]),
        "RPOPLPUSH": same(a_list(10000), 50000, "RPOPLPUSH", "l", "l"),
        "LPUSH + LTRIM 100": several([], 30000, lambda n: [("LPUSH", "l", item(n)), ("LTRIM", "l", 0, 99)]),
        "LINDEX -1 of 100": same(a_list(100), 50000, "LINDEX", "l", -1),
        "LINDEX random of 500k": each(a_list(500000), 5000, lambda n: ("LINDEX", "l", pick(500000))),
        "LSET random of 100k": each(a_list(100000), 10000, lambda n: ("LSET", "l", pick(100000), item(n))),
        "LREM + RPUSH of 20k": several(
            a_list(20000), 1000, lambda n: [("LREM", "l", 1, i := item(pick(20000))), ("RPUSH", "l", i)]
        ),
        "LREM -1 at the tail": several(
            a_list(1000), 20000, lambda n: [("RPUSH", "l", "job"), ("LREM", "l", -1, "job")]
        ),
        "LINSERT of 20k": each(
            a_list(20000), 1000, lambda n: ("LINSERT", "l", "BEFORE", item(pick(20000)), n)
        ),
        "LPOS of 20k": each(a_list(20000), 1000, lambda n: ("LPOS", "l", item(pick(20000)))),
        "HGETALL 20": same(a_hash(20), 20000, "HGETALL", "h"),
        "HGETALL 1,000": same(a_hash(1000), 1000, "HGETALL", "h"),
        "HGET of 500": each(a_hash(500), 30000, lambda n: ("HGET", "h", f"field:{pick(500)}")),
        "HINCRBY of 100": each([], 30000, lambda n: ("HINCRBY", "h", f"field:{pick(100)}", 1)),
        "HSET 100 fields, new key": each(
            [], 1000, lambda n: ("HSET", n, *both(*((f"field:{i}", i) for i in R(100))))
        ),
        "HSET + DEL, 5 fields with 200 B": several(
            [], 15000, lambda n: [("HSET", n, "a", 1, "b", 2, "c", 3, "d", 4, "data", "x" * 200), ("DEL", n)]
        ),
        "SMEMBERS 1,000": same(a_set("s", 1000), 1500, "SMEMBERS", "s"),
        "SISMEMBER of 500 ints": each(
            ints("s", 500), 50000, lambda n: ("SISMEMBER", "s", 100000 + pick(3500))
        ),
        "SADD + SREM of 500 ints": several(
            ints("s", 500), 15000, lambda n: [("SADD", "s", i := 100001 + 7 * pick(500)), ("SREM", "s", i)]
        ),
        "SRANDMEMBER of 500 ints": same(ints("s", 500), 30000, "SRANDMEMBER", "s"),
        "SRANDMEMBER of 100": same(a_set("s", 100), 30000, "SRANDMEMBER", "s"),
        "SPOP of 100k": same(a_set("s", 100000), 50000, "SPOP", "s"),
        "SINTER 2 x 500 ints": same(both(ints("a", 500), ints("b", 500, 3)), 2000, "SINTER", "a", "b"),
        "SINTER 2 x 10k": same(both(a_set("a", 10000), a_set("b", 10000, 5000)), 100, "SINTER", "a", "b"),
        "SINTER 2 x 100": same(both(a_set("a", 100), a_set("b", 100, 20)), 2000, "SINTER", "a", "b"),
        "SUNIONSTORE 2 x 10k": same(
            both(a_set("a", 10000), a_set("b", 10000, 5000)), 50, "SUNIONSTORE", "c", "a", "b"
        ),
        "SDIFF 2 x 10k": same(both(a_set("a", 10000), a_set("b", 10000, 5000)), 100, "SDIFF", "a", "b"),
        "ZRANGE 100 WITHSCORES": same(
            a_zset("z", 50000, scale=1.1), 3000, "ZRANGE", "z", 5000, 5099, "WITHSCORES"
        ),
        "ZRANGEBYSCORE LIMIT 10": each(
            a_zset("z", 50000), 20000, lambda n: ("ZRANGEBYSCORE", "z", pick(50000), "+inf", "LIMIT", 0, 10)
        ),
        "ZRANK": each(a_zset("z", 50000), 30000, lambda n: ("ZRANK", "z", item(pick(50000)))),
        "ZINCRBY": each(a_zset("z", 50000), 30000, lambda n: ("ZINCRBY", "z", pick(99), item(pick(50000)))),
        "ZPOPMIN": same(a_zset("z", 60000), 50000, "ZPOPMIN", "z"),
        "ZREMRANGEBYRANK 100": same(a_zset("z", 100000), 900, "ZREMRANGEBYRANK", "z", 0, 99),
        "ZREMRANGEBYSCORE 100 packed": each(
            (c for k in R(1000) for c in a_zset(k, 120)), 1000, lambda n: ("ZREMRANGEBYSCORE", n, 0, 99)
        ),
        "ZUNIONSTORE 3 x 5k": same(
            both(*(a_zset(k, 5000, 1000 * k) for k in R(3))), 40, "ZUNIONSTORE", "c", 3, 0, 1, 2
        ),
        "ZINTERSTORE 2 x 10k": same(
            both(a_zset("a", 10000), a_zset("b", 10000, 5000)), 40, "ZINTERSTORE", "c", 2, "a", "b"
        ),
        "GEOADD": each([], 20000, lambda n: ("GEOADD", "g", 13 + rng.random(), 52 + rng.random(), n)),
        "GEOSEARCH 2 km COUNT 10": each(
            places(),
            2000,
            lambda n: (
                "GEOSEARCH",
                "g",
                "FROMMEMBER",
                n,
                "BYRADIUS",
                2,
                "km",
                "COUNT",
                10,
                "ASC",
                "WITHDIST",
            ),
        ),
        "GEOPOS": each(places(), 20000, lambda n: ("GEOPOS", "g", n)),
        "XADD MAXLEN ~": same([], 30000, "XADD", "x", "MAXLEN", "~", 1000, "*", "user", 1, "event", "click"),
        "XADD MAXLEN =": same([], 30000, "XADD", "x", "MAXLEN", 1000, "*", "user", 1, "event", "click"),
        "XRANGE 100": same(stream(10000), 1500, "XRANGE", "x", 5000, "+", "COUNT", 100),
        "XREVRANGE 1": same(stream(9999), 20000, "XREVRANGE", "x", "+", "-", "COUNT", 1),
        "XREADGROUP 1 + XACK": several(
            both(stream(20000), group),
            20000,
            lambda n: [
                ("XREADGROUP", "GROUP", "g", "c", "COUNT", 1, "STREAMS", "x", ">"),
                ("XACK", "x", "g", f"{n + 1}-0"),
            ],
        ),
        "XREADGROUP 100": same(
            both(stream(50000), group),
            500,
            "XREADGROUP",
            "GROUP",
            "g",
            "c",
            "COUNT",
            100,
            "STREAMS",
            "x",
            ">",
        ),
        "XAUTOCLAIM 100": same(
            both(stream(1000), group, [("XREADGROUP", "GROUP", "g", "c", "STREAMS", "x", ">")]),
            500,
            "XAUTOCLAIM",
            "x",
            "g",
            "d",
            0,
            0,
        ),
        "XTRIM by 100": each(stream(50000), 490, lambda n: ("XTRIM", "x", "MAXLEN", 49950 - 100 * n)),
        "MULTI 3 EXEC": several(
            [],
            15000,
            lambda n: [("MULTI",), ("INCR", "a"), ("EXPIRE", "a", 99), ("LPUSH", "l", n), ("EXEC",)],
        ),
        "WATCH GET MULTI SET EXEC": several(
            [], 15000, lambda n: [("WATCH", "a"), ("GET", "a"), ("MULTI",), ("SET", "a", n), ("EXEC",)]
        ),
        "SCAN 1,000 MATCH": same(keys(100000), 500, "SCAN", 0, "MATCH", "key:12*", "COUNT", 1000),
        "KEYS of 100k": same(keys(100000), 20, "KEYS", "*:123*"),
        "RANDOMKEY": same(keys(100000), 30000, "RANDOMKEY"),
        "SORT 10k": same(add("RPUSH", "l", (pick(10**6) for _ in R(10000))), 40, "SORT", "l"),
        "SORT 10k ALPHA LIMIT 10": same(a_set("s", 10000), 60, "SORT", "s", "ALPHA", "LIMIT", 0, 10),
        "SORT 10k BY GET LIMIT 10": same(
            both(add("SADD", "s", R(10000)), (("SET", f"w:{i}", pick(10**6)) for i in R(10000))),
            40,
            "SORT",
            "s",
            "BY",
            "w:*",
            "GET",
            "w:*",
            "LIMIT",
            0,
            10,
        ),
        "DUMP list of 10k": same(a_list(10000), 200, "DUMP", "l"),
        "DUMP 1 KB JSON": same([("SET", "v", document(1))], 10000, "DUMP", "v"),
        "COPY zset of 10k": same(a_zset("z", 10000), 50, "COPY", "z", "c", "REPLACE"),
        "EVALSHA return 1": script("return 1", [], 30000, lambda n: (0,)),
        "EVALSHA rate limiter": script(LIMITER, [], 20000, lambda n: (1, f"r:{pick(1000)}", 60000)),
        "EVALSHA unlock": script(UNLOCK, keys(20000), 20000, lambda n: (1, f"key:{n}", item(n))),
        "EVALSHA sliding window": script(WINDOW, [], 10000, lambda n: (1, "w", n)),
        "EVALSHA job queue": script(JOB, [], 3000, lambda n: (0, document(1, 300))),
        "EVALSHA cjson.decode 1 KB": script(
            "return #cjson.decode(ARGV[1])", [], 4000, lambda n: (0, document(1))
        ),
        "EVALSHA cjson.encode 1 KB x 10": script(
            "local t = cjson.decode(ARGV[1]) for i = 1, 10 do cjson.encode(t) end",
            [],
            800,
            lambda n: (0, document(1)),
        ),
        "EVALSHA cmsgpack 1 KB x 10": script(REPACK, [], 400, lambda n: (0, document(1))),
        "EVALSHA return LRANGE 100": script(
            "return redis.call('LRANGE', 'l', 0, 99)", a_list(100), 4000, lambda n: (0,)
        ),
        "EVALSHA 100 GETs": script(
            "for i = 1, 100 do redis.call('GET', 'key:1') end", keys(100), 1500, lambda n: (0,)
        ),
        "EVALSHA pure Lua": script(PURE, [], 800, lambda n: (0,)),
        "EVALSHA SMEMBERS of 20k long names": script(
            "return #redis.call('SMEMBERS', 's')",
            add("SADD", "s", map(cache_key, R(20000))),
            2,
            lambda n: (0,),
        ),
        "EVAL of a 2 KB text": same([], 10000, "EVAL", "return 1 --" + "x" * 2000, 0),
        "INFO": same([], 1000, "INFO"),
    }


def shapes() -> dict[str, tuple[int, Commands]]:
    """name -> (items, commands)"""
    rng = random.Random(2)

    def many(
        command: str, keys: int, size: int, make: Callable[[int], object], width: int = 1
    ) -> tuple[int, Commands]:
        return keys * size, (
            c
            for k in R(keys)
            for c in add(command, f"key:{k}", map(make, R(k * size, (k + 1) * size)), width)
        )

    def strings(count: int, make: Callable[[int], object], *more: object) -> tuple[int, Commands]:
        return count, (("SET", f"key:{n:012d}", make(n), *more) for n in R(count))

    return {
        "string, counter": strings(200000, lambda n: n),
        "string, 100 B with TTL": strings(150000, lambda n: rng.randbytes(100), "EX", 9999),
        "string, 1 KB JSON": strings(30000, lambda n: DOCUMENTS[n % 300]),
        "string, 10 KB JSON": strings(5000, lambda n: "".join(rng.sample(DOCUMENTS, 10))),
        "list of 10": many("RPUSH", 30000, 10, item),
        "list of 1M": many("RPUSH", 1, 1000000, item),
        "list of 1M ints": many("RPUSH", 1, 1000000, number),
        "list of 1 KB JSON": many("RPUSH", 1, 30000, lambda n: DOCUMENTS[n % 300]),
        "list of like jobs": many("RPUSH", 1, 30000, job),
        "hash of 10": many("HSET", 30000, 10, lambda n: (f"field:{n % 10}", item(n)), 2),
        "hash of 100 ints": many("HSET", 5000, 100, lambda n: (n, number(n)), 2),
        "hash of 8 with 200 B": many(
            "HSET", 15000, 8, lambda n: (f"field:{n % 8}", "x" * (8 if n % 8 else 200)), 2
        ),
        "hash of 500k": many("HSET", 1, 500000, lambda n: (item(n), n), 2),
        "set of 20": many("SADD", 20000, 20, item),
        "set of 500 ints": many("SADD", 2000, 500, number),
        "set of 500k": many("SADD", 1, 500000, item),
        "zset of 100": many("ZADD", 4000, 100, lambda n: (n % 100, item(n)), 2),
        "zset of 100 ints": many("ZADD", 4000, 100, lambda n: (n % 100, number(n)), 2),
        "zset of 200": many("ZADD", 1500, 200, lambda n: (n, item(n)), 2),
        "zset of 500k": many("ZADD", 1, 500000, lambda n: (n, item(n)), 2),
        "stream of 300k": (
            300000,
            (("XADD", "x", f"{1700000000000 + n}-0", "user", number(n), "event", "click") for n in R(300000)),
        ),
        "stream of 3": (60000, (("XADD", f"x:{n // 3}", "*", "user", n, "event", "click") for n in R(60000))),
        "stream, all pending": (
            150000,
            itertools.chain(
                (("XADD", "x", "*", "a", n) for n in R(150000)),
                [("XGROUP", "CREATE", "x", "g", 0)],
                [("XREADGROUP", "GROUP", "g", "c", "COUNT", 10, "STREAMS", "x", ">")] * 15000,
            ),
        ),
        "HyperLogLog dense": (
            2000,
            itertools.chain(add("PFADD", 0, R(9000)), (("COPY", 0, k) for k in R(1, 2000))),
        ),
    }


DOCUMENTS = [document(n) for n in range(300)]
