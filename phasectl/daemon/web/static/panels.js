// Draws the bench's state. A panel is drawn again only when what it shows has changed.

import { drawElements, drawPattern, drawScan, drawTrack } from "./charts.js";
import { drawMap, drawPairs } from "./maps.js";
import { blank } from "./plot.js";
import { byId, direction, isNumber, resultFacts, setFindings, setList, setText } from "./words.js";

const MOST_NAMED = 24;
const drawnFrom = new Map();

// For each canvas that can be clicked, the function that says what lies under a pointer.
export const pickers = {};

export function forgetDrawings() {
  drawnFrom.clear();
}

function whenChanged(name, inputs, draw) {
  const before = drawnFrom.get(name);
  if (before && inputs.every((input, index) => input === before[index])) return;
  drawnFrom.set(name, inputs);
  draw();
}

export function truthAt(truth, end) {
  const [az_deg, el_deg] = end === "rx" ? [truth?.rx_az_deg, truth?.rx_el_deg] : [truth?.az_deg, truth?.el_deg];
  return isNumber(az_deg) ? { az_deg, el_deg } : null;
}

// `endName` is the end that is looked at, and `cursor` the direction that the keyboard has chosen on the map.
export function drawPanels({ bench, map, pictures, track, scan, check }, endName, cursor) {
  const end = bench.ends[endName], truth = truthAt(map.truth, endName);
  const latched = end.state === "latched" && !bench.operation ? end : null;
  const aim = JSON.stringify(latched && [end.beam, end.az_deg, end.el_deg]);
  showResult(bench);

  whenChanged("map", [map, endName, aim, String(cursor)], () => {
    pickers.map = drawMap(byId("map"), map.ends[endName], end.sector, latched, truth, cursor);
    setText("map-note", mapNote(map, truth, cursor, endName, latched));
  });
  byId("pairs-panel").hidden = !bench.ends.rx;
  if (bench.ends.rx) {
    const both = JSON.stringify([bench.ends.tx, bench.ends.rx].map((each) => [each.state, each.beam, each.az_deg]));
    whenChanged("pairs", [map, both], () => setText("pairs-note", drawPairs(byId("pairs"), map.pairs, bench.ends)));
  }
  showPicture(end, pictures[endName], truth, Boolean(bench.operation));

  whenChanged("track", [track, endName], () => {
    drawTrack(byId("track-power"), byId("track-direction"), track, endName);
    const legend = "Azimuth is blue and elevation orange." + (isNumber(track.at(-1)?.[4]) ? " The truth is dashed." : "");
    setText("track-note", track.length ? `The last ${track.length} updates. ${legend}` : "Nothing has been tracked yet.");
  });
  byId("scan-panel").hidden = !scan;
  if (scan) whenChanged("scan", [scan], () => showScan(scan));
  byId("check-panel").hidden = !check;
  if (check) whenChanged("check", [check], () => setFindings("findings", check.findings));
}

function showResult({ result, operation, readings, waiting }) {
  let facts = result ? [...resultFacts(result), ...(result.run ? [`run ${result.run}`] : [])] : [];
  if (operation) facts = [`${readings} readings so far`, ...(waiting ? [`${waiting} more waiting`] : [])];
  setText("facts", facts.join(" · "));
  if (operation !== "track") setList("warnings", result && !operation ? result.warnings : []);
}

function originOf(map, endName) {
  const { beams, probes } = map.ends[endName];
  if (!map.run) return "These beams have not been swept yet.";
  if (map.has_failed) return `Incomplete: run ${map.run} ended early.`;
  if (!map.has_ended) return `Run ${map.run} is under way.`;
  const hasPowers = [...beams, ...probes].some((each) => isNumber(each[3]));
  return hasPowers ? `Measured in run ${map.run}.` : `Run ${map.run} gave no powers to show, as with index feedback.`;
}

function mapNote(map, truth, cursor, endName, latched) {
  if (cursor) return `Enter steers to ${direction(...cursor)}.`;
  const sentences = [originOf(map, endName)];
  if (isNumber(latched?.az_deg)) sentences.push("The ring is the latched beam.");
  if (map.ends.rx) sentences.push(`Each ${endName} beam shows its best pair.`);
  if (truth) sentences.push(`The pink cross is the true direction of the strongest path, ${direction(truth.az_deg, truth.el_deg)}.`);
  if (map.is_cut_short) sentences.push("Only the first probes are shown.");
  return [...sentences, "Click to steer."].join(" ");
}

function showPicture(end, picture, truth, isBusy) {
  // While the beam changes, the last picture stays but is faded, which is calmer than a blank.
  const isShown = Boolean(picture) && (isBusy || end.state === "latched");
  for (const id of ["pattern-panel", "elements-panel"]) {
    byId(id).hidden = !end.has_words;
    byId(id).classList.toggle("outdated", isBusy || !end.is_pictured);
  }
  if (!end.has_words || (isShown && (isBusy || !end.is_pictured))) return;
  const dead = [...new Set(end.dead.map(([, number]) => number))].sort((a, b) => a - b);
  whenChanged("pattern", [picture, isShown, end.state, JSON.stringify(truth)], () => {
    pickers.pattern = isShown ? drawPattern(byId("pattern"), picture, truth) : blank(byId("pattern"));
    const source = picture?.is_calibrated ? "and the calibration" : "for a flawless array";
    const absence = end.state === "latched" ? "It has not been drawn yet." : "No beam is latched.";
    setText("pattern-note", isShown ? `Predicted from the latched words ${source}; it is not measured.` : absence);
  });
  whenChanged("elements", [picture, isShown, String(end.dead)], () => {
    if (isShown) drawElements(byId("elements"), picture.elements, new Set(dead));
    else blank(byId("elements"));
    const named = dead.slice(0, MOST_NAMED).join(", ") + (dead.length > MOST_NAMED ? ` and ${dead.length - MOST_NAMED} more` : "");
    const legend = isShown ? "Colour and needle give the phase of all chains together, and size the level. " : "";
    const verdict = dead.length ? `Crossed out for a dead shifter: element ${named}.` : "No element is known to be dead.";
    setText("elements-note", legend + verdict);
  });
}

function showScan(scan) {
  drawScan(byId("scan"), scan);
  const [across, names] = [scan.along === "az" ? "elevation" : "azimuth", scan.names];
  const curves = names.length > 1 ? `, from ${names[0]} to ${names.at(-1)}` : "";
  setText("scan-note", `${scan.points.length} angles at ${across} ${scan.at_deg}°${curves}.`);
}
