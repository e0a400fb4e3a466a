import sys

import redis


def check(got, want):
    if got != want:
        raise AssertionError(f"got {got!r}, want {want!r}")


c = redis.Redis(host=sys.argv[1], port=int(sys.argv[2]))
check(c.ping(), True)
check(c.info()["redis_mode"], "standalone")

binary = b"a\0\r\n\xff"
check(c.set("string", binary, ex=3600), True)
check(c.mget("string", "absent"), [binary, None])
check(c.persist("string"), True)
check(c.incrbyfloat("float", 1.5), 1.5)
check(c.bitfield("bits").set("u8", 0, 255).get("i8", 0).execute(), [0, -1])
check(c.hset("hash", mapping={"a": 1, "b": 2}), 2)
check(c.hgetall("hash"), {b"a": b"1", b"b": b"2"})
check(c.rpush("list", "b", "a"), 2)
check(c.sort("list", alpha=True), [b"a", b"b"])
check(c.sadd("set", "a", "b"), 2)
check(c.smembers("set"), {b"a", b"b"})
check(c.zadd("zset", {"a": 1.5, "b": float("inf")}), 2)
check(c.zrange("zset", 0, -1, withscores=True), [(b"a", 1.5), (b"b", float("inf"))])

numbers = range(1, 1001)
pipe = c.pipeline(transaction=False)
for n in numbers:
    pipe.incr("counter").set(f"key:{n}", n)
pipe.get("hash")
*replies, error = pipe.execute(raise_on_error=False)
check(replies, [reply for n in numbers for reply in (n, True)])
check(str(error).split()[0], "WRONGTYPE")
check(len(set(c.scan_iter("key:*"))), len(numbers))
print("passed")
