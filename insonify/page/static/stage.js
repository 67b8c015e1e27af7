// The images and their toolbar.
import { COLOUR_MAPS } from "./colours.js";
import { byId, fixed, isPressed, make, setPressed, setText, setValue } from "./dom.js";
import { attachGestures } from "./gestures.js";
import { View } from "./view.js";

export class Stage {
  display = { range: 50, colours: "Grey", zoom: 1, center: null, cursor: null, ruler: null };
  #views = [];
  #simulated = false;
  #sentPoint = "";
  #suggestedRange = "";

  constructor(send, onRestyle) {
    this.send = send;
    const { display } = this;
    const toggle = (id, act) => {
      const button = byId(id);
      button.onclick = () => {
        setPressed(button, !isPressed(button));
        act(isPressed(button));
        this.#redraw();
      };
    };
    toggle("freeze", (frozen) => send({ type: "freeze", frozen }));
    toggle("ruler", (on) => (display.ruler = on ? [] : null));
    toggle("compare", (on) => send({ type: "compare", on }));
    byId("fit").onclick = () => {
      display.zoom = 1;
      this.#redraw();
    };
    byId("save").onclick = () => this.#save();
    byId("colours").append(...Object.keys(COLOUR_MAPS).map((name) => make("option", {}, name)));
    const restyle = () => {
      Object.assign(display, { range: +byId("range").value, colours: byId("colours").value });
      setText(byId("range-value"), `${display.range} dB`);
      onRestyle(display);
      this.#redraw();
    };
    byId("range").oninput = byId("colours").onchange = restyle;
    byId("cut-normal").onchange = () => {
      Object.assign(display, { zoom: 1, ruler: display.ruler && [] });
      byId("cut-index").value = -1;
      this.#sendCut();
    };
    byId("cut-index").oninput = () => this.#sendCut();
    addEventListener("keydown", ({ key, target, ctrlKey, metaKey, altKey }) => {
      const id = { f: "freeze", r: "ruler", 0: "fit" }[key];
      if (id && !(ctrlKey || metaKey || altKey) && !target.matches("input, select")) byId(id).click();
    });
    this.#setCount(1);
    restyle();
  }

  /** Tells a new connection what this tab had chosen. */
  reconnected() {
    this.#sentPoint = "";
    this.send({ type: "freeze", frozen: isPressed(byId("freeze")) });
    if (!byId("cut").hidden) this.#sendCut();
  }

  #sendCut() {
    const index = +byId("cut-index").value;
    this.send({ type: "cut", normal: byId("cut-normal").value, index: index < 0 ? null : index });
  }

  #setCount(count) {
    while (this.#views.length > count) this.#views.pop().canvas.parentElement.remove();
    while (this.#views.length < count) {
      const canvas = make("canvas", { ariaLabel: "Reconstructed image" });
      const view = Object.assign(new View(canvas, this.display), { message: make("div", { className: "message", hidden: true }) });
      byId("images").append(make("div", { className: "plot" }, canvas, view.message));
      attachGestures(view, () => this.#redraw());
      this.#views.push(view);
    }
  }

  update({ views, run, status }) {
    this.#simulated = Boolean(run?.simulated);
    if (views.length !== this.#views.length) setPressed(byId("compare"), views.length > 1);
    this.#setCount(views.length);
    views.forEach((state, n) => {
      const { message, picture } = this.#views[n];
      const first = this.#simulated && status.state === "running" ? ". A simulator's first run compiles kernels." : "";
      const waiting = state.note || (state.activity === "waiting" ? `Waiting for the first frame${first}` : "Preparing");
      const text = state.error || (state.activity === "cancelled" ? "Cancelled" : picture ? "" : waiting);
      Object.assign(message, { hidden: !text, className: state.error ? "message failed" : "message" });
      setText(message, text);
    });
  }

  show(number, header, buffer) {
    this.#setCount(Math.max(this.#views.length, number + 1));
    const view = this.#views[number];
    const { method, medium, chosen, "dynamic range": range } = header.details;
    if (range && range !== this.#suggestedRange) {
      byId("range").value = parseFloat((this.#suggestedRange = range));
      byId("range").oninput();
    }
    const through = medium.includes(":") ? `${medium.split(",").length} layers` : medium;
    view.caption = [method, through, this.#simulated && "simulated", chosen].filter(Boolean).join(" · ");
    Object.assign(view.canvas.dataset, { frame: header.frame, method: header.details.method });
    view.show(header, buffer);
    if (number === 0) this.#showCut(header.cut);
    this.#showReadout();
  }

  #showCut(cut) {
    byId("cut").hidden = !cut;
    if (!cut) return;
    const select = byId("cut-normal");
    const plane = (normal) => cut.axes.filter((name) => name !== normal).reverse().join("–");
    const names = cut.axes.includes("radius") ? { x: "Panorama", azimuth: "Cross-section", radius: "Unrolled" } : {};
    if (!select.options.length) select.append(...cut.axes.map((value) => make("option", { value }, names[value] ?? `${plane(value)} section`)));
    setValue(select, cut.normal);
    byId("cut-index").max = cut.count - 1;
    setText(byId("cut-at"), cut.at === null ? `brightest over ${cut.normal}` : `${cut.normal} = ${fixed(cut.at * cut.factor, 2)} ${cut.unit}`);
  }

  #showReadout() {
    const [first, second] = this.#views.map((view) => view.readout());
    setText(byId("readout"), second && first ? `${first}  |  ${second.split("   ").at(-1)}` : first);
    setText(byId("distance"), this.#views[0].distance());
  }

  #redraw() {
    for (const view of this.#views) view.draw();
    this.#showReadout();
    const { picture } = this.#views[0];
    if (!picture || !this.display.cursor) return;
    const at = Object.fromEntries([picture.across, picture.down].map((axis, n) => [axis.name, this.display.cursor[n] / axis.factor]));
    if (picture.cut?.at != null) at[picture.cut.normal] = picture.cut.at;
    if (JSON.stringify(at) !== this.#sentPoint) this.send({ type: "point", at });
    this.#sentPoint = JSON.stringify(at);
  }

  #save() {
    this.display.cursor = null;
    this.#redraw();
    const canvases = this.#views.map((view) => view.canvas);
    const sheet = make("canvas", { width: canvases.reduce((sum, canvas) => sum + canvas.width, 0), height: canvases[0].height });
    canvases.forEach((canvas, n) => sheet.getContext("2d").drawImage(canvas, n * canvases[0].width, 0));
    sheet.toBlob((blob) => {
      const href = URL.createObjectURL(blob);
      make("a", { href, download: `insonify-frame-${canvases[0].dataset.frame ?? 0}.png` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 10000);
    });
  }
}
