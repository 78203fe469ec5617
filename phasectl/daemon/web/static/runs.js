// The table of recorded runs, and one run opened from it.

import { getJson } from "./link.js";
import { drawMap } from "./maps.js";
import { truthAt } from "./panels.js";
import { beamName, byId, direction, element, isNumber, resultFacts, setFindings, setList, setText } from "./words.js";

const REST_MS_A_PAGE = 1000;

export class Runs {
  constructor(onProblem) {
    this.onProblem = onProblem;
    this.rows = new Map();
    this.before = null; // null while the newest runs are shown
    this.wanted = this.shown = null;
    this.isResting = false;
    this.sector = { az_deg: [-90, 90], el_deg: [-45, 45] };
    byId("newest").onclick = () => this.turnTo(null);
    byId("older").onclick = () => this.rows.size && this.turnTo(Math.min(...this.rows.keys()));
    byId("close-run").onclick = () => {
      byId("run-panel").hidden = true;
      this.opener?.focus();
    };
  }

  // The list is read again when the daemon has recorded more, but not so often as to slow it down.
  follow(bench, pages) {
    this.latest = [bench, pages];
    this.sector = bench.ends.tx.sector;
    this.wanted = `${bench.daemon} ${bench.runs_changed}`;
    if (this.wanted === this.shown || this.isResting || this.before !== null) return;
    [this.shown, this.isResting] = [this.wanted, true];
    const rest = () => setTimeout(() => {
      this.isResting = false;
      this.follow(...this.latest);
    }, REST_MS_A_PAGE * pages);
    this.load().catch(() => { this.shown = null; }).finally(rest);
  }

  turnTo(before) {
    this.before = before;
    this.load().catch(this.onProblem);
  }

  async load() {
    const runs = await getJson(this.before === null ? "runs" : `runs/before/${this.before}`);
    if (!runs.length && this.before !== null) return;
    // A row that is still there is kept, so that it keeps the keyboard's focus.
    const rows = new Map(runs.map((run) => {
      const old = this.rows.get(run.run);
      return [run.run, old?.dataset.about === run.started_utc + run.state ? old : this.rowOf(run)];
    }));
    for (const [number, row] of this.rows) if (rows.get(number) !== row) row.remove();
    let below = null;
    for (const row of rows.values()) {
      if (!row.isConnected) byId("runs").insertBefore(row, below);
      below = row;
    }
    this.rows = rows;
  }

  rowOf(run) {
    const row = element("tr", "", { "data-about": run.started_utc + run.state });
    const open = element("button", run.run, { "aria-label": `Open run ${run.run}` });
    open.onclick = () => this.open(run.run, open).catch(this.onProblem);
    const texts = [
      run.started_utc.slice(0, 19).replace("T", " "), run.operation, run.state, isNumber(run.beam) ? run.beam : "",
      isNumber(run.az_deg) ? direction(run.az_deg, run.el_deg) : "",
      isNumber(run.power_db) ? `${run.power_db.toFixed(1)} dB` : "",
    ];
    const links = ["csv", "json", "mat"].map((ending) => element("a", ending, {
      href: `runs/${run.run}.${ending}`, download: "", "aria-label": `Download run ${run.run} as ${ending}`,
    }));
    const [first, last] = [element("td"), element("td")];
    first.append(open);
    last.append(...links);
    row.append(first, ...texts.map((text) => element("td", text)), element("td", run.label ?? "", { class: "label" }), last);
    return row;
  }

  async open(number, opener) {
    const run = await getJson(`runs/${number}`), hasBeam = "beam" in run;
    this.opener = opener;
    setText("run-title", `Run ${run.run}: ${run.operation}, ${run.state}. This is a record, and is not live.`);
    const beams = [...(hasBeam ? [beamName(run)] : []), ...(run.rx ? [`rx ${beamName(run.rx)}`] : [])];
    const started = `${run.started_utc.slice(0, 19).replace("T", " ")} UTC`;
    setText("run-facts", [started, ...(run.label ? [run.label] : []), ...beams, ...resultFacts(run)].join(" · "));
    setList("run-warnings", [...(run.error ? [run.error] : []), ...(run.warnings ?? [])]);
    setFindings("run-findings", run.findings ?? []);
    byId("run-panel").hidden = false;
    byId("run-map").hidden = !run.map;
    if (run.map) drawMap(byId("run-map"), run.map.ends.tx, this.sector, hasBeam ? run : null, truthAt(run.truth, "tx"));
    byId("run-panel").focus();
  }
}
