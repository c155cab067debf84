// The panel of one job: follows its events, and shows its figures, charts and pictures.

import * as api from "./api.js";
import { drawGap, drawMemory } from "./charts.js";
import * as format from "./format.js";
import { drawPicture } from "./picture.js";

const RECONNECT_MS = 1000;
// Past this many live samples, the server's thinned history is fetched again.
const MOST_SAMPLES = 3000;

const element = (id) => document.getElementById(id);
const isActive = (job) => job.state === "queued" || job.state === "running";
const history = async (id, signal) => (await api.json(`${api.jobPath(id)}/history`, { signal })).samples;

let shown = null;

function drawCharts() {
  if (!shown) return;
  drawMemory(element("memory-chart"), shown.samples, shown.job.memory.budget_bytes);
  drawGap(element("gap-chart"), shown.samples);
}
window.addEventListener("resize", drawCharts);

function render(job, samples) {
  const { result, progress, memory } = job;
  const workers = Object.values(memory.worker_rss_bytes);
  const peak = memory.peak_rss_bytes ? format.size(memory.peak_rss_bytes) : format.NONE;
  const texts = {
    "job-title": format.title(job),
    "job-state": job.state,
    "job-inputs": job.inputs.map((input) => `${input.role}: ${input.read_as}`).join("\n"),
    "job-error": job.error?.detail ?? "",
    "job-value": result ? format.value(result.value) : format.NONE,
    "job-gap": format.gap(result ? result.gap : progress?.gap),
    "job-status-label": isActive(job) ? "Stage" : "Status",
    "job-status": (isActive(job) ? progress?.stage : result?.status.replace("_", " ")) ?? job.state,
    "job-peak": `${peak} of ${format.size(memory.budget_bytes)}`,
    "job-workers": workers.map(format.size).join(", "),
    "job-time": format.seconds(job.seconds),
  };
  // Names and messages are users' text, so only ever `textContent`.
  for (const [id, text] of Object.entries(texts)) element(id).textContent = text;
  element("job-state").dataset.state = job.state;
  const visible = {
    job: true, welcome: false, "job-error": job.error, workers: workers.length, cancel: isActive(job),
    "download-plan": result, "download-potentials": result,
  };
  for (const [id, on] of Object.entries(visible)) element(id).hidden = !on;
  shown = { job, samples };
  drawCharts();
}

async function showPicture(id, signal) {
  const [pictures, note] = [document.querySelector(".pictures"), element("picture-note")];
  [element("transport").hidden, pictures.hidden, note.textContent] = [false, true, "Drawing the transport…"];
  try {
    const picture = await api.json(`${api.jobPath(id)}/picture`, { signal });
    drawPicture(picture);
    [pictures.hidden, note.textContent] = [false, picture.note];
  } catch (error) {
    if (!signal.aborted) note.textContent = `No picture: ${error.message}`;
  }
}

/** Follows the stream once. Returns the job if it ended, and nothing if the stream did. */
async function followOnce(id, signal, onState) {
  let samples = await history(id, signal);
  let state = null;
  for await (const job of api.events(id, signal)) {
    if (!isActive(job) || samples.length > MOST_SAMPLES) samples = await history(id, signal);
    else if (job.memory.rss_bytes) {
      samples.push({ seconds: job.seconds, rss_bytes: job.memory.rss_bytes, gap: job.progress?.gap });
    }
    render(job, samples);
    if (job.state !== state) onState();
    state = job.state;
    if (!isActive(job)) return job;
  }
}

/** Shows a job until it ends or `signal` aborts, across restarts of the server. */
export async function showJob(id, signal, onState) {
  shown = null;
  element("job").hidden = element("transport").hidden = true;
  element("welcome").hidden = Boolean(id);
  while (id && !signal.aborted) {
    try {
      const job = await followOnce(id, signal, onState);
      if (job) return job.result && showPicture(id, signal);
    } catch (error) {
      if (error.code) throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, RECONNECT_MS));
  }
}
