// What the buttons do.

import { command } from "./link.js";
import { byId } from "./words.js";

const LEASE_S = 600;
const TRACK_INTERVAL_MS = 100;
const STOP_PATIENCE_MS = 1000;
const BY_HAND = "switch it off by hand: ";
const OPERATION_BUTTONS = ["sweep", "steer", "calibrate", "check"];

export class Commands {
  // `bench` returns the latest state, `say` shows a problem or with no text clears it, and `sendStop` is the link's.
  constructor(bench, say, sendStop) {
    [this.bench, this.say, this.sendStop] = [bench, say, sendStop];
    this.ownStops = { daemon: null, count: 0 };
    this.update = null;
    this.cancelUpdate = null;
    this.hasSeenLease = false;
    this.isWaiting = false;
    this.tracking = null;
    this.lease = sessionStorage.getItem("lease");
    byId("sweep").onclick = () => this.operate({ op: "sweep", sounding: { strategy: byId("strategy").value } });
    byId("track").onclick = () => (this.tracking ? this.stopTracking() : this.track());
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
    byId("abort").onclick = () => this.stop("abort");
    byId("safe").onclick = () => this.stop("safe");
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

  // A command that is held up on its way must not key the transmitter after somebody has stopped it.
  stopsSeen() {
    const { daemon, stops } = this.bench();
    return Math.max(stops, daemon === this.ownStops.daemon ? this.ownStops.count : 0);
  }

  async send(request, stopsSeen = this.stopsSeen(), signal = undefined) {
    try {
      const shared = { label: byId("label").value || null, lease: this.lease, stops_seen: stopsSeen };
      return await command({ ...request, ...shared }, signal);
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
    const own = {}, stopsSeen = this.stopsSeen();
    this.setTracking(own);
    this.say();
    await this.update?.catch(() => {}); // An update of earlier tracking may still be waiting its turn.
    try {
      for (let restart = true; this.tracking === own; restart = false) {
        this.update = this.sendUpdate(restart, stopsSeen);
        await this.update;
        await new Promise((resolve) => setTimeout(resolve, TRACK_INTERVAL_MS));
      }
    } catch (error) {
      if (this.tracking !== own) return;
      this.setTracking(null);
      this.say(`tracking has ended: ${error.message}`);
    }
  }

  async sendUpdate(restart, stopsSeen) {
    const id = `track ${crypto.getRandomValues(new BigUint64Array(1))}`, connection = new AbortController();
    this.cancelUpdate = () => {
      connection.abort(); // The cancellation may need this connection, since a browser has only a few.
      return command({ op: "cancel", request: id });
    };
    try {
      await this.send({ op: "track", restart, id }, stopsSeen, connection.signal);
    } finally {
      this.cancelUpdate = null;
    }
  }

  // An update that waits or runs would otherwise move the beam after the user has switched tracking off.
  stopTracking() {
    this.setTracking(null);
    this.cancelUpdate?.().catch((error) => this.say(`the last update may still move the beam: ${error.message}`));
  }

  async stop(op) {
    this.setTracking(null);
    this.say();
    const before = this.bench() && { daemon: this.bench().daemon, count: this.stopsSeen() };
    const advice = op === "safe" ? "switch it off by hand if it is urgent: " : "";
    const reminder = setTimeout(() => this.say(`${advice}the daemon has not yet confirmed this`), STOP_PATIENCE_MS);
    try {
      const isDone = await this.sendStop(op);
      if (before) this.ownStops = { ...before, count: before.count + 1 }; // The next update will say so too.
      const hasNoSafeState = op === "safe" && !isDone;
      this.say(hasNoSafeState ? `${BY_HAND}this board has no safe state, so phasectl cannot switch it off` : "");
    } catch (error) {
      this.say(op === "safe" ? BY_HAND + error.message.replace(BY_HAND, "") : error.message);
    }
    clearTimeout(reminder);
  }

  // An update that was already on its way when the lease was taken does not show it yet.
  noticeHolder(holder) {
    if (this.lease && this.hasSeenLease && !holder) {
      this.setLease(null);
      this.say("your hold on the bench has ended, so others may move the beam");
    }
    this.hasSeenLease = Boolean(this.lease && holder);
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
    [this.lease, this.hasSeenLease] = [lease, false];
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
