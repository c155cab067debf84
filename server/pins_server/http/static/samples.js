// Sample inputs, made in the browser and uploaded like anyone's files.

const IMAGE_SIDE = 128;
const CLOUD_POINTS = 10000;
const [TABLE_ITEMS, ITEM_POINTS] = [6, 500];
const GOLDEN = (Math.sqrt(5) - 1) / 2;

const range = (length) => Array.from({ length }, (_, k) => k);
const bump = (distance, width) => Math.exp(-0.5 * (distance / width) ** 2);
const csv = (name, rows) =>
  new File([rows.map((row) => row.map((cell) => cell.toFixed(5)).join(",")).join("\n")], name);

function image(name, density) {
  const centres = range(IMAGE_SIDE).map((k) => (k + 0.5) / IMAGE_SIDE);
  const rows = centres.map((y) => centres.map((x) => 0.002 + density(x, y)));
  const mean = rows.flat().reduce((sum, mass) => sum + mass) / IMAGE_SIDE ** 2;
  return csv(name, rows.map((row) => row.map((mass) => mass / mean)));
}

/** `place` maps two evenly spread numbers in [0, 1) to a point. */
const cloud = (name, place, count = CLOUD_POINTS) =>
  csv(name, range(count).map((k) => place((k + 0.5) / count, (k * GOLDEN) % 1)));

const polar = (radius, turns) =>
  [radius * Math.cos(2 * Math.PI * turns), radius * Math.sin(2 * Math.PI * turns)];

const petals = (count, depth) => (u, v) => polar(0.85 + depth * Math.cos(2 * count * Math.PI * v) + 0.2 * u, v);

/** Each gives the form's mode, how its files are read, and the files of each role. */
export const SAMPLES = {
  images: () => ({
    mode: "pair",
    kind: "grid",
    source: [image("blobs.csv", (x, y) =>
      bump(Math.hypot(x - 0.4, y - 0.38), 0.07) +
      0.8 * bump(Math.hypot(x - 0.64, y - 0.5), 0.055) +
      0.7 * bump(Math.hypot(x - 0.44, y - 0.65), 0.06))],
    target: [image("ring.csv", (x, y) => bump(Math.hypot(x - 0.5, y - 0.5) - 0.39, 0.035))],
  }),
  clouds: () => ({
    mode: "pair",
    kind: "points",
    source: [cloud("disc.csv", (u, v) => polar(0.45 * Math.sqrt(u), v))],
    target: [cloud("petals.csv", petals(5, 0.22))],
  }),
  table: () => ({
    mode: "table",
    kind: "points",
    items: range(TABLE_ITEMS).map((k) => cloud(`flower-${k + 1}.csv`, petals(5, 0.1 * k), ITEM_POINTS)),
  }),
};
