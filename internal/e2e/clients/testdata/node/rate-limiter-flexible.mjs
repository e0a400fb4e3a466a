import { deepStrictEqual as is, ok, rejects } from "node:assert";
import Redis from "ioredis";
import limiters from "rate-limiter-flexible";
import { createClient } from "redis";

const [host, port] = process.argv.slice(2);
const io = new Redis({ host, port: Number(port) });
const nodeRedis = await createClient({ socket: { host, port: Number(port) } }).connect();

for (const options of [
  { storeClient: io, keyPrefix: "ioredis" },
  { storeClient: nodeRedis, keyPrefix: "node-redis", useRedisPackage: true },
]) {
  const limiter = new limiters.RateLimiterRedis({ ...options, points: 5, duration: 3600 });
  const tries = await Promise.allSettled(Array.from({ length: 20 }, () => limiter.consume("ann")));
  is(tries.filter((t) => t.status === "fulfilled").length, 5);
  const state = await limiter.get("ann");
  is(state.consumedPoints, 20);
  ok(state.msBeforeNext > 0 && state.msBeforeNext <= 3_600_000);
  is(await limiter.delete("ann"), true);
  is(await limiter.get("ann"), null);

  is((await limiter.penalty("bob", 3)).remainingPoints, 2);
  is((await limiter.reward("bob", 2)).remainingPoints, 4);
  await io.script("flush"); // the client has to send the script again
  is((await limiter.consume("bob")).remainingPoints, 3);
  await limiter.block("bob", 7200);
  await rejects(limiter.consume("bob"), (refusal) => refusal.msBeforeNext > 3_600_000);
}

await Promise.all([io.quit(), nodeRedis.close()]);
console.log("passed");
