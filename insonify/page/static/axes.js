// Canvases that follow their size on screen, and axes with round ticks.
import { THEME } from "./colours.js";
import { fixed } from "./dom.js";

/** A cleared context in CSS pixels, at the screen's full resolution. */
export function freshContext(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [wide, high] = [width, height].map((side) => Math.max(Math.round(side * devicePixelRatio), 1));
  if (canvas.width !== wide || canvas.height !== high) Object.assign(canvas, { width: wide, height: high });
  const context = canvas.getContext("2d", { alpha: false });
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.fillStyle = THEME.back;
  context.fillRect(0, 0, width + 1, height + 1);
  context.font = "11px system-ui, sans-serif";
  return { context, width, height };
}

/** Maps values from `first` to `last` onto pixels from `start` to `end`. */
export class Scale {
  constructor(first, last, start, end) {
    Object.assign(this, { first, last, start, end });
  }
  pixel = (value) => this.start + ((value - this.first) / (this.last - this.first)) * (this.end - this.start);
  value = (pixel) => this.first + ((pixel - this.start) / (this.end - this.start)) * (this.last - this.first);

  ticks(spacing) {
    const [low, high] = [this.first, this.last].sort((a, b) => a - b);
    const rough = ((high - low) * spacing) / Math.abs(this.end - this.start);
    if (!(rough > 0 && rough < Infinity)) return [];
    const decade = 10 ** Math.floor(Math.log10(rough));
    const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
    const digits = Math.min(Math.max(-Math.floor(Math.log10(step)), 0), 12);
    const ticks = [];
    for (let n = Math.ceil(low / step - 1e-9); n * step <= high + step * 1e-9; n++) {
      const label = step >= 1000 && n ? `${fixed((n * step) / 1000, 0)}k` : fixed(n * step, digits);
      ticks.push({ at: Math.round(this.pixel(n * step)) + 0.5, label });
    }
    return ticks;
  }
}

export function write(context, text, x, y, align, colour = THEME.quiet) {
  Object.assign(context, { fillStyle: colour, textAlign: align, textBaseline: "middle" });
  context.fillText(text, x, y);
}

/** A frame with ticks along its bottom and left, and each axis's name where given. */
export function drawAxes(context, across, down, acrossName, downName) {
  const [top, bottom] = [down.start, down.end].sort((a, b) => a - b);
  Object.assign(context, { strokeStyle: THEME.line, lineWidth: 1 });
  context.beginPath();
  context.rect(Math.round(across.start) - 0.5, Math.round(top) - 0.5, Math.round(across.end - across.start) + 1, Math.round(bottom - top) + 1);
  for (const { at, label } of across.ticks(34)) {
    context.moveTo(at, bottom);
    context.lineTo(at, bottom + 5);
    write(context, label, at, bottom + 13, "center");
  }
  for (const { at, label } of down.ticks(20)) {
    context.moveTo(across.start - 5, at);
    context.lineTo(across.start, at);
    write(context, label, across.start - 8, at, "right");
  }
  context.stroke();
  write(context, acrossName, (across.start + across.end) / 2, bottom + 27, "center");
  context.save();
  context.translate(across.start - 39, (top + bottom) / 2);
  context.rotate(-Math.PI / 2);
  write(context, downName, 0, 0, "center");
  context.restore();
}
