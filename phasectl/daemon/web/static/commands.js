// What the buttons do.

import { command } from "./link.js";
import { byId } from "./words.js";

const LEASE_S = 600;
const TRACK_INTERVAL_MS = 100;
const OPERATION_BUTTONS = ["sweep", "steer", "calibrate", "check"];

export class Commands {
  // `bench` returns the latest state, and `say` shows a problem, or with no text clears it.
  constructor(bench, say) {
    [this.bench, this.say] = [bench, say];
    this.isWaiting = false;
    this.tracking = null;
    this.lease = sessionStorage.getItem("lease");
    byId("sweep").onclick = () => this.operate({ op: "sweep", sounding: { strategy: byId("strategy").value } });
    byId("track").onclick = () => (this.tracking ? this.setTracking(null) : this.track());
    byId("aim").onsubmit = (event) => {
      event.preventDefault();
      this.operate({ op: "steer", ...this.aim(), ...this.end() });
    };
    byId("calibrate").onclick = () => {
      if (byId("aim").reportValidity()) this.operate({ op: "calibrate", ...this.aim(), ...this.end() });
    };
    byId("check").onclick = () => {
      const aim = this.aim(), isGiven = aim.az_deg || aim.el_deg; // Broadside cannot show a mirrored axis.
      if (byId("aim").reportValidity()) this.operate({ op: "check", ...(isGiven ? aim : {}), ...this.end() });
    };
    byId("abort").onclick = () => this.stop(false);
    byId("safe").onclick = () => this.stop(true);
    byId("hold").onclick = () => this.holdOrRelease().catch((error) => this.say(error.message));
    this.setLease(this.lease);
  }

  aim() {
    return { az_deg: byId("az").valueAsNumber, el_deg: byId("el").valueAsNumber };
  }

  end() {
    return byId("end").value === "rx" ? { end: "rx" } : {};
  }

  // A target is a direction, or the number of a beam that has none.
  steerTo(target) {
    if ("beam" in target) return this.operate({ op: "select", beam: target.beam, ...this.end() });
    for (const name of ["az", "el"]) byId(name).value = Math.min(Math.max(target[`${name}_deg`], -90), 90).toFixed(1);
    return this.operate({ op: "steer", ...this.aim(), ...this.end() });
  }

  async send(request, stopsSeen) {
    try {
      return await command({ ...request, label: byId("label").value || null, lease: this.lease }, stopsSeen);
    } catch (error) {
      if (error.message.includes("the lease has ended")) this.setLease(null);
      throw error;
    }
  }

  async operate(request) {
    if (this.isWaiting) return;
    this.setTracking(null);
    this.setWaiting(true);
    this.say();
    await this.send(request).catch((error) => this.say(error.message));
    this.setWaiting(false);
  }

  // The page asks for each update, so tracking ends with the page, and when anybody aborts or makes the bench safe.
  async track() {
    const own = {}, stopsSeen = this.bench().stops;
    this.setTracking(own);
    this.say();
    try {
      for (let restart = true; this.tracking === own; restart = false) {
        await this.send({ op: "track", restart }, stopsSeen);
        await new Promise((resolve) => setTimeout(resolve, TRACK_INTERVAL_MS));
      }
    } catch (error) {
      if (this.tracking !== own) return;
      this.setTracking(null);
      this.say(`tracking has ended: ${error.message}`);
    }
  }

  // Making safe waits its turn, so everything ahead of it is aborted first.
  async stop(makesSafe) {
    this.setTracking(null);
    this.say();
    try {
      await command({ op: "abort" });
      if (makesSafe && !await command({ op: "safe" })) {
        this.say("this board has no safe state, so phasectl cannot switch it off; switch off the source yourself");
      }
    } catch (error) {
      this.say(makesSafe ? `the bench may not be safe: ${error.message}` : error.message);
    }
  }

  async holdOrRelease() {
    this.say();
    if (this.lease) {
      const lease = this.lease;
      this.setLease(null);
      await command({ op: "release", lease });
    } else {
      this.setLease(await command({ op: "hold", lease_s: LEASE_S, holder: "a browser page" }));
    }
  }

  setLease(lease) {
    this.lease = lease;
    if (lease) sessionStorage.setItem("lease", lease);
    else sessionStorage.removeItem("lease");
    byId("hold").setAttribute("aria-pressed", Boolean(lease));
  }

  setTracking(tracking) {
    this.tracking = tracking;
    byId("track").setAttribute("aria-pressed", Boolean(tracking));
  }

  // Not `disabled`, which would take the keyboard's focus away.
  setWaiting(isWaiting) {
    this.isWaiting = isWaiting;
    for (const id of OPERATION_BUTTONS) byId(id).setAttribute("aria-disabled", isWaiting);
  }
}
