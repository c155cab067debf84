// The panel of one job: follows its events, and shows its figures, charts and pictures.

import * as api from "./api.js";
import { drawGap, drawMemory } from "./charts.js";
import { element } from "./dom.js";
import * as format from "./format.js";
import { drawHeatMap } from "./heatmap.js";
import { drawPicture } from "./picture.js";

const RECONNECT_MS = 1000;
// Past this many live samples, the server's thinned history is fetched again.
const MOST_SAMPLES = 3000;
// Of a table's inputs, and of its failed pairs.
const MOST_LINES = 4;

const isActive = (job) => job.state === "queued" || job.state === "running";
const history = async (id, signal) => (await api.json(`${api.jobPath(id)}/history`, { signal })).samples;

let shown = null;

function drawCharts() {
  if (!shown) return;
  drawMemory(element("memory-chart"), shown.samples, shown.job.memory.budget_bytes);
  drawGap(element("gap-chart"), shown.samples);
}

function drawAll() {
  drawCharts();
  shown?.drawResult?.();
}
window.addEventListener("resize", drawAll);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);

const firstLines = (lines, count = lines.length) =>
  [...lines.slice(0, MOST_LINES), ...(count > MOST_LINES ? [`and ${count - MOST_LINES} more`] : [])].join("\n");

function notices(job) {
  const { result } = job;
  const [source, target] = (result?.totals ?? []).map((total) => format.value(total, 6));
  const scaling = `The weights total ${source} and ${target}, so each side was scaled to sum to 1. ` +
    "To keep their units and move only what fits, set the mass to “max”.";
  const table = format.isTable(job);
  return {
    "job-title": format.title(job),
    "job-state": job.state,
    "job-id": job.id,
    "job-inputs": firstLines(job.inputs.map((input) => `${table ? input.name : input.role}: ${input.read_as}`)),
    "job-waiting": job.waiting ? format.waiting(job.waiting) : "",
    "job-error": job.error?.detail ?? firstLines(result?.failures?.map((each) => each.message) ?? [], result?.failed),
    "job-warnings": [...job.warnings, ...(result?.rescaled ? [scaling] : [])].join("\n"),
    "job-status-label": isActive(job) ? "Stage" : "Status",
  };
}

/** A figure that is not text does not apply to this job. */
function figures(job) {
  const { result, progress, memory, options } = job;
  const [table, partial] = [format.isTable(job), !format.isTable(job) && result?.mass != null];
  const peak = memory.peak_rss_bytes ? format.size(memory.peak_rss_bytes) : format.NONE;
  const metric = job.inputs[0].role === "cost" ? "matrix" : options.metric;
  return {
    "job-value": !table && format.value(result?.value),
    "job-bound": !table && format.value(result?.lower_bound),
    "job-pairs": table && (result?.pairs.toLocaleString() ?? (progress?.detail || format.NONE)),
    "job-gap": format.gap(result ? result.gap : progress?.gap),
    "job-status": (job.state === "running" ? progress?.stage : result?.status.replace("_", " ")) ?? job.state,
    "job-metric": options.power ? `${metric} ^ ${options.power}` : metric,
    "job-moved": partial && `${format.value(result.moved)} of ${format.value(Math.min(...result.totals))}`,
    "job-linear": partial && result.max_cost != null && format.value(result.value_linear),
    "job-price": partial && format.value(result.price, 6),
    "job-peak": `${peak} of ${format.size(memory.budget_bytes)}`,
    "job-workers": Object.values(memory.worker_rss_bytes).map(format.size).join(", "),
    "job-time": format.seconds(job.seconds),
  };
}

function render(job, samples) {
  for (const [id, text] of Object.entries(notices(job))) {
    if (element(id).textContent !== text) element(id).textContent = text; // so that a selection lasts
  }
  for (const [id, text] of Object.entries(figures(job))) {
    [element(id).textContent, element(id).parentElement.hidden] = [text || "", !text];
  }
  element("job-state").dataset.state = job.state;
  for (const button of document.querySelectorAll("[data-file]")) {
    button.hidden = !job.result || button.dataset.file.startsWith("table") !== format.isTable(job);
  }
  [element("job").hidden, element("cancel").hidden] = [false, !isActive(job)];
  const { top } = element("job").getBoundingClientRect();
  if (!shown && (top < 0 || top > innerHeight / 2)) element("job").scrollIntoView();
  shown = { job, samples };
  drawCharts();
}

async function showResult(job, signal) {
  const [route, draw, panel] = format.isTable(job) ? ["heatmap", drawHeatMap, "table"] : ["picture", drawPicture, "pictures"];
  const note = element("picture-note");
  element("pictures").hidden = element("table").hidden = true;
  [element("transport").hidden, note.textContent] = [false, "Drawing…"];
  try {
    const data = await api.json(`${api.jobPath(job.id)}/${route}`, { signal });
    element(panel).hidden = false;
    shown.drawResult = () => (note.textContent = draw(data));
    shown.drawResult();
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
      if (job) return job.result && showResult(job, signal);
    } catch (error) {
      if (error.code) throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, RECONNECT_MS));
  }
}
