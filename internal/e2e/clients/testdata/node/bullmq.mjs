// bullmq.mjs HOST PORT runs delayed, prioritised and retried jobs, and follows their events.
import { deepStrictEqual as same } from "node:assert";
import { writeSync } from "node:fs";
import { Queue, QueueEvents, Worker } from "bullmq";

const [host, port] = process.argv.slice(2);
const options = { connection: { host, port: Number(port) } };
const queue = new Queue("mail", options);
const events = new QueueEvents("mail", { ...options, lastEventId: "0" });
const results = [];
const done = new Promise((resolve) => events.on("completed", (event) => results.push(event.returnvalue) === 4 && resolve()));

await queue.add("low", {}, { priority: 9 });
await queue.add("high", {}, { priority: 1 });
await queue.add("delayed", {}, { delay: 100 });
await queue.add("retried", {}, { attempts: 2, backoff: 10 });
const work = async (job) => {
  if (job.name === "retried" && job.attemptsMade === 0) throw new Error("once");
  return job.name;
};
new Worker("mail", work, options);
await done;
same(results.filter((name) => name === "high" || name === "low"), ["high", "low"]);
same(results.toSorted(), ["delayed", "high", "low", "retried"]);
same(await queue.getJobCounts("completed", "failed"), { completed: 4, failed: 0 });
writeSync(1, "passed\n");
process.exit(0);
