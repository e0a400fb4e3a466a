// node-redis-cache.mjs HOST PORT checks that node-redis's own cache is used, and is invalidated.
import { strictEqual as is } from "node:assert";
import { writeSync } from "node:fs";
import { BasicClientSideCache, createClient } from "redis";

const [host, port] = process.argv.slice(2);
const socket = { host, port: Number(port) };
const cache = new BasicClientSideCache();
const reader = await createClient({ socket, RESP: 3, clientSideCache: cache }).connect();
const writer = await createClient({ socket }).connect();
for (const value of ["first", "second"]) {
  await writer.set("k", value);
  await reader.ping(); // which follows the invalidation
  is(await reader.get("k"), value);
  is(await reader.get("k"), value);
}
is(cache.stats().hitCount, 2);
writeSync(1, "passed\n");
process.exit(0);
