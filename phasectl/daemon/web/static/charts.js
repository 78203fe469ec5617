// The latched beam's pattern and elements, the history of tracking, and a pattern scan.

import { TRUTH_COLOUR } from "./maps.js";
import { blank, levelRgb, phaseColour, Plot, span } from "./plot.js";
import { isNumber } from "./words.js";

const FLOOR_DB = -40;
const SECOND_COLOUR = "#d9730d";

// Returns a function that says which direction lies under a pointer.
export function drawPattern(canvas, picture, truth) {
  const gainsDb = Array.from(atob(picture.steps_down), (letter) => -letter.charCodeAt(0) * picture.step_db);
  const [across, up] = picture.counts;
  if (across === 1 || up === 1) return drawCut(canvas, picture, gainsDb, truth);
  const axes = [{ range: picture.az_deg, title: "azimuth (°)" }, { range: picture.el_deg, title: "elevation (°)" }];
  const plot = new Plot(canvas, ...axes, { range: [FLOOR_DB, 0], title: "dB against full gain" });
  const palette = Array.from({ length: 256 }, (_, steps) => [...levelRgb(1 + steps * picture.step_db / FLOOR_DB), 255]);
  const image = new ImageData(across, up);
  gainsDb.forEach((db, place) => {
    const row = up - 1 - Math.floor(place / across);
    image.data.set(palette[Math.round(-db / picture.step_db)], 4 * (row * across + place % across));
  });
  const source = Object.assign(document.createElement("canvas"), { width: across, height: up });
  source.getContext("2d").putImageData(image, 0, 0);
  // The samples at the edges lie on the axes' ends, so half of each is cut off.
  plot.context.drawImage(
    source, 0.5, 0.5, across - 1, up - 1, plot.left, plot.top, plot.right - plot.left, plot.bottom - plot.top);
  if (truth) plot.cross(truth.az_deg, truth.el_deg, TRUTH_COLOUR, 5);
  return (pointer) => {
    const angles = plot.valuesAt(pointer);
    return angles && { az_deg: angles[0], el_deg: angles[1] };
  };
}

function drawCut(canvas, picture, gainsDb, truth) {
  const [name, other] = picture.counts[1] === 1 ? ["az_deg", "el_deg"] : ["el_deg", "az_deg"];
  const [low, high] = picture[name], title = name === "az_deg" ? "azimuth (°)" : "elevation (°)";
  if (low === high) return blank(canvas);
  const plot = new Plot(canvas, { range: [low, high], title }, { range: [FLOOR_DB, 1], title: "dB against full gain" });
  plot.line(gainsDb.map((db, place) => [low + (high - low) * place / (gainsDb.length - 1), db]), plot.colours.accent, 2);
  const isInCut = truth && Math.abs(truth[other] - picture[other][0]) < 2;
  if (isInCut) plot.line([[truth[name], FLOOR_DB], [truth[name], 1]], TRUTH_COLOUR, 2, [5, 4]);
  return (pointer) => {
    const values = plot.valuesAt(pointer);
    return values && { [name]: values[0], [other]: picture[other][0] };
  };
}

// Draws the array as azimuth and elevation rise, to the right and upwards. Each element has a needle for its phase.
export function drawElements(canvas, elements, deadElements) {
  const key = { range: [0, 360], title: "phase lag (°)", colour: (share) => phaseColour(360 * share) };
  const [xRange, yRange] = [1, 2].map((axis) => span(elements.map((each) => each[axis]), 0));
  const nearest = elements.slice(1).reduce(
    (least, [, x, y]) => Math.min(least, Math.hypot(x - elements[0][1], y - elements[0][2]) || least), Infinity);
  const pitch = Number.isFinite(nearest) ? nearest : 0.5;
  const [width, height] = [canvas.clientWidth - 70, canvas.clientHeight - 16];
  const scale = Math.min(width / (xRange[1] - xRange[0] + pitch), height / (yRange[1] - yRange[0] + pitch), 56 / pitch);
  const centred = ([low, high], size) => ({ range: [-1, 1].map((sign) => (low + high + sign * size / scale) / 2) });
  const plot = new Plot(canvas, centred(xRange, width), centred(yRange, height), key);
  for (const [number, x, y, phaseDeg, levelDb] of elements) {
    const radius = 0.46 * pitch * Math.max(10 ** (levelDb / 40), 0.35);
    const isSilent = levelDb < -60, angle = phaseDeg * Math.PI / 180;
    plot.dot(x, y, radius * scale, isSilent ? plot.colours.blank : phaseColour(phaseDeg));
    if (radius * scale > 4 && !isSilent) {
      plot.line([[x, y], [x + radius * Math.cos(angle), y + radius * Math.sin(angle)]], "#000");
    }
    if (deadElements.has(number)) plot.cross(x, y, "#ff3b30", Math.max(0.33 * pitch * scale, 4));
  }
}

// An update is the time, the power, and the azimuth and elevation of the beam and of the truth, for each end.
export function drawTrack(powerCanvas, directionCanvas, updates, end) {
  if (!updates.length) return [powerCanvas, directionCanvas].forEach(blank);
  const lastS = updates.at(-1)[0], first = end === "rx" ? 6 : 2;
  const series = (column) => updates.map((update) => [update[0] - lastS, update[column]]);
  const range = [Math.min(updates[0][0] - lastS, -5), 0];
  const power = new Plot(powerCanvas, { range }, { range: span(updates.map((each) => each[1]), 6), title: "power (dB)" });
  power.line(series(1), power.colours.ink);
  const angles = updates.flatMap((update) => update.slice(first, first + 4));
  const plot = new Plot(
    directionCanvas, { range, title: "seconds before the last update" }, { range: span(angles, 10), title: "degrees" });
  [plot.colours.accent, SECOND_COLOUR].forEach((colour, axis) => {
    plot.line(series(first + axis), colour, 2);
    plot.line(series(first + 2 + axis), colour, 1, [4, 3]);
  });
}

export function drawScan(canvas, { along, points }) {
  const levelsDb = points.flatMap(([, each]) => each).filter(isNumber), [low, high] = span(levelsDb, 10);
  const xAxis = { range: span(points.map(([angle]) => angle), 10), title: along === "az" ? "azimuth (°)" : "elevation (°)" };
  const plot = new Plot(canvas, xAxis, { range: [Math.max(low, high - 50), high], title: "dB" });
  const curves = points.reduce((most, [, each]) => Math.max(most, each.length), 0);
  for (let curve = 0; curve < curves; curve++) {
    const colour = phaseColour(360 * curve / curves);
    plot.line(points.map(([angle, each]) => [angle, each[curve]]), colour);
    if (points.length === 1 && isNumber(points[0][1][curve])) plot.dot(points[0][0], points[0][1][curve], 3, colour);
  }
}
