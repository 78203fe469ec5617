// Turns the bench's state into sentences, and sentences into elements. Text only ever goes in as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", attributes = {}) {
  const made = document.createElement(tag);
  made.textContent = text;
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

// A screen reader announces each change, so the same text is not set twice.
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export function setList(id, texts) {
  const shown = [...byId(id).children].map((item) => item.textContent);
  if (shown.join("\n") !== texts.join("\n")) byId(id).replaceChildren(...texts.map((text) => element("li", text)));
}

export function setFindings(id, findings) {
  byId(id).replaceChildren(...findings.map(({ step, status, detail }) => {
    const row = element("tr");
    row.append(element("td", step), element("td", status, { "data-status": status }), element("td", detail));
    return row;
  }));
}

export const isNumber = (value) => typeof value === "number";
const signed = (degrees) => `${degrees >= 0.05 ? "+" : ""}${Math.abs(degrees) < 0.05 ? "0.0" : degrees.toFixed(1)}°`;
export const direction = (azDeg, elDeg) => `az ${signed(azDeg)}, el ${signed(elDeg)}`;

export function beamName({ beam, az_deg, el_deg }) {
  const name = isNumber(beam) ? `beam ${beam}` : "a beam outside the codebook";
  return isNumber(az_deg) ? `${name} at ${direction(az_deg, el_deg)}` : name;
}

const UNDER_WAY = {
  sweep: "Sweeping", track: "Tracking", steer: "Steering", select: "Steering", calibrate: "Calibrating",
  check: "Checking", plan_scan: "Scanning", scan_point: "Scanning",
};

function endState(end) {
  if (end.state === "latched") return `latched ${beamName(end)}`;
  if (end.may_yet_act) return "a call to the board has hung, and may yet act";
  return end.state === "safe" ? `safe: ${end.safe_state}` : "no beam is known to be latched";
}

export function statusText({ operation, ends }) {
  if (operation) return `${UNDER_WAY[operation] ?? `Running ${operation}`}…`;
  if (ends.rx) return `tx: ${endState(ends.tx)}; rx: ${endState(ends.rx)}`;
  const text = endState(ends.tx);
  return text[0].toUpperCase() + text.slice(1);
}

// Returns on, off or unknown, and the words for it. Only a board's own confirmation counts as off.
export function transmitterState({ operation, ends }) {
  const tx = ends.tx, simulated = tx.simulated ? " (simulated)" : "";
  if (tx.only_receives) return ["unknown", `This array only receives${simulated}`];
  if (operation || tx.state === "latched") return ["on", `Transmitter on${simulated}`];
  return tx.state === "safe" && !tx.may_yet_act ? ["off", `Transmitter off${simulated}`] : ["unknown", `Transmitter may be on${simulated}`];
}

export function resultFacts(result) {
  const facts = [];
  if (isNumber(result.power_db)) facts.push(`${result.power_db.toFixed(1)} dB`);
  if (isNumber(result.margin_db)) facts.push(`margin ${result.margin_db.toFixed(1)} dB`);
  if (isNumber(result.confidence)) facts.push(`${Math.min(Math.floor(100 * result.confidence), 99)}% confidence`);
  if (result.probes) facts.push(`${result.probes} probes in ${(1e3 * result.elapsed_s).toFixed(0)} ms`);
  return facts;
}
