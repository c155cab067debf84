// The server at a glance: its load, its memory over time, and the list of jobs with the active ones on top.

import * as api from "./api.js";
import { drawLoad } from "./charts.js";
import { element, guarded, node, serverAnswered } from "./dom.js";
import * as format from "./format.js";

const REFRESH_MS = 2000;
const JOBS_AT_A_TIME = 20;
const MOST_ACTIVE = 100;

let pagesShown = 1;
let listed = "";
let asked = 0;
let load = null;

const showLoad = () => load && drawLoad(element("server-chart"), load);

function summary(job) {
  if (job.waiting) return format.waiting(job.waiting);
  const when = new Date(job.created_at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  if (!job.result) return when;
  return `${when} · ${job.result.rows ? `a ${job.result.shape.join(" × ")} table` : format.value(job.result.value)}`;
}

function jobRow([id, title, state, line, open]) {
  const badge = node("span", { className: "badge" }, state);
  badge.dataset.state = state;
  return node("li", {}, node("a", { href: `#${id}`, ariaCurrent: String(open) },
    node("span", { className: "title" }, title), badge, node("span", { className: "muted" }, line)));
}

function page(parameters) {
  const given = Object.entries({ search: element("search").value.trim(), ...parameters });
  return api.json(`v1/jobs?${new URLSearchParams(given.filter(([, value]) => value))}`);
}

async function listJobs() {
  const [turn, state] = [++asked, element("state").value];
  const active = async (each) => (state && state !== each ? [] : (await page({ state: each, limit: MOST_ACTIVE })).items);
  const found = (await Promise.all(["running", "queued"].map(active))).flatMap((jobs) => jobs.reverse());
  let cursor = null;
  for (let k = 0; k < pagesShown && (cursor || !k); k++) {
    const newest = await page({ state, cursor, limit: JOBS_AT_A_TIME });
    found.push(...newest.items);
    cursor = newest.next_cursor;
  }
  if (turn !== asked) return;
  // A job that comes twice keeps its first place and its last state.
  const rows = [...new Map(found.map((job) => [job.id, job])).values()].map((job) =>
    [job.id, format.title(job), job.state, summary(job), `#${job.id}` === location.hash]);
  // An unchanged list is left alone, so that it keeps the keyboard's focus.
  if (JSON.stringify(rows) !== listed) element("jobs").replaceChildren(...rows.map(jobRow));
  listed = JSON.stringify(rows);
  element("no-jobs").hidden = rows.length > 0;
  element("more-jobs").hidden = !cursor;
}

export async function refresh() {
  try {
    const server = await api.json("v1/server");
    serverAnswered();
    const reserved = format.size(server.reserved_bytes + server.warm_bytes);
    element("server").textContent = server.ready
      ? `${server.running} running · ${server.queued} queued · ${reserved} of ${format.size(server.capacity_bytes)} reserved`
      : "Getting the kernels ready. Jobs wait until that is done.";
    await listJobs();
    load = await api.json("v1/server/history");
    showLoad();
  } catch {
    element("server").textContent = "The server does not answer.";
  }
}

export function setUpOverview() {
  element("search").oninput = element("state").onchange = () => {
    pagesShown = 1;
    refresh();
  };
  element("more-jobs").onclick = guarded(async () => {
    pagesShown += 1;
    await listJobs();
  });
  window.addEventListener("resize", showLoad);
  setInterval(() => document.hidden || element("token-dialog").open || refresh(), REFRESH_MS);
}
