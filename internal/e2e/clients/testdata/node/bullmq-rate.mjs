// bullmq-rate.mjs JOBS HOST PORT adds empty jobs, does them 50 at a time, and prints how many a second.
import { deepStrictEqual as same } from "node:assert";
import { writeSync } from "node:fs";
import { Queue, Worker } from "bullmq";

const [jobs, host, port] = [Number(process.argv[2]), process.argv[3], Number(process.argv[4])];
const connection = { host, port };
const queue = new Queue("rate", { connection });
await queue.waitUntilReady();

const start = performance.now();
for (let added = 0; added < jobs; added += 100) {
  await queue.addBulk(Array.from({ length: Math.min(100, jobs - added) }, (_, i) => ({ name: "job", data: { n: added + i } })));
}
let done = 0;
const worker = new Worker("rate", async () => {}, { connection, concurrency: 50 });
await new Promise((resolve) => worker.on("completed", () => ++done === jobs && resolve()));
const seconds = (performance.now() - start) / 1000;
same(await queue.getJobCounts("completed", "failed"), { completed: jobs, failed: 0 });
writeSync(1, `${jobs / seconds}\n`);
process.exit(0);
