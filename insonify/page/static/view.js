// Draws a picture with its axes, colour bar, cursor and ruler.
import { Scale, drawAxes, freshContext, write } from "./axes.js";
import { THEME } from "./colours.js";
import { Curve } from "./curve.js";
import { fixed } from "./dom.js";
import { Section } from "./section.js";

const KINDS = { section: Section, curve: Curve };
const label = (axis) => (axis.unit ? `${axis.name} (${axis.unit})` : axis.name);
// A small image far along a borehole is in metres too, and needs more decimals.
const reading = (value, axis) => `${fixed(value, axis.unit === "m" && axis.last - axis.first < 10 ? 4 : 2)} ${axis.unit}`;

export class View {
  picture = null;
  caption = "";

  /** `display` holds range, colours, zoom, center, cursor and ruler. Views that share it move together. */
  constructor(canvas, display, margin = { left: 56, right: 70, top: 26, bottom: 40 }) {
    Object.assign(this, { canvas, display, margin });
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  show(header, buffer) {
    this.picture = new KINDS[header.kind](header, buffer);
    // Two wide pictures are larger one above the other than side by side.
    const [width, height] = [this.picture.across, this.picture.down].map((axis) => this.picture.edges(axis)).map(([first, last]) => last - first);
    this.canvas.classList.toggle("wide", Boolean(this.picture.trueAspect) && width > 1.4 * height);
    this.draw();
  }

  /** The scales of the part that is in sight. Zooming in fills the canvas before it crops. */
  #layOut(width, height) {
    const { picture, margin, display } = this;
    const room = [width - margin.left - margin.right, height - margin.top - margin.bottom].map((side) => Math.max(side, 10));
    const edges = [picture.across, picture.down].map((axis) => picture.edges(axis));
    const fits = edges.map(([first, last], n) => room[n] / (last - first));
    return edges.map(([first, last], n) => {
      const pixelsPerUnit = (picture.trueAspect ? Math.min(...fits) : fits[n]) * (display.zoom ?? 1);
      const span = Math.min(last - first, room[n] / pixelsPerUnit);
      const center = Math.min(Math.max(display.center?.[n] ?? 0, first + span / 2), last - span / 2);
      const start = [margin.left, margin.top][n] + (room[n] - span * pixelsPerUnit) / 2;
      const ends = [start, start + span * pixelsPerUnit];
      return new Scale(center - span / 2, center + span / 2, ...(n && picture.rising ? ends.reverse() : ends));
    });
  }

  draw() {
    const { context, width, height } = freshContext(this.canvas);
    if (!this.picture) return;
    const [across, down] = (this.scales = this.#layOut(width, height));
    context.save();
    context.beginPath();
    context.rect(across.start, down.start, across.end - across.start, down.end - down.start);
    context.clip();
    this.picture.draw(context, across, down, this.display);
    this.drawOver?.(context, across, down);
    this.#drawMarks(context, across, down);
    context.restore();
    drawAxes(context, across, down, label(this.picture.across), label(this.picture.down));
    if (this.margin.right > 40) this.#drawColourBar(context, across.end + 12, down);
    // A long caption starts further left, to keep clear of the colour bar's label.
    const left = Math.max(4, Math.min(across.start, across.end - context.measureText(this.caption).width));
    write(context, this.caption, left, down.start - 12, "left", THEME.text);
    // Where the picture lies on the canvas, for scripts that drive the page.
    this.canvas.dataset.scales = JSON.stringify(this.scales);
  }

  #drawColourBar(context, left, down) {
    context.fillStyle = this.picture.gradient(context, down.end, down.start, this.display);
    context.fillRect(left, down.start, 10, down.end - down.start);
    context.strokeRect(left - 0.5, down.start - 0.5, 11, down.end - down.start + 1);
    const [low, high] = this.picture.shownRange(this.display);
    for (const { at, label } of new Scale(low, high, down.end, down.start).ticks(34)) write(context, label, left + 15, at, "left");
    write(context, this.picture.label, left + 30, down.start - 12, "right");
  }

  #drawMarks(context, across, down) {
    const { cursor, ruler } = this.display;
    const cross = ([x, y], reach) => {
      const [left, top] = [across.pixel(x), down.pixel(y)];
      context.moveTo(left - reach, top);
      context.lineTo(left + reach, top);
      context.moveTo(left, top - reach);
      context.lineTo(left, top + reach);
    };
    if (cursor) {
      context.beginPath();
      cross(cursor, 1e4);
      Object.assign(context, { strokeStyle: `${THEME.accent}55`, lineWidth: 1 });
      context.stroke();
    }
    if (!ruler?.length) return;
    context.beginPath();
    for (const [x, y] of ruler) context.lineTo(across.pixel(x), down.pixel(y));
    for (const end of ruler) cross(end, 6);
    Object.assign(context, { strokeStyle: THEME.ruler, lineWidth: 1.5 });
    context.stroke();
    const text = this.distance();
    const [x, y] = [across, down].map((scale, n) => scale.pixel((ruler[0][n] + ruler[1][n]) / 2));
    context.fillStyle = `${THEME.back}d0`;
    context.fillRect(x + 8, y - 20, context.measureText(text).width + 10, 18);
    write(context, text, x + 13, y - 11, "left", THEME.ruler);
  }

  distance() {
    const { ruler } = this.display;
    if (!ruler?.length || !this.picture) return "";
    const steps = [0, 1].map((n) => Math.abs(ruler[1][n] - ruler[0][n]));
    if (this.picture.trueAspect) return reading(Math.hypot(...steps), this.picture.across);
    return [this.picture.across, this.picture.down].map((axis, n) => reading(steps[n], axis)).join(", ");
  }

  readout() {
    const { cursor } = this.display;
    const value = cursor && this.picture ? this.picture.valueAt(...cursor) : NaN;
    if (Number.isNaN(value)) return "";
    const place = [this.picture.across, this.picture.down].map((axis, n) => `${axis.name} ${reading(cursor[n], axis)}`);
    if (this.picture.polar) {
      const azimuth = ((Math.atan2(...cursor) * 180) / Math.PI + 360) % 360;
      place.splice(0, 2, `radius ${fixed(Math.hypot(...cursor), 1)} ${this.picture.across.unit}`, `azimuth ${fixed(azimuth, 1)}°`);
    }
    return [...place, `${fixed(value, 1)} ${this.picture.label}`].join("   ");
  }
}
