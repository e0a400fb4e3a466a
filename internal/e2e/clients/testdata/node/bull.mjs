// bull.mjs fill PID HOST PORT adds jobs until the server is full, kills it, and
// prints the jobs that it had acknowledged. bull.mjs work COUNT HOST PORT processes them.
import { match, ok, strictEqual as is } from "node:assert";
import { writeSync } from "node:fs";
import Queue from "bull";

const [mode, number, host, port] = process.argv.slice(2);
const queue = new Queue("mail", { redis: { host, port: Number(port), db: 1 } });
const body = (id) => `${id};`.padEnd(200_000, id);

function finish(text) {
  writeSync(1, text + "\n");
  process.exit(0);
}

if (mode === "fill") {
  const acknowledged = [];
  let added = 0;
  // There are several producers, so that jobs are on their way at the kill.
  const produce = async () => {
    while (added < 1000) {
      const jobId = `job-${added++}`;
      await queue.add({ body: body(jobId) }, { jobId });
      acknowledged.push(jobId);
    }
    throw new Error("the server took three times its memory, and refused nothing");
  };
  await Promise.all([produce(), produce(), produce(), produce()]).catch((error) => match(error.message, /OOM/));
  process.kill(Number(number), "SIGKILL");
  finish(acknowledged.join(" "));
}

const done = new Set();
queue.on("failed", (_, error) => {
  console.error(error);
  process.exit(1);
});
queue.on("completed", (job) => {
  if (done.add(job.id).size === Number(number)) finish("passed");
});
queue.process(4, async (job) => {
  ok(job.data.body === body(job.id), `${job.id} has another body`);
  is(done.has(job.id), false);
});
