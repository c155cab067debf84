// The two live charts, as SVG: RSS against the budget, and the gap on a log scale.

import { MiB, size } from "./format.js";

const MARGIN = { left: 46, right: 14, top: 10, bottom: 22 };
const TICKS = 5;
// A gap of zero has no place on a log scale, and below this one all is rounding.
const LEAST_EXPONENT = -16;

function add(svg, tag, attributes, text = "") {
  const node = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  svg.append(node);
}

/** Round values from `low` to `high`, about TICKS of them, at least `least` apart. */
function ticks(low, high, least = 0) {
  const rough = Math.max((high - low) / TICKS, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= rough) * power;
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, k) => Number(((first + k) * step).toPrecision(6)));
}

/** Clears `svg`, draws its axes, and returns the maps from seconds and values to pixels. */
function axes(svg, samples, low, high, label) {
  svg.replaceChildren();
  const right = svg.clientWidth - MARGIN.right;
  const bottom = svg.clientHeight - MARGIN.bottom;
  const end = Math.max(1, samples.at(-1)?.seconds ?? 0);
  const x = (seconds) => MARGIN.left + (seconds / end) * (right - MARGIN.left);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top);
  for (const tick of ticks(low, high, 1)) {
    add(svg, "line", { class: "rule", x1: MARGIN.left, x2: right, y1: y(tick), y2: y(tick) });
    add(svg, "text", { x: MARGIN.left - 7, y: y(tick) + 4, "text-anchor": "end" }, label(tick));
  }
  for (const tick of ticks(0, end)) {
    add(svg, "text", { x: x(tick), y: bottom + 17, "text-anchor": "middle" }, `${tick} s`);
  }
  return { x, y, right };
}

export function drawMemory(svg, samples, budget) {
  const highest = Math.max(budget, ...samples.map((sample) => sample.rss_bytes)) / MiB;
  const { x, y, right } = axes(svg, samples, 0, 1.15 * highest, String);
  const points = samples.map((sample) => `${x(sample.seconds)},${y(sample.rss_bytes / MiB)}`).join(" ");
  if (samples.length) {
    const [first, last] = [samples[0], samples.at(-1)].map((sample) => `${x(sample.seconds)},${y(0)}`);
    add(svg, "polygon", { class: "area", points: `${first} ${points} ${last}` });
    add(svg, "polyline", { class: "curve", points });
  }
  const level = y(budget / MiB);
  add(svg, "line", { class: "budget", x1: MARGIN.left, x2: right, y1: level, y2: level });
  const place = { class: "budget-label", x: right, y: level - 5, "text-anchor": "end" };
  add(svg, "text", place, `budget ${size(budget)}`);
}

export function drawGap(svg, samples) {
  const known = samples.filter((sample) => sample.gap != null);
  const exponents = known.map((sample) => Math.log10(Math.max(sample.gap, 10 ** LEAST_EXPONENT)));
  const [low, high] = [Math.floor(Math.min(-4, ...exponents)), Math.ceil(Math.max(0, ...exponents))];
  const { x, y } = axes(svg, samples, low, high, (exponent) => (exponent ? `1e${exponent}` : "1"));
  const points = known.map((sample, k) => [x(sample.seconds), y(exponents[k])]);
  if (!points.length) return;
  add(svg, "polyline", { class: "curve", points: points.join(" ") });
  add(svg, "circle", { class: "dot", cx: points.at(-1)[0], cy: points.at(-1)[1], r: 4 });
}
