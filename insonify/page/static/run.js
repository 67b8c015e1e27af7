// The run: its state and buttons above, its figures below, its instruments, and notices.
import { byId, fixed, isPressed, make, setPressed, setText } from "./dom.js";

const bytes = (size) => (size >= 1e9 ? `${fixed(size / 1e9, 1)} GB` : `${fixed(size / 1e6, 0)} MB`);

function duration(seconds) {
  const minutes = Math.floor(seconds / 60);
  if (minutes >= 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return minutes ? `${minutes} min ${Math.floor(seconds % 60)} s` : `${Math.ceil(seconds)} s`;
}

export class RunBar {
  #next = "pause";
  #message = "";
  #instruments = "";
  #ended = false;
  #scrubbed = 0;

  constructor(send) {
    const command = (name, value = 0) => send({ type: "command", name, value });
    byId("run").onclick = () => command(this.#next);
    byId("stop").onclick = () => command("stop");
    byId("record").onclick = () => command("record", isPressed(byId("record")) ? 0 : 1);
    byId("scrub").oninput = () => {
      this.#scrubbed = performance.now();
      if (this.#next === "pause") command("pause");
      command("seek", +byId("scrub").value);
    };
    byId("notice").querySelector("button").onclick = () => this.notify("");
  }

  notify(text) {
    byId("notice").hidden = !text;
    setText(byId("notice").querySelector("span"), text);
  }

  #showState(text, tone = "") {
    setText(byId("state"), text);
    byId("state").className = `badge ${tone}`;
  }

  disconnected() {
    this.#showState(this.#ended ? "Finished; insonify has closed" : "Reconnecting", this.#ended ? "" : "alarm");
    for (const id of ["run", "stop", "record"]) byId(id).disabled = true;
  }

  update({ connected, error, plugin_error, status, outcome, run, pose, clipped, display }) {
    this.#ended = Boolean(outcome);
    const accepts = (name) => connected && !outcome && status.commands.includes(name);
    const replaying = status.position !== null;
    if (outcome) this.#showState({ complete: "Complete", stopped: "Stopped", failed: "Failed" }[outcome.status], outcome.status === "failed" ? "alarm" : "");
    else if (!run) this.#showState("Waiting for a scan");
    else if (!connected) this.#showState("The scan does not answer", "alarm");
    else if (status.state === "running") this.#showState(replaying ? "Replaying" : "Scanning", "good");
    else this.#showState({ ready: "Ready", paused: "Paused", finished: "Finishing" }[status.state]);
    byId("simulated").hidden = !run?.simulated;
    byId("clipping").hidden = !clipped;

    this.#next = ["start", "resume"].find(accepts) ?? "pause";
    setText(byId("run"), { start: "Start", resume: "Resume", pause: "Pause" }[this.#next]);
    byId("run").disabled = !accepts(this.#next);
    byId("stop").disabled = !accepts("stop");
    Object.assign(byId("record"), { hidden: !accepts("record"), disabled: status.room === 0 });
    setPressed(byId("record"), status.keeping);
    const room = status.room === null ? "" : status.room ? `, room for ${bytes(status.room)}` : ": full";
    setText(byId("keeping"), replaying || outcome || !run ? "" : `${status.keeping ? "Recording" : "Not recording"}${room}`);
    byId("keeping").className = status.keeping ? "" : "off";

    const scrubbing = accepts("seek");
    Object.assign(byId("progress"), { hidden: !run?.planned || scrubbing, max: run?.planned ?? 1, value: status.acquired });
    Object.assign(byId("scrub"), { hidden: !scrubbing, max: (run?.planned ?? 1) - 1 });
    if (performance.now() - this.#scrubbed > 500) byId("scrub").value = status.position ?? 0;
    const left = status.seconds_left && status.state === "running" ? `, ${duration(status.seconds_left)} left` : "";
    setText(byId("count"), run ? `${run.positions ? "Position" : "Frame"} ${status.acquired}${run.planned ? ` of ${run.planned}` : ""}${left}` : "");

    setText(byId("rate"), display.rate ? `${fixed(display.rate, 1)} frames/s` : "–");
    setText(byId("latency"), display.latency ? `${fixed(display.latency * 1e3, 0)} ms` : "–");
    setText(byId("recorded"), replaying ? "–" : `${status.recorded}`);
    setText(byId("skipped"), `${display.skipped}`);
    const axes = Object.entries(pose ?? {});
    byId("stage-position").hidden = !axes.length;
    setText(byId("pose"), axes.map(([name, value]) => (name === "azimuth" ? `azimuth ${fixed((value * 180) / Math.PI, 2)}°` : `${name} ${fixed(value * 1e3, 3)} mm`)).join(", "));

    const message = plugin_error || outcome?.message || error || status.message;
    if (message !== this.#message) this.notify((this.#message = message));
    this.#showInstruments(run?.instruments ?? []);
  }

  #showInstruments(instruments) {
    if (JSON.stringify(instruments) === this.#instruments) return;
    this.#instruments = JSON.stringify(instruments);
    byId("bench").hidden = !instruments.length;
    const lines = (settings, suffix) => Object.entries(settings).map(([name, text]) => make("p", {}, `${name.replaceAll("_", " ")}: ${text}${suffix}`));
    const entries = instruments.map(({ name, driver, identity, settings, unverified }) =>
      make("details", {}, make("summary", {}, `${name}: ${driver}`), make("p", {}, identity || "Unverified: it cannot identify itself"), ...lines(settings, ""), ...lines(unverified, " (as set)")),
    );
    byId("instruments").replaceChildren(...entries);
  }
}
