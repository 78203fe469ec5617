// Joins the daemon's updates, the panels and the commands.

import { Commands } from "./commands.js";
import { follow } from "./link.js";
import { drawPanels, forgetDrawings, pickers } from "./panels.js";
import { Runs } from "./runs.js";
import { byId, setText, statusText, transmitterState } from "./words.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };

const state = {};
let isLive = false, hasNews = false, ownProblem = "", dismissedError = null, cursor = null;

const commands = new Commands(() => state.bench, say, follow(takeUpdate, setLive));
const runs = new Runs((error) => say(error.message));

function say(problem = "") {
  ownProblem = problem;
  draw();
}

function draw() {
  const bench = state.bench;
  document.body.classList.toggle("stale", !isLive);
  byId("controls").disabled = !isLive;
  const [transmitter, words] = isLive ? transmitterState(bench) : ["unknown", "Transmitter state unknown"];
  byId("transmitter").dataset.state = transmitter;
  setText("transmitter", words);
  setText("status", isLive ? statusText(bench) : "Lost the connection to the daemon. Nothing here is live, and a transmitter may be on.");
  if (!bench?.error) dismissedError = null;
  const benchError = isLive && bench.error !== dismissedError && !ownProblem.includes(bench.error) ? bench.error : "";
  const problem = [benchError, ownProblem].filter(Boolean).join(". Also, ");
  setText("problem", problem);
  byId("problem-bar").hidden = !problem;
  if (!isLive) return;
  const end = bench.ends[byId("end").value];
  let calibration = end.calibration ? "calibrated" : "";
  if (end.is_calibration_waiting) calibration = "the calibration changes with the next beam";
  setText("about", [end.array, end.board, calibration].filter(Boolean).join(" · "));
  setText("holder", bench.holder ? `Held by ${bench.holder}` : "");
  drawPanels(state, byId("end").value, cursor);
  runs.follow(bench, state.pages);
}

function takeUpdate(sections) {
  if (sections.bench && sections.bench.daemon !== state.bench?.daemon) {
    const { strategies, strategy, ends } = sections.bench;
    // A lab's own strategy is shown without the folder of its file.
    byId("strategy").replaceChildren(...strategies.map((name) => new Option(name.split(/[\\/]/).at(-1), name)));
    byId("strategy").value = strategy;
    byId("end").value = "tx";
    byId("end-choice").hidden = !ends.rx;
  }
  Object.assign(state, sections);
  hasNews ||= Object.keys(sections).length > 0;
  if (sections.bench) commands.noticeHolder(sections.bench.holder);
}

function setLive(isNowLive) {
  const needsDrawing = hasNews || isNowLive !== isLive || !isNowLive;
  [isLive, hasNews] = [isNowLive, false];
  if (needsDrawing) draw();
}

function moveCursor(event) {
  const end = state.bench.ends[byId("end").value];
  const from = cursor ?? [Math.round(end.az_deg ?? 0), Math.round(end.el_deg ?? 0)];
  if (event.key in ARROWS) {
    const stepDeg = event.shiftKey ? 10 : 1;
    cursor = from.map((angle, axis) => Math.min(Math.max(angle + stepDeg * ARROWS[event.key][axis], -90), 90));
  } else if (event.key === "Enter" && cursor) {
    commands.steerTo({ az_deg: cursor[0], el_deg: cursor[1] });
  } else {
    return;
  }
  event.preventDefault();
  draw();
}

function redrawAll() {
  forgetDrawings();
  if (isLive) draw();
}

for (const name of ["map", "pattern"]) {
  byId(name).onclick = (event) => {
    const target = isLive && pickers[name]?.(event);
    if (target) commands.steerTo(target);
  };
}
byId("map").onkeydown = (event) => isLive && moveCursor(event);
byId("map").onblur = () => {
  cursor = null;
  redrawAll();
};
byId("end").onchange = redrawAll;
matchMedia("(prefers-color-scheme: dark)").onchange = redrawAll;
new ResizeObserver(redrawAll).observe(byId("map"));
byId("dismiss").onclick = () => {
  dismissedError = state.bench?.error;
  say();
};
