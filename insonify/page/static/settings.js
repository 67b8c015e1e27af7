// The method of each view, with a form made from its options, and the medium.
import { byId, make, setText, setValue } from "./dom.js";

const SLOW_SECONDS = 0.7;

class MethodForm {
  #method = null;
  #inputs = new Map();

  constructor(view, methods, send) {
    Object.assign(this, { view, methods, send });
    this.select = make("select", { name: "method", ariaLabel: "Method" }, ...methods.map(({ name }) => make("option", { value: name }, name)));
    this.select.onchange = () => send({ type: "method", view, name: this.select.value, options: {} });
    this.summary = make("p");
    this.fields = make("div", { className: "fields" });
    this.bar = make("progress", { ariaLabel: "Progress of the method" });
    this.work = make("div", { className: "work", hidden: true }, this.bar, make("button", { onclick: () => send({ type: "cancel", view }) }, "Cancel"));
    this.again = make("button", { hidden: true, onclick: () => this.#submit() }, "Run again");
    this.timing = make("p");
    const title = make("h2", {}, view ? "Compared with" : "Method");
    this.element = make("section", {}, title, this.select, this.summary, this.fields, this.work, this.again, this.timing);
  }

  #build(method) {
    this.#method = method;
    this.#inputs = new Map();
    setText(this.summary, method?.summary ?? "");
    const rows = (method?.fields ?? []).map(({ name, choices, kind, text }) => {
      const options = ["", ...choices].map((value) => make("option", { value }, value || "default"));
      const input = choices.length ? make("select", { name }, ...options) : make("input", { name, spellcheck: false });
      input.onchange = () => this.#submit(name);
      this.#inputs.set(name, input);
      return make("label", { title: `${text} (${kind})` }, make("span", {}, name.replaceAll("_", " ")), input);
    });
    this.fields.replaceChildren(...rows);
  }

  /** An empty field means the method's own default. */
  #submit(changed) {
    const options = { ...this.typed };
    if (changed) options[changed] = this.#inputs.get(changed).value.trim();
    const given = Object.fromEntries(Object.entries(options).filter(([, text]) => text));
    this.typed = given;
    this.send({ type: "method", view: this.view, name: this.select.value, options: given });
  }

  update(state) {
    const named = (name) => this.methods.find((method) => method.name === name);
    const method = named(state.method) ?? named(state.plan?.method);
    if (method !== this.#method) this.#build(method);
    setValue(this.select, method?.name ?? "");
    this.typed = state.typed;
    for (const option of this.select.options) {
      const objection = state.objections[option.value];
      option.disabled = Boolean(objection);
      setText(option, objection ? `${option.value}: ${objection}` : option.value);
    }
    const picked = state.plan?.method === method?.name ? (state.plan?.options ?? {}) : {};
    for (const [name, input] of this.#inputs) {
      if (input.options) setValue(input, state.typed[name] ?? picked[name] ?? "");
      else setValue(Object.assign(input, { placeholder: picked[name] ?? "default" }), state.typed[name] ?? "");
    }
    const busy = ["preparing", "migrating"].includes(state.activity);
    this.work.hidden = !(busy && (state.busy_for > SLOW_SECONDS || state.seconds > SLOW_SECONDS));
    if (state.progress === null) this.bar.removeAttribute("value");
    else this.bar.value = state.progress;
    this.again.hidden = !["cancelled", "failed"].includes(state.activity);
    const time = state.seconds < 1 ? `${Math.round(state.seconds * 1e3)} ms` : `${state.seconds.toFixed(1)} s`;
    setText(this.timing, state.note || (state.seconds ? `${time} an image` : ""));
  }
}

export class Settings {
  #forms = [];
  #methods = [];
  #anchor = 0;

  constructor(send) {
    this.send = send;
    const [text, slider] = [byId("medium"), byId("speed")];
    const submit = () => send({ type: "medium", text: /^\s*[\d.]+\s*$/.test(text.value) ? `${text.value} m/s` : text.value });
    text.onchange = submit;
    slider.oninput = () => (text.value = `${slider.value} m/s`);
    slider.onchange = submit;
  }

  setMethods(methods) {
    this.#methods = methods;
    for (const form of this.#forms.splice(0)) form.element.remove();
  }

  update({ views }) {
    while (this.#forms.length > views.length) this.#forms.pop().element.remove();
    while (this.#forms.length < views.length) {
      this.#forms.push(new MethodForm(this.#forms.length, this.#methods, this.send));
      byId("methods").append(this.#forms.at(-1).element);
    }
    views.forEach((state, n) => this.#forms[n].update(state));

    const [text, slider] = [byId("medium"), byId("speed")];
    const medium = views[0].plan?.medium ?? "";
    const speed = +/^([\d.]+) ?m\/s$/.exec(medium)?.[1];
    slider.hidden = !speed;
    if (document.activeElement === slider) return;
    setValue(text, speed ? `${speed} m/s` : medium);
    if (speed && Math.abs(speed - this.#anchor) > 0.15 * this.#anchor) {
      this.#anchor = speed;
      Object.assign(slider, { min: Math.floor(0.85 * speed), max: Math.ceil(1.15 * speed) });
    }
    if (speed) setValue(slider, speed);
  }
}
