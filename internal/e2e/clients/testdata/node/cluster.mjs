// cluster.mjs HOST PORT uses a cluster through ioredis, and runs BullMQ on that.
import { deepStrictEqual as same } from "node:assert";
import { writeSync } from "node:fs";
import { Queue, QueueEvents, Worker } from "bullmq";
import { Cluster } from "ioredis";

const [host, port] = process.argv.slice(2);
const connect = () => new Cluster([{ host, port: Number(port) }]);
const cluster = connect();
for (let i = 0; i < 30; i++) {
  await cluster.set(`io${i}`, i);
  await cluster.call("note.set", `note${i}`, `text${i}`);
  same(await cluster.multi().incr(`io${i}`).get(`io${i}`).exec(), [[null, i + 1], [null, `${i + 1}`]]);
  same(await cluster.call("note.get", `note${i}`), `text${i}`);
}

const subscriber = connect();
await subscriber.subscribe("news");
const heard = new Promise((resolve) => subscriber.on("message", (_, message) => resolve(message)));
await cluster.publish("news", "hello");
same(await heard, "hello");

for (const name of ["{a}", "{b}", "{c}"]) {
  const queue = new Queue(name, { connection: connect() });
  const events = new QueueEvents(name, { connection: connect(), lastEventId: "0" });
  new Worker(name, async (job) => job.data.n * 2, { connection: connect() });
  const job = await queue.add("double", { n: 21 }, { delay: 20 });
  same(await job.waitUntilFinished(events), 42);
}
writeSync(1, "passed\n");
process.exit(0);
