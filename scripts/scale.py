#!/usr/bin/env python3
"""Times each command that Redis documents as O(1) or O(log n), on a small value and on a large one.

    scripts/scale.py target/release/aofd
    scripts/scale.py redis-7.0 --large 100000 --only '^[XZ]'

Each size gets its own server, with a value of each type and a database of that many elements.
Commands that are documented as O(log n + m) are timed with a small m. Exits 1 if any looks linear.
"""

from __future__ import annotations

import argparse
import math
import re
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from harness import Client, ReplyError, Server, encode, print_table, resolve

CALLS = 200
ROUNDS = 5
FAR = 5_000_000_000

# Each line is "preparation => commands to time / what puts things back", with " ; " between commands.
# {i} is a different element at every call, spread over the whole value; {n} is a new number at every
# call; {far} is an expiry; {mid} is the middle index; {size} is the number of elements.
CASES = """
GET k{i}
MGET k{i} k0
SET k{i} v
SET k{i} v EXAT {far} GET / PERSIST k{i}
SETEX k{i} 9999 v / PERSIST k{i}
PSETEX k{i} 9999999 v / PERSIST k{i}
SETNX new{n} v / DEL new{n}
MSET k{i} v k0 v
MSETNX new{n} v / DEL new{n}
GETSET k{i} v
GETEX k{i} EX 9999 / PERSIST k{i}
GETDEL k{i} / SET k{i} v
INCR number
DECR number
INCRBY number 2
DECRBY number 2
INCRBYFLOAT decimal 0.5
APPEND string x
STRLEN string
GETRANGE string {i} {i}
SUBSTR string {i} {i}
SETRANGE string {i} y
GETBIT string {i}
SETBIT string {i} 1 / SETBIT string {i} 0
BITFIELD string INCRBY u8 #{i} 1
BITFIELD_RO string GET u8 #{i}
PFADD hll new{n}
PFCOUNT hll
DEL k{i} / SET k{i} v
UNLINK k{i} / SET k{i} v
EXISTS k{i}
TOUCH k{i}
TYPE zset
OBJECT ENCODING set
OBJECT IDLETIME hash
OBJECT REFCOUNT list
RANDOMKEY
DBSIZE
SCAN 0
EXPIRE string 9999 ; PERSIST string
PEXPIRE k{i} 9999999 / PERSIST k{i}
EXPIREAT hash {far} ; PERSIST hash
PEXPIREAT k{i} {far}000 / PERSIST k{i}
TTL k{i}
PTTL k{i}
EXPIRETIME k{i}
PEXPIRETIME k{i}
RENAME string moved ; RENAME moved string
RENAMENX zset moved ; RENAMENX moved zset
MOVE set 1 ; SELECT 1 ; MOVE set 0 ; SELECT 0
SWAPDB 0 1 ; SWAPDB 1 0
LPUSH list x / LPOP list
RPUSH list x / RPOP list
LPUSHX list x / LPOP list
RPUSHX list x / RPOP list
LPOP list / LPUSH list x
RPOP list / RPUSH list x
BLPOP list 1 / LPUSH list x
BRPOP list 1 / RPUSH list x
LMPOP 1 list LEFT / LPUSH list x
BLMPOP 1 1 list RIGHT / RPUSH list x
LMOVE list list LEFT RIGHT
BLMOVE list list LEFT RIGHT 1
RPOPLPUSH list list
BRPOPLPUSH list list 1
LLEN list
LINDEX list -1
LSET list -1 y
LRANGE list -3 -1
LTRIM list 1 -1 / LPUSH list x
HSET hash new{n} 1 / HDEL hash new{n}
HMSET hash m{i} 1
HSETNX hash new{n} 1 / HDEL hash new{n}
HDEL hash m{i} / HSET hash m{i} 1
HGET hash m{i}
HMGET hash m{i} m0
HEXISTS hash m{i}
HSTRLEN hash m{i}
HLEN hash
HINCRBY hash m{i} 1
HINCRBYFLOAT hash m{i} 1
HRANDFIELD hash 3
HSCAN hash 0
SADD set new{n} / SREM set new{n}
SREM set m{i} / SADD set m{i}
SMOVE set other m{i} / SMOVE other set m{i}
SISMEMBER set m{i}
SMISMEMBER set m{i} m0
SCARD set
SRANDMEMBER set 3
SSCAN set 0
SPOP set / SADD set m{i}
ZADD zset {i} new{n} / ZREM zset new{n}
ZINCRBY zset 7 m{i} / ZADD zset {i} m{i}
ZREM zset m{i} / ZADD zset {i} m{i}
ZCARD zset
ZSCORE zset m{i}
ZMSCORE zset m{i} m0
ZRANK zset m{i}
ZREVRANK zset m{i}
ZCOUNT zset {i} +inf
ZLEXCOUNT names [m{i} +
ZRANGE zset {i} {i}
ZREVRANGE zset {i} {i}
ZRANGEBYSCORE zset {i} +inf LIMIT 0 3
ZREVRANGEBYSCORE zset {i} -inf LIMIT 0 3
ZRANGEBYLEX names [m{i} + LIMIT 0 3
ZREVRANGEBYLEX names [m{i} - LIMIT 0 3
ZRANGESTORE other zset {i} {i} / DEL other
ZREMRANGEBYSCORE zset {i} {i} / ZADD zset {i} m{i}
ZREMRANGEBYLEX names [m{i} [m{i} / ZADD names 0 m{i}
ZRANDMEMBER zset 3
ZSCAN zset 0
ZADD zset {mid} new{n} => ZREMRANGEBYRANK zset {mid} {mid}
ZADD zset -1 new{n} => ZPOPMIN zset
ZADD zset inf new{n} => ZPOPMAX zset
ZADD zset -1 new{n} => BZPOPMIN zset 1
ZADD zset inf new{n} => BZPOPMAX zset 1
ZADD zset -1 new{n} => ZMPOP 1 zset MIN
ZADD zset inf new{n} => BZMPOP 1 1 zset MAX
GEOADD geo 10 10 new{n} / ZREM geo new{n}
GEOPOS geo m{i}
GEOHASH geo m{i}
GEODIST geo m{i} m0
GEOSEARCH geo FROMMEMBER m{i} BYBOX 1 1 km
GEOSEARCHSTORE other geo FROMMEMBER m{i} BYRADIUS 1 km / DEL other
GEORADIUS geo 0 0 1 km
GEORADIUS_RO geo 0 0 1 km
GEORADIUSBYMEMBER geo m{i} 1 km
GEORADIUSBYMEMBER_RO geo m{i} 1 km
XLEN stream
XRANGE stream {i} + COUNT 3
XREVRANGE stream {i} - COUNT 3
XREAD COUNT 3 STREAMS stream {i}
XPENDING stream busy
XPENDING stream busy {i} + 3
XPENDING stream busy {i} + 3 reader
XREADGROUP GROUP busy reader COUNT 3 STREAMS stream {i}
XCLAIM stream busy other 0 {i}-1 / XCLAIM stream busy reader 0 {i}-1
XAUTOCLAIM stream busy reader 0 {i} COUNT 3
XACK stream busy {i}-1 / XCLAIM stream busy reader 0 {i}-1 FORCE
XINFO STREAM stream
XINFO GROUPS stream
XINFO CONSUMERS stream busy
XGROUP CREATE stream new{n} {i} ; XGROUP DESTROY stream new{n}
XGROUP CREATECONSUMER stream busy new{n} ; XGROUP DELCONSUMER stream busy new{n}
XGROUP SETID stream idle {i}
XGROUP SETID stream idle 0 => XREADGROUP GROUP idle reader COUNT 1 STREAMS stream >
XADD stream * f v ; XTRIM stream MAXLEN ~ {size}
XADD stream MAXLEN {size} * f v
XSETID stream {far}000{n}
XDEL holes {i}-1
"""


@dataclass(frozen=True)
class Case:
    before: list[str]
    timed: list[str]
    after: list[str]

    @staticmethod
    def parse(line: str) -> Case:
        before, _, rest = line.rpartition(" => ")
        timed, _, after = rest.partition(" / ")
        return Case(*([part for part in text.split(" ; ") if part] for text in (before, timed, after)))

    @property
    def name(self) -> str:
        return re.sub(r"{(\w+)}", r"\1", "; ".join(self.timed))


def chunks(items: Iterable[int], size: int) -> Iterator[list[int]]:
    source = iter(items)
    while chunk := list(islice(source, size)):
        yield chunk


def pipeline(client: Client, commands: list[bytes]) -> float:
    """Runs the commands, and returns the seconds until the last reply was read."""
    request = b"".join(commands)
    began = time.perf_counter()
    client.socket.sendall(request)
    replies = [client.read() for _ in commands]
    took = time.perf_counter() - began
    for command, reply in zip(commands, replies):
        if isinstance(reply, ReplyError):
            raise ReplyError(f"{command[:100]!r}: {reply}")
    return took


def populate(client: Client, size: int) -> None:
    client("SET", "string", b"x" * size)
    client("XGROUP", "CREATE", "stream", "busy", 0, "MKSTREAM")
    client("XGROUP", "CREATE", "stream", "idle", 0)
    for chunk in chunks(range(size), 1000):
        members = [f"m{i}" for i in chunk]
        # Places are a tenth of a degree apart at any size, so a small search always finds one.
        places = (word for i in chunk for word in (i % 3000 / 10 - 150, i // 3000 % 1000 / 10 - 50, f"m{i}"))
        commands = [
            encode("MSET", *(word for i in chunk for word in (f"k{i}", "v"))),
            encode("RPUSH", "list", *members),
            encode("SADD", "set", *members),
            encode("PFADD", "hll", *members),
            encode("HSET", "hash", *(word for member in members for word in (member, 1))),
            encode("ZADD", "zset", *(word for pair in zip(chunk, members) for word in pair)),
            encode("ZADD", "names", *(word for member in members for word in (0, member))),
            encode("GEOADD", "geo", *places),
        ]
        commands += [encode("XADD", key, f"{i}-1", "f", "v") for i in chunk for key in ("stream", "holes")]
        commands.append(encode("XREADGROUP", "GROUP", "busy", "reader", "STREAMS", "stream", ">"))
        pipeline(client, commands)
    # A dense HyperLogLog costs more than a sparse one, by a constant. Both sizes get a dense one.
    client("PFADD", "hll", *range(5000))


def command_seconds(client: Client, case: Case, size: int, round_number: int) -> float:
    def calls(templates: list[str]) -> list[bytes]:
        stride = size // CALLS
        return [
            encode(
                *template.format(i=i, n=f"{round_number}{n:04}", far=FAR, mid=size // 2, size=size).split()
            )
            for n, i in enumerate(range(round_number % stride, stride * CALLS, stride))
            for template in templates
        ]

    pipeline(client, calls(case.before))
    took = pipeline(client, calls(case.timed))
    pipeline(client, calls(case.after))
    return took / CALLS / len(case.timed)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("server", help="a binary, or the name of a peer")
    parser.add_argument("--small", type=int, default=1000, help="elements in the small values")
    parser.add_argument("--large", type=int, default=1_000_000, help="elements in the large values")
    parser.add_argument("--only", default="", help="a regular expression that chooses commands")
    options = parser.parse_args()
    sizes: list[int] = [options.small, options.large]
    if sizes[0] < CALLS * ROUNDS or sizes[1] < 50 * sizes[0]:
        parser.error(f"--small must be at least {CALLS * ROUNDS}, and --large 50 times that")
    # Cache misses and deeper trees cost a few times more. Linear work costs hundreds of times more.
    limit = math.cbrt(sizes[1] / sizes[0])
    cases = [Case.parse(line) for line in CASES.strip().splitlines()]
    binary = next(iter(resolve([options.server]).values()))

    rows, linear = [["command", *(f"µs at {size:,}" for size in sizes), "ratio"]], []
    with (
        tempfile.TemporaryDirectory() as small_folder,
        tempfile.TemporaryDirectory() as large_folder,
        Server(binary, small_folder, appendonly="no") as small,
        Server(binary, large_folder, appendonly="no") as large,
    ):
        clients = [Client(server.port, timeout=600) for server in (small, large)]
        for client, size in zip(clients, sizes):
            populate(client, size)
        for case in (case for case in cases if re.search(options.only, case.name)):
            # The sizes take turns and the best round counts, so a busy machine slows both alike.
            rounds = [
                [command_seconds(client, case, size, number) for client, size in zip(clients, sizes)]
                for number in range(ROUNDS)
            ]
            best = [min(seconds) for seconds in zip(*rounds)]
            ratio = best[1] / best[0]
            rows.append([case.name, *(f"{seconds * 1e6:.1f}" for seconds in best), f"{ratio:.1f}"])
            if ratio > limit:
                linear.append(case.name)
    print_table(rows)
    print(f"\n{len(linear)} of {len(rows) - 1} cost more than {limit:.1f} times as much on the large value.")
    for name in linear:
        print(f"Looks linear: {name}")
    return 1 if linear else 0


if __name__ == "__main__":
    sys.exit(main())
