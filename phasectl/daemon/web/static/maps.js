// The heat map of a search, and the map of pairs for two ends.

import { blank, levelColour, Plot, span } from "./plot.js";
import { isNumber } from "./words.js";

const RANGE_DB = 30;
const MOST_CELLS = 1024;
export const TRUTH_COLOUR = "#ff5fa2";

function powerKey(powersDb) {
  const known = powersDb.filter(isNumber);
  const top = known.length ? known.reduce((a, b) => Math.max(a, b)) : 0;
  const low = Math.min(Math.max(known.reduce((a, b) => Math.min(a, b), top), top - RANGE_DB), top - 10);
  const isDark = (db) => isNumber(db) && db - low < 0.58 * (top - low);
  return { range: [low, top], title: "dB", isEmpty: !known.length, isDark, of: (db) => levelColour((db - low) / (top - low)) };
}

function label(plot, key, number, x, y, db) {
  const onColour = key.isDark(db) ? "#fff" : "#000";
  plot.text(number, plot.x(x), plot.y(y), "center", isNumber(db) ? onColour : plot.colours.dim);
}

const square = (x, y, half = 0.5) => [[x - half, y - half], [x + half, y - half], [x + half, y + half], [x - half, y + half]];

// Keeps the part of a polygon that is nearer to one point than to another.
function nearerPart(corners, [x, y], [otherX, otherY]) {
  const side = ([a, b]) => (a - (x + otherX) / 2) * (otherX - x) + (b - (y + otherY) / 2) * (otherY - y);
  if (corners.every((corner) => side(corner) <= 0)) return corners;
  return corners.flatMap((from, index) => {
    const to = corners[(index + 1) % corners.length], share = side(from) / (side(from) - side(to));
    const crossing = [from[0] + share * (to[0] - from[0]), from[1] + share * (to[1] - from[1])];
    return [...(side(from) <= 0 ? [from] : []), ...((side(from) <= 0) !== (side(to) <= 0) ? [crossing] : [])];
  });
}

const cellCache = new WeakMap();

// Each beam's cell holds the directions that are nearer to it than to any other.
function cellsOf(canvas, points, [left, right], [bottom, top]) {
  const key = JSON.stringify([points, left, right, bottom, top]);
  if (cellCache.get(canvas)?.key !== key) {
    const whole = [[left, bottom], [right, bottom], [right, top], [left, top]];
    const cells = points.map((point) => points.reduce((part, other) => nearerPart(part, point, other), whole));
    cellCache.set(canvas, { key, cells });
  }
  return cellCache.get(canvas).cells;
}

function widened(range, angles) {
  const known = angles.filter(isNumber);
  return [known.reduce((a, b) => Math.min(a, b - 2), range[0]), known.reduce((a, b) => Math.max(a, b + 2), range[1])];
}

// Returns a function that says what lies under a pointer. `latched` and `truth` have az_deg and el_deg, or are null.
export function drawMap(canvas, { beams, probes }, sector, latched, truth, cursor) {
  const key = powerKey([...beams, ...probes].map((each) => each[3]));
  if (beams.some(([, az]) => az === null)) return drawByNumber(canvas, beams, key, latched);
  const marks = [...beams, ...probes, ...[latched, truth].map((each) => [null, each?.az_deg, each?.el_deg])];
  const azRange = widened(sector.az_deg, marks.map((each) => each[1]));
  const elRange = widened(sector.el_deg, marks.map((each) => each[2]));
  const plot = new Plot(canvas, { range: azRange, title: "azimuth (°)" }, { range: elRange, title: "elevation (°)" }, key);
  const fill = (db) => (isNumber(db) ? key.of(db) : plot.colours.blank);
  if (beams.length <= MOST_CELLS) {
    const cells = cellsOf(canvas, beams.map(([, az, el]) => [az, el]), azRange, elRange);
    cells.forEach((cell, index) => plot.polygon(cell, fill(beams[index][3]), plot.colours.card, 0.7));
  } else {
    for (const [, az, el, db] of beams) plot.dot(az, el, 3, fill(db));
  }
  if (beams.length <= 64) {
    for (const [number, az, el, db] of beams) {
      label(plot, key, number, az, el, db);
    }
  }
  for (const [, az, el, db] of probes) plot.dot(az, el, 6, fill(db), plot.colours.ink);
  if (isNumber(latched?.az_deg)) plot.ring(latched.az_deg, latched.el_deg);
  if (truth) plot.cross(truth.az_deg, truth.el_deg, TRUTH_COLOUR, 5);
  if (cursor) plot.cross(...cursor, "#fff", 10, false);
  return (pointer) => {
    const angles = plot.valuesAt(pointer);
    return angles && { az_deg: angles[0], el_deg: angles[1] };
  };
}

// Beams whose directions are unknown go in rows, by their numbers.
function drawByNumber(canvas, beams, key, latched) {
  const columns = Math.ceil(Math.sqrt(2 * beams.length)), rows = Math.ceil(beams.length / columns);
  const plot = new Plot(canvas, { range: [-0.5, columns - 0.5] }, { range: [rows - 0.5, -0.5] }, key);
  beams.forEach(([number, , , db], place) => {
    const x = place % columns, y = Math.floor(place / columns);
    plot.polygon(square(x, y), isNumber(db) ? key.of(db) : plot.colours.blank, plot.colours.card);
    if (number === latched?.beam) plot.polygon(square(x, y, 0.45), null, "#000", 3);
    if (beams.length <= 256) label(plot, key, number, x, y, db);
  });
  return (pointer) => {
    const [x, y] = plot.valuesAt(pointer)?.map(Math.round) ?? [];
    const beam = x < columns ? beams[y * columns + x] : undefined;
    return beam && { beam: beam[0] };
  };
}

// Pairs of codebook beams make a matrix. Freely steered ones are placed by the azimuth at each end.
export function drawPairs(canvas, pairs, ends) {
  const numbered = pairs.filter(([tx, rx]) => tx[0] !== null && rx[0] !== null);
  const place = numbered.length >= pairs.length / 2 ? 0 : 1;
  const shown = pairs.filter(([tx, rx]) => tx[place] !== null && rx[place] !== null);
  if (!shown.length) {
    blank(canvas);
    return "No pair has been measured yet.";
  }
  const key = powerKey(shown.map((pair) => pair[2]));
  const [xAxis, yAxis] = ["tx", "rx"].map((name, side) => {
    const values = shown.map((pair) => pair[side][place]);
    if (place === 1) return { range: span(values, 20), title: `${name} azimuth (°)` };
    const highest = values.reduce((a, b) => Math.max(a, b));
    return { range: [-0.5, highest + 0.5], title: `${name} beam`, isWhole: true };
  });
  const plot = new Plot(canvas, xAxis, yAxis, key);
  for (const [tx, rx, db] of shown) {
    const fill = isNumber(db) ? key.of(db) : plot.colours.blank;
    if (place === 0) plot.polygon(square(tx[0], rx[0]), fill, fill, 0.5);
    else plot.dot(tx[1], rx[1], 6, fill, plot.colours.ink);
  }
  const winner = [ends.tx, ends.rx].map((end) => (end.state === "latched" ? [end.beam, end.az_deg][place] : null));
  if (winner.every(isNumber)) plot.ring(...winner);
  return `${shown.length} pairs were measured. The ring is the latched pair.`;
}
