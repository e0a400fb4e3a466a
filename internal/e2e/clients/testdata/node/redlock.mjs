import { deepStrictEqual as is, ok, rejects } from "node:assert";
import Redis from "ioredis";
import Redlock from "redlock";

const [host, port] = process.argv.slice(2);
const connect = () => new Redis({ host, port: Number(port) });
const [a, b] = [connect(), connect()];
const [ann, bob] = [a, b].map((c) => new Redlock([c], { retryCount: 0 }));

const lock = await ann.lock(["x", "y"], 60_000);
is(await b.get("x"), lock.value);
await rejects(bob.lock("y", 60_000), { name: "LockError" });
await lock.extend(600_000);
ok((await b.pttl("y")) > 60_000);
await lock.unlock();
is(await b.exists("x", "y"), 0);

// A lock that has passed to another is neither extended nor released.
const next = await bob.lock("x", 60_000);
await rejects(lock.extend(60_000), { name: "LockError" });
await rejects(lock.unlock(), { name: "LockError" });
is(await a.get("x"), next.value);

// No update is lost between a read and a write under the lock.
await Promise.all([a, b].map(async (c) => {
  const patient = new Redlock([c], { retryCount: -1, retryDelay: 2, retryJitter: 2 });
  for (let i = 0; i < 20; i++) {
    const held = await patient.lock("guard", 60_000);
    await c.set("n", Number(await c.get("n")) + 1);
    await held.unlock();
  }
}));
is(await a.get("n"), "40");

await Promise.all([a.quit(), b.quit()]);
console.log("passed");
