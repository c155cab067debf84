// A table of values as a heat map, drawn from GET /v1/jobs/{id}/heatmap.

import { colour, element } from "./dom.js";
import * as format from "./format.js";

// From the least value to the greatest, evenly growing lighter.
const SHADES = [[38, 26, 92], [46, 96, 150], [38, 160, 140], [140, 208, 88], [250, 232, 70]];
// In the screen's pixels.
const [MOST_CELL, MOST_HEIGHT, MOST_NAME, LEGEND, GAP] = [64, 560, 130, 34, 6];
// The least cell that has room for a name beside it, and for its value in it.
const [NAMED_FROM, NUMBERED_FROM] = [12, 40];

function shade(share) {
  const at = Math.min(Math.floor(share * (SHADES.length - 1)), SHADES.length - 2);
  const beyond = share * (SHADES.length - 1) - at;
  return `rgb(${SHADES[at].map((band, k) => band + beyond * (SHADES[at + 1][k] - band)).join(" ")})`;
}

function shortened(context, name, width) {
  let kept = name.length;
  while (kept > 1 && context.measureText(name.slice(0, kept) + (kept < name.length ? "…" : "")).width > width) kept--;
  return name.slice(0, kept) + (kept < name.length ? "…" : "");
}

/** Returns the note that goes with the map. */
export function drawHeatMap({ rows, columns, values, note }) {
  const canvas = element("heat-map");
  const context = canvas.getContext("2d");
  const [width, font] = [element("table").clientWidth, "12px system-ui, sans-serif"];
  context.font = font;
  const room = (names) => Math.min(MOST_NAME, width / 4, Math.max(...names.map((name) => context.measureText(name).width)));
  const [left, top] = [room(rows) + GAP, room(columns) + GAP];
  const cell = Math.min(MOST_CELL, (width - left) / columns.length, MOST_HEIGHT / rows.length);
  const [right, bottom] = [left + cell * columns.length, top + cell * rows.length];
  const density = Math.max(2, devicePixelRatio);
  Object.assign(canvas, { width: density * width, height: density * (bottom + LEGEND + GAP) });
  context.scale(density, density);
  Object.assign(context, { font, textBaseline: "middle", textAlign: "center" });

  const known = values.flat().filter((value) => value != null).sort((p, q) => p - q);
  const [low, high] = [known[0], known.at(-1)];
  values.forEach((line, row) => line.forEach((value, column) => {
    const [x, y, share] = [left + column * cell, top + row * cell, (value - low) / (high - low || 1)];
    context.fillStyle = value == null ? colour("--bad") : shade(share);
    context.fillRect(x, y, cell + 0.5, cell + 0.5);
    context.fillStyle = share > 0.6 && value != null ? "#10141b" : "#fff";
    if (cell >= NUMBERED_FROM) context.fillText(format.value(value, 3), x + cell / 2, y + cell / 2, cell - 4);
  }));

  const every = Math.ceil(NAMED_FROM / cell);
  Object.assign(context, { fillStyle: colour("--muted"), textAlign: "right" });
  rows.forEach((name, k) => k % every || context.fillText(shortened(context, name, left - GAP + 1), left - GAP, top + (k + 0.5) * cell));
  context.save();
  context.rotate(-Math.PI / 2);
  context.textAlign = "left";
  columns.forEach((name, k) => k % every || context.fillText(shortened(context, name, top - GAP + 1), GAP - top, left + (k + 0.5) * cell));
  context.restore();

  const end = Math.max(right, left + 2 * MOST_CELL);
  context.fillText(format.value(high, 4), end, bottom + LEGEND - GAP);
  context.textAlign = "left";
  context.fillText(format.value(low, 4), left, bottom + LEGEND - GAP);
  const legend = context.createLinearGradient(left, 0, end, 0);
  SHADES.forEach((_, k) => legend.addColorStop(k / (SHADES.length - 1), shade(k / (SHADES.length - 1))));
  context.fillStyle = legend;
  context.fillRect(left, bottom + 1.5 * GAP, end - left, 1.5 * GAP);

  element("cell").textContent = "point at a cell";
  canvas.onpointermove = canvas.onpointerdown = ({ offsetX, offsetY }) => {
    const [row, column] = [(offsetY - top) / cell, (offsetX - left) / cell].map(Math.floor);
    const value = values[row]?.[column];
    if (value === undefined) return;
    element("cell").textContent = `${rows[row]} → ${columns[column]}: ${value == null ? "failed" : format.value(value)}`;
  };
  return note;
}
