import { deepStrictEqual as is, rejects } from "node:assert";
import { once } from "node:events";
import Redis from "ioredis";

const [host, port] = process.argv.slice(2);
const c = new Redis({ host, port: Number(port) });
await once(c, "ready"); // after HELLO and its check of INFO
is(await c.ping(), "PONG");

const binary = Buffer.from([97, 0, 13, 10, 255]);
is(await c.set("string", binary, "EX", 3600), "OK");
is(await c.getBuffer("string"), binary);
is(await c.persist("string"), 1);
is(await c.get("absent"), null);
is(await c.setbit("bits", 9, 1), 0);
is(await c.hset("hash", { a: 1, b: 2 }), 2);
is(await c.hgetall("hash"), { a: "1", b: "2" });
is(await c.rpush("list", "a", "b"), 2);
is(await c.lrange("list", 0, -1), ["a", "b"]);
is(await c.sadd("set", "a", "b"), 2);
is((await c.smembers("set")).sort(), ["a", "b"]);
is(await c.zadd("zset", 1.5, "a", 2, "b"), 2);
is(await c.zrange("zset", 0, -1, "WITHSCORES"), ["a", "1.5", "b", "2"]);
await rejects(c.get("hash"), /WRONGTYPE/);

const numbers = Array.from({ length: 1000 }, (_, i) => i + 1);
const pipeline = c.pipeline();
for (const n of numbers) pipeline.incr("counter").set(`key:${n}`, n);
is(await pipeline.exec(), numbers.flatMap((n) => [[null, n], [null, "OK"]]));
const found = await c.scanStream({ match: "key:*" }).toArray();
is(new Set(found.flat()).size, numbers.length);

is(await c.quit(), "OK");
console.log("passed");
