// tenants.mjs SUFFIX HOST PORT runs the same Bull and socket.io application for the tenants
// shop and blog, by URLs that end in SUFFIX. Neither may see anything of the other.
import { deepStrictEqual as same } from "node:assert";
import { once } from "node:events";
import { writeSync } from "node:fs";
import { createServer } from "node:http";
import { createAdapter } from "@socket.io/redis-adapter";
import Queue from "bull";
import { createClient } from "redis";
import { Server } from "socket.io";
import { io as connect } from "socket.io-client";

const [suffix, host, port] = process.argv.slice(2);
const count = 20;

// collect gathers what an emitter sends, and resolves done once the tenant's last item is there.
function collect(emitter, event, tenant, pick) {
  const seen = [];
  const done = new Promise((resolve) =>
    emitter.on(event, (...args) => {
      seen.push(pick(...args));
      if (seen.at(-1) === `${tenant} ${count - 1}`) resolve();
    }),
  );
  return { seen, done };
}

async function startSocketServer(url) {
  const [publisher, subscriber] = [createClient({ url }), createClient({ url })];
  await Promise.all([publisher.connect(), subscriber.connect()]);
  const http = createServer().listen(0, "127.0.0.1");
  await once(http, "listening");
  const io = new Server(http, { adapter: createAdapter(publisher, subscriber) });
  await subscriber.ping(); // which follows the adapter's subscriptions
  return { io, address: `http://127.0.0.1:${http.address().port}` };
}

async function start(tenant) {
  const url = `redis://${tenant}:secret@${host}:${port}${suffix}`;
  const queue = new Queue("mail", url);
  const results = collect(queue, "global:completed", tenant, (_, result) => JSON.parse(result));
  await queue.eclient.ping();
  queue.process(async (job) => `${tenant} ${job.data.n}`);

  // A broadcast reaches the browser only through the cache server.
  const [sender, receiver] = [await startSocketServer(url), await startSocketServer(url)];
  const browser = connect(receiver.address, { transports: ["websocket"] });
  await new Promise((resolve) => browser.on("connect", resolve));
  return { tenant, queue, results, sender, news: collect(browser, "news", tenant, (text) => text) };
}

const apps = [await start("shop"), await start("blog")];
for (let n = 0; n < count; n++) {
  for (const app of apps) {
    await app.queue.add({ n });
    app.sender.io.emit("news", `${app.tenant} ${n}`);
  }
}
await Promise.all(apps.flatMap((app) => [app.results.done, app.news.done]));
for (const app of apps) {
  const own = Array.from({ length: count }, (_, n) => `${app.tenant} ${n}`);
  same(app.results.seen, own);
  same(app.news.seen, own);
  same(await app.queue.getCompletedCount(), count);
  same((await app.sender.io.fetchSockets()).length, 1);
}
writeSync(1, "passed\n");
process.exit(0);
