// The transport as three pictures, drawn from the binned data of GET /v1/jobs/{id}/picture.

const PADDING = 16;
// Mass is shaded against this quantile, so that one hot cell does not wash out the rest.
const FULL_SHADE_QUANTILE = 0.995;
const HEAD_LENGTH = 9;
const HEAD_ANGLE = 0.45;

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

/** Clears a canvas. Returns its context, and the map from cells to pixels that centres the picture. */
function frame(canvas, picture) {
  const context = canvas.getContext("2d");
  context.reset();
  const [rows, columns] = [picture.source.length, picture.source[0].length];
  const scale = (canvas.width - 2 * PADDING) / Math.max(rows, columns);
  const [left, top] = [(canvas.width - columns * scale) / 2, (canvas.height - rows * scale) / 2];
  return { context, place: (row, column) => [left + column * scale, top + row * scale] };
}

function shade({ context, place }, cells, fill, strength) {
  const masses = cells.flat().filter((mass) => mass > 0).sort((p, q) => p - q);
  const full = masses[Math.floor(FULL_SHADE_QUANTILE * (masses.length - 1))];
  context.fillStyle = fill;
  cells.forEach((line, row) => line.forEach((mass, column) => {
    if (mass <= 0) return;
    const [x, y] = place(row, column).map(Math.round);
    const [right, bottom] = place(row + 1, column + 1).map(Math.round);
    context.globalAlpha = strength * Math.min(1, mass / full) ** 0.8;
    context.fillRect(x, y, right - x, bottom - y);
  }));
}

function arrows({ context, place }, moves) {
  const heaviest = Math.max(...moves.map((move) => move.mass));
  Object.assign(context, { strokeStyle: colour("--text"), lineWidth: 1.7, lineCap: "round" });
  for (const move of moves) {
    const [[x, y], [toX, toY]] = [place(...move.start), place(...move.end)];
    const angle = Math.atan2(toY - y, toX - x);
    const head = Math.min(HEAD_LENGTH, Math.hypot(toX - x, toY - y) / 2);
    context.globalAlpha = 0.9 * Math.sqrt(move.mass / heaviest);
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

export function drawPicture(picture) {
  const [source, target, moves] = ["source", "target", "moves"].map((name) =>
    frame(document.getElementById(`${name}-picture`), picture));
  shade(source, picture.source, colour("--source"), 1);
  shade(target, picture.target, colour("--target"), 1);
  shade(moves, picture.source, colour("--source"), 0.45);
  shade(moves, picture.target, colour("--target"), 0.45);
  arrows(moves, picture.moves);
}
