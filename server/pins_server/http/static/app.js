// The page: the form for a new job, the list of jobs, and the buttons. The fragment names the open job.

import * as api from "./api.js";
import * as format from "./format.js";
import { showJob } from "./job.js";
import { SAMPLES } from "./samples.js";

const REFRESH_MS = 3000;
const JOBS_AT_A_TIME = 20;
const SIDES = ["source", "target"];

const element = (id) => document.getElementById(id);
const openId = () => location.hash.slice(1);

const files = {};
// A file is uploaded once for each way of reading it, however many jobs use it.
const uploads = new WeakMap();
let pagesShown = 1;
let listed = "";
let following = new AbortController();

function complain(error) {
  element("alert").textContent = error?.message ?? "";
  element("alert").hidden = !error;
}

/** An event handler that shows whatever goes wrong in `action`. */
const guarded = (action) => async (event) => {
  event.preventDefault();
  complain(null);
  await action().catch(complain);
};

function choose(side, file) {
  if (!file) return;
  files[side] = file;
  element(`${side}-drop`).classList.add("filled");
  element(`${side}-drop`).querySelector(".file").textContent = file.name;
}

async function datasetOf(file, kind) {
  if (uploads.get(file)?.kind !== kind) {
    element("solve").textContent = "Uploading…";
    uploads.set(file, { kind, id: (await api.upload(file, kind)).id });
  }
  return { dataset: uploads.get(file).id };
}

async function solve() {
  if (!files.source || !files.target) throw new Error("Choose a source and a target first, or try a sample.");
  const chosen = { ...files };
  element("solve").disabled = true;
  try {
    const job = {
      metric: element("metric").value,
      memory_budget: element("budget").value.trim() || null,
      rtol: Number(element("rtol").value) || null,
    };
    for (const side of SIDES) job[side] = await datasetOf(chosen[side], element("kind").value);
    location.hash = (await api.submit(job)).id;
  } catch (error) {
    // The server may have dropped a dataset since it was uploaded.
    if (error.code === "unknown_dataset") for (const side of SIDES) uploads.delete(chosen[side]);
    throw error;
  } finally {
    Object.assign(element("solve"), { disabled: false, textContent: "Solve" });
  }
}

function node(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function jobRow(job) {
  const badge = node("span", { className: "badge" }, job.state);
  badge.dataset.state = job.state;
  const when = new Date(job.created_at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const line = job.result ? `${when} · ${format.value(job.result.value)}` : when;
  const link = node("a", { href: `#${job.id}`, ariaCurrent: String(job.id === openId()) },
    node("span", { className: "title" }, format.title(job)), badge, node("span", { className: "muted" }, line));
  return node("li", {}, link);
}

async function listJobs() {
  const jobs = [];
  let cursor = null;
  for (let page = 0; page < pagesShown && (cursor || !page); page++) {
    const query = new URLSearchParams({ limit: JOBS_AT_A_TIME, ...(cursor && { cursor }) });
    const found = await api.json(`v1/jobs?${query}`);
    jobs.push(...found.items);
    cursor = found.next_cursor;
  }
  // An unchanged list is left alone, so that it keeps the keyboard's focus.
  const contents = JSON.stringify([openId(), jobs.map((job) => [job.id, job.state])]);
  if (contents !== listed) element("jobs").replaceChildren(...jobs.map(jobRow));
  listed = contents;
  element("no-jobs").hidden = jobs.length > 0;
  element("more-jobs").hidden = !cursor;
}

async function refresh() {
  try {
    const server = await api.json("v1/server");
    const memory = `${format.size(server.reserved_bytes)} of ${format.size(server.capacity_bytes)} reserved`;
    element("server").textContent = server.ready
      ? `${server.running} running · ${server.queued} queued · ${memory}`
      : "Compiling the kernels, once. Jobs wait until that is done.";
    await listJobs();
  } catch {
    element("server").textContent = "The server does not answer.";
  }
}

function openJob() {
  following.abort();
  following = new AbortController();
  showJob(openId(), following.signal, refresh).catch((error) => {
    complain(error);
    location.hash = "";
  });
  refresh();
}

for (const side of SIDES) {
  const drop = element(`${side}-drop`);
  element(`${side}-file`).onchange = (event) => choose(side, event.target.files[0]);
  drop.ondragover = () => drop.classList.add("over");
  drop.ondragleave = () => drop.classList.remove("over");
  drop.ondrop = (event) => {
    drop.classList.remove("over");
    if (event.dataTransfer.files.length === 1) choose(side, event.dataTransfer.files[0]);
  };
}
// Two files dropped together, anywhere, are the source and the target.
document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => {
  event.preventDefault();
  const dropped = event.dataTransfer.files;
  if (dropped.length > 1) SIDES.forEach((side, k) => choose(side, dropped[k]));
};

for (const button of document.querySelectorAll("[data-sample]")) {
  button.onclick = guarded(async () => {
    const sample = SAMPLES[button.dataset.sample]();
    for (const side of SIDES) choose(side, sample[side]);
    element("kind").value = sample.kind;
    await solve();
  });
}
element("new-job").onsubmit = guarded(solve);
element("download-plan").onclick = guarded(() => api.download(openId(), "plan"));
element("download-potentials").onclick = guarded(() => api.download(openId(), "potentials"));
element("cancel").onclick = guarded(() => api.call(`${api.jobPath(openId())}/cancel`, { method: "POST" }));
element("delete").onclick = guarded(async () => {
  if (!confirm("Delete this job and its files?")) return;
  following.abort();
  await api.call(api.jobPath(openId()), { method: "DELETE" });
  location.hash = "";
});
element("more-jobs").onclick = guarded(async () => {
  pagesShown += 1;
  await listJobs();
});

window.onhashchange = openJob;
setInterval(() => document.hidden || element("token-dialog").open || refresh(), REFRESH_MS);
openJob();
