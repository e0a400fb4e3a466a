// The plots begin with the history that the server keeps, and go on with what this page sees.
// Every name reaches the document as a text node, never as markup.

const pause = 2000; // milliseconds between readings
const kept = 150; // readings in a plot

const $ = (selector) => document.querySelector(selector);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Formats. A figure that is not known is NaN, and is shown as a dash.

const known = (format) => (n) => (Number.isFinite(n) ? format(n) : "–");

const scaled = (step, units) => known((n) => {
  let i = 0;
  for (; n >= step && i < units.length - 1; i++) n /= step;
  return (n >= 100 ? Math.round(n) : Number(n.toPrecision(3))) + units[i];
});

const size = scaled(1024, [" B", " KiB", " MiB", " GiB", " TiB"]);
const count = scaled(1000, ["", "k", "M", "G", "T"]);
const duration = scaled(1000, [" ns", " µs", " ms", " s"]);
const percent = known((x) => `${Number((100 * x).toFixed(1))}%`);
const sum = (items, field) => items.reduce((total, item) => total + item[field], 0);

// growth is how much a counter has risen. It is not known across a reset.
function growth(now, before, field) {
  return before && now[field] >= before[field] ? now[field] - before[field] : NaN;
}

// plot draws values, the latest at the right, on a scale from zero to top.
function plot(className, label, values, top, budget) {
  const step = 100 / Math.max(values.length - 1, 10);
  const y = (value) => 100 - (100 * value) / (top || 1);
  const runs = [[]]; // a value that is not known leaves a gap
  values.forEach((value, i) => {
    if (Number.isFinite(value)) runs.at(-1).push([100 - (values.length - 1 - i) * step, y(value)]);
    else runs.push([]);
  });
  const drawn = runs.filter((run) => run.length > 0);
  return shape("svg", { class: className, role: "img", "aria-label": label, viewBox: "0 0 100 100", preserveAspectRatio: "none" },
    shape("path", { class: "axis", d: "M0,100H100" }),
    shape("path", { class: "area", d: drawn.map((run) => `M${run[0][0]},100L${run.join("L")}V100Z`).join("") }),
    shape("path", { class: "line", d: drawn.map((run) => `M${run[0]}L${run.join("L")}`).join("") }),
    ...(budget ? [shape("path", { class: "budget", d: `M0,${y(budget)}H100` })] : []));
}

function plotCell(figure, note, svg) {
  const cell = element("td", "", element("div", "reading", element("strong", "", figure), element("small", "", note)), svg);
  cell.title = svg.getAttribute("aria-label");
  return cell;
}

function groupRow(g, points) {
  const [bytes, hitRates, rates] = ["bytes", "hitRate", "rate"].map((field) => points.map((p) => p[field]));
  const peak = Math.max(0, ...rates.filter(Number.isFinite));
  const keys = `${count(g.Keys)}${g.MaxKeys ? ` of ${count(g.MaxKeys)}` : ""} keys · ${count(g.Evictions)} evicted`;
  return element("tr", "",
    element("td", "", element("bdi", "", g.Name), element("small", "", keys),
      element("small", "", g.Policy && `${g.Policy} · ${g.Priority} priority`)),
    plotCell(size(g.Bytes), g.MaxBytes ? `${percent(g.Bytes / g.MaxBytes)} of ${size(g.MaxBytes)}` : "no budget",
      plot("memory", "Memory", bytes, Math.max(g.MaxBytes, ...bytes) * (g.MaxBytes ? 1 : 1.5), g.MaxBytes)),
    plotCell(percent(hitRates.at(-1)), g.Hits + g.Misses ? `${percent(g.Hits / (g.Hits + g.Misses))} overall` : "no reads",
      plot("hits", "Hit rate", hitRates, 1)),
    plotCell(count(rates.at(-1)), `peak ${count(peak)}`, plot("traffic", "Commands a second", rates, peak)));
}

function describeIncident({ Kind, User, Command }) {
  const who = [User, Command.replace("|", " ").toUpperCase()].filter(Boolean).join("’s ") || "the server";
  if (Kind === "held") return `held by ${who}`;
  return Kind === "disconnected" ? `${who} disconnected` : `${who} over ${Kind}`;
}

function insightRows({ Insight: seen }) {
  const list = (title, items, describe) => (items?.length ? [element("div", "", element("h3", "", title),
    ...items.map(describe).map(([name, figure]) => element("div", "reading", name, element("span", "quiet", figure))))] : []);
  const key = (format) => (k) => [element("code", "", k.Key), format(k.Value)];
  const lists = [
    ...list("Hottest keys", seen?.Hot, key(count)),
    ...list("Largest keys", seen?.Large, key(size)),
    ...list("Estimated hit rate", seen?.Estimates, (e) => [element("span", "", `${e.Scale} × budget`), percent(e.HitRate)]),
    ...list("Held or refused", seen?.Incidents?.slice(0, 5), (i) =>
      [element("span", "", describeIncident(i)), `${count(i.Count)} ×, ${duration(i.Total)}`]),
  ];
  const cell = element("td", "", element("div", "lists", ...lists));
  cell.colSpan = 4;
  return lists.length > 0 ? [element("tr", "insight", cell)] : [];
}

function showNode({ Info: info, At: now }) {
  const line = (text, isBad) => element("p", isBad ? "bad" : "", text);
  const card = (title, ...lines) => element("section", "panel", element("h3", "", title), ...lines.filter(Boolean));
  const numbered = (prefix) => Object.keys(info).filter((name) => name.match(`^${prefix}\\d+$`))
    .map((name) => Object.fromEntries(info[name].split(",").map((pair) => pair.split("="))));
  const ago = (seconds) => (seconds < 120 ? `${Math.round(seconds)} s` : `${Math.round(seconds / 60)} min`);
  const cards = [];
  if (info.aof_enabled) cards.push(card("Persistence",
    info.loading === "1" && line(`Loading, ${info.loading_loaded_perc ?? 0}%`, true),
    line(info.aof_enabled === "1" ? `Log of ${size(Number(info.aof_current_size))}` : "No log"),
    line(info.rdb_saves > 0 ? `Snapshot ${ago(now / 1000 - info.rdb_last_save_time)} ago` : "No snapshot since the start"),
    info.rdb_bgsave_in_progress === "1" && line("Taking a snapshot"),
    info.rdb_last_bgsave_status !== "ok" && line("The last snapshot failed", true),
    info.aof_last_write_status !== "ok" && line("The log cannot be written", true)));
  if (info.role) cards.push(card("Replication",
    info.role === "master" ? line(info.connected_slaves > 0 ? "Primary" : "Primary, with no replica")
      : line(`Replica of ${info.master_host}:${info.master_port}, link ${info.master_link_status}`, info.master_link_status !== "up"),
    info.master_link_error && line(info.master_link_error, true),
    ...numbered("slave").map((r) => line(`${r.ip}:${r.port} is ${r.state}, ${size(Math.max(info.master_repl_offset - r.offset, 0))} behind`))));
  if (info.cluster_role) cards.push(card("Cluster",
    line(`State ${info.cluster_state}; this node is a ${info.cluster_role}`, info.cluster_state !== "ok"),
    info.cluster_problem && line(info.cluster_problem, true),
    ...numbered("cluster_shard").map((s) =>
      line(`${s.id} at ${s.primary}: ${s.slots} slots, ${s.live_replicas} of ${s.replicas} replicas${s.up === "1" ? "" : ", down"}`, s.up !== "1")),
    ...numbered("cluster_move").map((m) => line(`Moving ${m.slots} slots from ${m.from} to ${m.to}`))));
  $("#node").replaceChildren(...cards);
}

let latest = null; // the last state
let history = new Map(); // the readings of each group, by name

function points(readings) {
  return readings.map((now, i) => {
    const [hits, misses, commands, took] = ["Hits", "Misses", "Calls", "At"].map((field) => growth(now, readings[i - 1], field));
    return { bytes: now.Bytes, hitRate: hits / (hits + misses), rate: (1000 * commands) / took };
  });
}

function showGroups(state) {
  history = new Map(state.Groups.map(({ Name, Insight, Bytes, Hits, Misses, Calls }) => {
    const past = history.get(Name) ?? (Insight?.History ?? []).filter((r) => r.At < state.At - pause / 4);
    return [Name, [...past, { At: state.At, Bytes, Hits, Misses, Calls }].slice(-kept)];
  }));
  $("#groups tbody").replaceChildren(...state.Groups.flatMap((g) => [groupRow(g, points(history.get(g.Name))), ...insightRows(g)]));
  const which = state.Groups.at(-1)?.Policy === "" ? `The ${state.Groups.length - 1} largest of ${state.GroupCount}` : "Largest first";
  $("#group-note").textContent = `${which}. Plots cover the last ${(kept * pause) / 60000} minutes at most.`;
}

function showTotals(state, seconds) {
  const tile = (name, figure, note) =>
    element("div", "", element("dt", "", name), element("dd", "", figure, element("small", "", note)));
  const [hits, misses] = [growth(state, latest, "hits"), growth(state, latest, "misses")];
  $("#totals").replaceChildren(
    tile("Memory", size(state.Bytes), state.MaxBytes ? `of ${size(state.MaxBytes)}` : "no overall cap"),
    tile("Keys", count(sum(state.Groups, "Keys")), `in ${state.GroupCount} ${state.GroupCount === 1 ? "group" : "groups"}`),
    tile("Commands a second", count(growth(state, latest, "Calls") / seconds), `${count(state.Calls)} in all`),
    tile("Hit rate", percent(hits / (hits + misses)), `${percent(state.hits / (state.hits + state.misses))} overall`),
    tile("Queue wait", duration(growth(state, latest, "Waited") / growth(state, latest, "Turns")), "mean for a turn"),
    tile("Clients", count(state.Clients), "connected"));
}

function showRoutes() {
  const wanted = $("#filter").value.toLowerCase();
  const all = latest?.Routes ?? [];
  $("#route-section").hidden = !latest?.Routes; // an isolated group's users are shown none
  const isUsed = (r) => r.Calls + r.Rejected > 0;
  const shown = all.filter((r) => wanted || $("#unused").checked || isUsed(r)).filter((r) => `${r.Pattern} ${r.Summary}`.toLowerCase().includes(wanted)).sort((a, b) => b.Calls - a.Calls);
  $("#route-note").textContent = wanted ? `${shown.length} of ${all.length} match.` : `${all.filter(isUsed).length} of ${all.length} have been called.`;
  $("#routes tbody").replaceChildren(...shown.map((r) => element("tr", "",
    element("td", "", element("code", "", r.Pattern)),
    element("td", "quiet", r.Summary),
    ...[count(r.Calls), count(r.Failed + r.Rejected), duration(r.Time / r.Calls)].map((text) => element("td", "number", text)))));
}

async function refresh(isFirst) {
  try {
    // Fetch refuses a URL that holds a password, as the page's own may.
    const url = new URL(latest ? "state.json" : "state.json?history", location.origin + location.pathname);
    const response = await fetch(url, { signal: AbortSignal.timeout(15000) });
    if (!response.ok) throw new Error((await response.text()).trim());
    const state = await response.json();
    Object.assign(state, { hits: sum(state.Groups, "Hits"), misses: sum(state.Groups, "Misses") });
    const seconds = (state.At - latest?.At) / 1000;
    showTotals(state, seconds);
    showNode(state);
    showGroups(state);
    latest = state;
    showRoutes();
    $("#status").textContent = `${location.host} · updated ${new Date().toLocaleTimeString()}`;
    document.body.classList.remove("stale");
  } catch (error) {
    $("#status").textContent = `No reading from the server: ${error.message}`;
    document.body.classList.add("stale");
  }
  setTimeout(refresh, isFirst ? pause / 4 : pause); // rates need two readings
}

$("#filter").addEventListener("input", showRoutes);
$("#unused").addEventListener("change", showRoutes);
refresh(true);
