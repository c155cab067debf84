// The live charts, as SVG: RSS against the budget or the capacity, and the gap on a log scale.

import { MiB, size } from "./format.js";

const MARGIN = { left: 46, right: 14, top: 10, bottom: 22 };
const TICKS = 5;
const LEAST_LOAD_SECONDS = 60;
// A gap of zero has no place on a log scale, and below this one all is rounding.
const LEAST_EXPONENT = -16;

function add(svg, tag, attributes, text = "") {
  const node = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  svg.append(node);
}

/** Round values from `low` to `high`, about `count` of them, at least `least` apart. */
export function ticks(low, high, { least = 0, count = TICKS } = {}) {
  const rough = Math.max((high - low) / count, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= rough) * power;
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, k) => Number(((first + k) * step).toPrecision(14)));
}

const span = (samples) => [0, samples.at(-1)?.seconds || 1];

/** Clears `svg`, draws its axes, and returns the maps from seconds and values to pixels. */
function axes(svg, [start, end], low, high, label) {
  svg.replaceChildren();
  const right = svg.clientWidth - MARGIN.right;
  const bottom = svg.clientHeight - MARGIN.bottom;
  const x = (seconds) => MARGIN.left + ((seconds - start) / (end - start)) * (right - MARGIN.left);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top);
  for (const tick of ticks(low, high, { least: 1 })) {
    add(svg, "line", { class: "rule", x1: MARGIN.left, x2: right, y1: y(tick), y2: y(tick) });
    add(svg, "text", { x: MARGIN.left - 7, y: y(tick) + 4, "text-anchor": "end" }, label(tick));
  }
  for (const tick of ticks(start, end)) {
    add(svg, "text", { x: x(tick), y: bottom + 17, "text-anchor": "middle" }, `${tick} s`);
  }
  return { x, y, right };
}

/** RSS under a limit. Returns the function that lays another field of the samples out. */
function drawUnder(svg, samples, seconds, limit, name) {
  const highest = Math.max(limit, ...samples.map((sample) => sample.rss_bytes)) / MiB;
  const { x, y, right } = axes(svg, seconds, 0, 1.15 * highest, String);
  const points = (field) => samples.map((sample) => `${x(sample.seconds)},${y(sample[field] / MiB)}`).join(" ");
  if (samples.length) {
    const [first, last] = [samples[0], samples.at(-1)].map((sample) => `${x(sample.seconds)},${y(0)}`);
    add(svg, "polygon", { class: "area", points: `${first} ${points("rss_bytes")} ${last}` });
    add(svg, "polyline", { class: "curve", points: points("rss_bytes") });
  }
  const level = y(limit / MiB);
  add(svg, "line", { class: "budget", x1: MARGIN.left, x2: right, y1: level, y2: level });
  const place = { class: "budget-label", x: right, y: level - 5, "text-anchor": "end" };
  add(svg, "text", place, `${name} ${size(limit)}`);
  return points;
}

export function drawMemory(svg, samples, budget) {
  drawUnder(svg, samples, span(samples), budget, "budget");
}

/** Time runs up to zero, which is now. */
export function drawLoad(svg, { samples, capacity_bytes: capacity }) {
  const now = Date.parse(samples.at(-1)?.time);
  const timed = samples.map((sample) => ({ ...sample, seconds: (Date.parse(sample.time) - now) / 1000 }));
  const points = drawUnder(svg, timed, [Math.min(-LEAST_LOAD_SECONDS, timed[0]?.seconds ?? 0), 0], capacity, "capacity");
  add(svg, "polyline", { class: "reserved", points: points("reserved_bytes") });
}

export function drawGap(svg, samples) {
  const known = samples.filter((sample) => sample.gap != null);
  const exponents = known.map((sample) => Math.log10(Math.max(sample.gap, 10 ** LEAST_EXPONENT)));
  const [low, high] = [Math.floor(Math.min(-4, ...exponents)), Math.ceil(Math.max(0, ...exponents))];
  const { x, y } = axes(svg, span(samples), low, high, (exponent) => (exponent ? `1e${exponent}` : "1"));
  const points = known.map((sample, k) => [x(sample.seconds), y(exponents[k])]);
  if (!points.length) return;
  add(svg, "polyline", { class: "curve", points: points.join(" ") });
  add(svg, "circle", { class: "dot", cx: points.at(-1)[0], cy: points.at(-1)[1], r: 4 });
}
