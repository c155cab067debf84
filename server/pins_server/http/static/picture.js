// The transport as three pictures, drawn from GET /v1/jobs/{id}/picture. The slider moves the middle one.

import { ticks } from "./charts.js";
import { colour, element } from "./dom.js";

// In the canvas's pixels, of which the screen shows about half as many.
const MARGIN = { left: 84, right: 22, top: 38, bottom: 66 };
const FONT = "21px system-ui, sans-serif";
const HEAD_LENGTH = 10;
const HEAD_ANGLE = 0.45;
// The dots of a panel share this area, within these radii.
const INK = 45000;
const [LEAST_RADIUS, USUAL_RADIUS, MOST_RADIUS] = [1.1, 9, 26];
// Over a grey image, in either theme.
const IMAGE_ARROWS = "#ffb23e";
const LEFT_OVER_TINT = [225, 70, 90];
// An image of fewer cells than this is shown as its pixels.
const SMOOTH_FROM = 64;
const PLAY_MS = 2000;

let shown = null;

const decoded = (text) => Uint8Array.from(atob(text), (char) => char.charCodeAt(0));

/** Clears a canvas. Returns its context, and the map from cells to pixels that centres the picture. */
function frame(name, margin) {
  const canvas = element(`${name}-picture`);
  const [rows, columns] = [shown.source.length, shown.source[0].length];
  const [across, down] = [margin.left + margin.right, margin.top + margin.bottom];
  const scale = Math.min((canvas.width - across) / columns, (canvas.width - down) / rows);
  canvas.height = Math.ceil(rows * scale + down);
  const left = margin.left + (canvas.width - across - columns * scale) / 2;
  const place = (row, column) => [left + column * scale, margin.top + row * scale];
  return { context: canvas.getContext("2d"), place, rows, columns };
}

/** Mass is light, as in a photograph. `first` is blended with `second` by the share `t`. */
function image(name, first, second, t, leftOver) {
  const panel = frame(name, { left: 0, right: 0, top: 0, bottom: 0 });
  const { context, place, rows, columns } = panel;
  const pixels = new ImageData(columns, rows);
  first.forEach((shade, at) => {
    const [light, tinted] = [(1 - t) * shade + t * second[at], (leftOver?.[at] ?? 0) / 255];
    LEFT_OVER_TINT.forEach((tint, band) => (pixels.data[4 * at + band] = light * (1 - tinted + (tinted * tint) / 255)));
    pixels.data[4 * at + 3] = 255;
  });
  const cells = new OffscreenCanvas(columns, rows);
  cells.getContext("2d").putImageData(pixels, 0, 0);
  const [[x, y], [right, bottom]] = [place(0, 0), place(rows, columns)];
  context.imageSmoothingEnabled = Math.max(rows, columns) >= SMOOTH_FROM;
  context.drawImage(cells, x, y, right - x, bottom - y);
  return panel;
}

/** A frame with a rule and a number at round values of each axis that has a scale. */
function scaled(name) {
  const panel = frame(name, MARGIN);
  const { context, place, rows, columns } = panel;
  const [[left, top], [right, bottom]] = [place(0, 0), place(rows, columns)];
  Object.assign(context, { font: FONT, fillStyle: colour("--muted"), strokeStyle: colour("--line"), lineWidth: 1.5 });
  const marks = ({ start, step }, cells, count) =>
    ticks(...[start, start + cells * step].sort((p, q) => p - q), { count }).map((value) => [value, (value - start) / step]);
  if (shown.across) {
    context.textAlign = "center";
    for (const [value, column] of marks(shown.across, columns, Math.max(2, (right - left) / 120))) {
      const [x] = place(0, column);
      context.strokeRect(x, top, 0, bottom - top);
      context.fillText(String(value), x, bottom + 26, 110);
    }
    context.fillText(shown.across.label, (left + right) / 2, bottom + 54, right - left + MARGIN.left);
  }
  if (shown.down) {
    context.textAlign = "right";
    for (const [value, row] of marks(shown.down, rows, Math.max(2, (bottom - top) / 100))) {
      const [, y] = place(row, 0);
      context.strokeRect(left, y, right - left, 0);
      context.fillText(String(value), left - 8, y + 7, MARGIN.left - 12);
    }
    context.textAlign = "left";
    context.fillText(shown.down.label, left - MARGIN.left + 12, top - 14, right - left);
  }
  return panel;
}

/** Each of `marks` is a row, a column, a mass, which its area shows, and perhaps the turns that bound a slice of it. */
function dots({ context, place }, marks, fill, alpha = 0.75) {
  Object.assign(context, { fillStyle: fill, globalAlpha: alpha });
  for (const [row, column, mass, from = 0, to = 1] of marks) {
    if (from === to) continue;
    const radius = Math.min(Math.max(Math.sqrt((shown.ink * mass) / Math.PI), LEAST_RADIUS), MOST_RADIUS);
    context.beginPath();
    context.moveTo(...place(row, column));
    context.arc(...place(row, column), radius, 2 * Math.PI * from, 2 * Math.PI * to);
    context.fill();
  }
}

const moving = (side) => side.map(([row, column, left, mass]) => [row, column, mass, left, 1]);
const staying = (side) => side.map(([row, column, left, mass]) => [row, column, mass, 0, left]);

function arrows({ context, place }, stroke, alpha) {
  const heaviest = Math.max(...shown.moves.map((move) => move.mass));
  Object.assign(context, { strokeStyle: stroke, lineWidth: 1.8, lineCap: "round" });
  for (const move of shown.moves) {
    const [[x, y], [toX, toY]] = [place(...move.start), place(...move.end)];
    const angle = Math.atan2(toY - y, toX - x);
    const head = Math.min(HEAD_LENGTH, Math.hypot(toX - x, toY - y) / 2);
    context.globalAlpha = alpha * Math.sqrt(move.mass / heaviest);
    context.beginPath();
    context.moveTo(x, y);
    context.lineTo(toX, toY);
    for (const side of [angle - HEAD_ANGLE, angle + HEAD_ANGLE]) {
      context.moveTo(toX, toY);
      context.lineTo(toX - head * Math.cos(side), toY - head * Math.sin(side));
    }
    context.stroke();
  }
}

function drawSides() {
  const { frames, left_over: leftOver } = shown;
  ["source", "target"].forEach((name, k) => {
    if (frames.length) return image(name, frames.at(-k), frames.at(-k), 0, leftOver[k]);
    const [panel, side] = [scaled(name), shown[`${name}_dots`]];
    dots(panel, staying(side), colour("--left-over"));
    dots(panel, moving(side), colour(`--${name}`));
  });
}

function drawOnItsWay() {
  const [t, { frames }] = [element("progress").valueAsNumber, shown];
  let panel;
  if (frames.length) {
    const at = Math.min(Math.floor(t * (frames.length - 1)), frames.length - 2);
    panel = image("moves", frames[at], frames[at + 1], t * (frames.length - 1) - at);
  } else {
    panel = scaled("moves");
    dots(panel, staying(shown.source_dots), colour("--left-over"), 0.75 * (1 - t));
    dots(panel, staying(shown.target_dots), colour("--left-over"), 0.75 * t);
    const between = shown.paths.map(([row, column, toRow, toColumn, mass]) =>
      [row + t * (toRow - row), column + t * (toColumn - column), mass]);
    dots(panel, between, `color-mix(in oklch, ${colour("--target")} ${100 * t}%, ${colour("--source")})`);
  }
  if (element("arrows").checked) arrows(panel, ...(frames.length ? [IMAGE_ARROWS, 0.85] : [colour("--text"), 0.6]));
}

function play() {
  const [start, playing] = [performance.now(), shown];
  requestAnimationFrame(function step(now) {
    if (shown !== playing) return;
    element("progress").value = (now - start) / PLAY_MS;
    drawOnItsWay();
    if (now - start < PLAY_MS) requestAnimationFrame(step);
  });
}

/** Returns the note that goes with the picture. */
export function drawPicture(picture) {
  const count = Math.max(picture.source_dots.length, picture.target_dots.length);
  shown = {
    ...picture,
    frames: picture.frames.map(decoded),
    left_over: picture.left_over.map(decoded),
    ink: Math.min(INK, count * Math.PI * USUAL_RADIUS ** 2),
  };
  drawSides();
  drawOnItsWay();
  const stays = [...picture.source_dots, ...picture.target_dots].some((dot) => dot[2] > 0);
  return picture.note + (picture.left_over.length ? " Red is left over." : stays ? " Grey is left over." : "");
}

element("progress").oninput = element("arrows").onchange = drawOnItsWay;
element("play").onclick = play;
