import { deepStrictEqual as is, rejects } from "node:assert";
import { createClient } from "redis";

const [host, port] = process.argv.slice(2);
const c = await createClient({ url: `redis://${host}:${port}` }).connect();
is(await c.ping(), "PONG");

is(await c.set("string", "a\0\r\né", { expiration: { type: "EX", value: 3600 } }), "OK");
is(await c.mGet(["string", "absent"]), ["a\0\r\né", null]);
is(await c.persist("string"), 1);
is(await c.setBit("bits", 9, 1), 0);
is(await c.hSet("hash", { a: 1, b: 2 }), 2);
is({ ...(await c.hGetAll("hash")) }, { a: "1", b: "2" });
is(await c.rPush("list", ["a", "b"]), 2);
is(await c.lRange("list", 0, -1), ["a", "b"]);
is(await c.sAdd("set", ["a", "b"]), 2);
is((await c.sMembers("set")).sort(), ["a", "b"]);
const scored = [{ value: "a", score: 1.5 }, { value: "b", score: Infinity }];
is(await c.zAdd("zset", scored), 2);
is(await c.zRangeWithScores("zset", 0, -1), scored);
await rejects(c.get("hash"), /WRONGTYPE/);

// Commands that are made in one tick go out as one pipeline.
const numbers = Array.from({ length: 1000 }, (_, i) => i + 1);
const replies = await Promise.all(numbers.flatMap((n) => [c.incr("counter"), c.set(`key:${n}`, n)]));
is(replies, numbers.flatMap((n) => [n, "OK"]));
const found = new Set();
for await (const keys of c.scanIterator({ MATCH: "key:*" })) keys.forEach((key) => found.add(key));
is(found.size, numbers.length);

await c.close();
console.log("passed");
