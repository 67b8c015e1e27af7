// The raw data beside the image: the A-scan under the cursor, its spectrum, and the echogram.
import { Scale, drawAxes, freshContext, write } from "./axes.js";
import { THEME } from "./colours.js";
import { byId, fixed, setText } from "./dom.js";
import { View } from "./view.js";

const MARGIN = { left: 46, right: 10, top: 8, bottom: 36 };

function plot(canvas, values, extent, shown, range, names) {
  const { context, width, height } = freshContext(canvas);
  const across = new Scale(...shown, MARGIN.left, width - MARGIN.right);
  const down = new Scale(...range, height - MARGIN.bottom, MARGIN.top);
  drawAxes(context, across, down, ...names);
  context.beginPath();
  values.forEach((value, n) => {
    const place = extent[0] + ((extent[1] - extent[0]) * n) / (values.length - 1);
    if (place <= shown[1] * (1 + 1e-9)) context.lineTo(across.pixel(place), down.pixel(Math.max(value, range[0])));
  });
  Object.assign(context, { strokeStyle: THEME.accent, lineWidth: 1, lineJoin: "bevel" });
  context.stroke();
  return { context, across };
}

export class Raw {
  #trace = null;
  #reach = 0;
  #echogram = new View(byId("echogram"), { range: 50, colours: "Grey" }, MARGIN);

  constructor() {
    new ResizeObserver(() => this.#drawTrace()).observe(byId("trace"));
  }

  restyle({ colours }) {
    this.#echogram.display.colours = colours;
    this.#echogram.draw();
  }

  showEchogram(header, buffer) {
    this.#echogram.show(header, buffer);
  }

  showTrace(header, buffer) {
    const values = new Float32Array(buffer);
    this.#trace = { ...header, signal: values.subarray(0, header.count), spectrum: values.subarray(header.count) };
    const transmit = header.transmits > 1 ? `, transmit ${header.transmit} of ${header.transmits}` : "";
    setText(byId("trace-name"), `x ${fixed(header.x, 2)} ${header.units.x}${transmit}`);
    this.#drawTrace();
  }

  #drawTrace() {
    if (!this.#trace) return;
    const { signal, spectrum, times, frequencies, center, unit, units, clipped } = this.#trace;
    const peak = signal.reduce((most, value) => Math.max(most, Math.abs(value)), 0) || 1;
    // The scale holds still unless the signal outgrows it or shrinks a lot.
    if (peak > this.#reach || peak < this.#reach / 3) this.#reach = 1.2 * peak;
    const [factor, name] = unit !== "V" ? [1, `${unit}s`] : this.#reach < 1 ? [1e3, "mV"] : [1, "V"];
    const range = [-this.#reach * factor, this.#reach * factor];
    const { context, across } = plot(byId("trace"), signal.map((value) => value * factor), times, times, range, [`time (${units.time})`, name]);
    if (clipped.length) {
      write(context, "clipped", across.end - 4, MARGIN.top + 16, "right", THEME.alarm);
      for (const time of clipped) context.fillRect(across.pixel(time) - 1, MARGIN.top, 2, 7);
    }
    byId("trace").dataset.clipped = clipped.length > 0;
    const band = [frequencies[0], Math.min(frequencies[1], 3 * center)];
    plot(byId("spectrum"), spectrum, frequencies, band, [-60, 0], [`frequency (${units.frequency})`, "dB"]);
  }
}
