// A picture on two even axes. Another kind of view is a class like this one, listed in view.js.
import { COLOUR_MAPS, lookUpTable } from "./colours.js";

const tables = new Map();

export class Section {
  #bitmap = document.createElement("canvas");
  #painted = "";

  constructor(header, buffer) {
    Object.assign(this, header);
    this.codes = new Uint16Array(buffer);
    this.trueAspect = [header.across, header.down].every(({ unit }) => unit === "mm" || unit === "m");
  }

  /** The outer edges of the pixels along an axis. */
  edges(axis) {
    const half = axis.count > 1 ? (axis.last - axis.first) / (axis.count - 1) / 2 : 0.5;
    return [axis.first - half, axis.last + half];
  }

  /** The values at the two ends of the colour bar. */
  shownRange(display) {
    return this.levels ? [-display.range, 0] : [this.low, this.high];
  }

  valueAt(across, down) {
    const [column, row] = [[this.across, across], [this.down, down]].map(([axis, value]) => {
      const [start, end] = this.edges(axis);
      const index = Math.floor(((value - start) / (end - start)) * axis.count);
      return index >= 0 && index < axis.count ? index : NaN;
    });
    return this.low + (this.codes[row * this.across.count + column] / 65535) * (this.high - this.low);
  }

  draw(context, across, down, display) {
    const first = (65535 * (this.shownRange(display)[0] - this.low)) / (this.high - this.low);
    const key = `${display.colours} ${first}`;
    if (key !== this.#painted) {
      if (tables.size > 8) tables.clear();
      if (!tables.has(key)) tables.set(key, lookUpTable(display.colours, first, 65535));
      const table = tables.get(key);
      const image = new ImageData(this.across.count, this.down.count);
      const pixels = new Uint32Array(image.data.buffer);
      for (let i = 0; i < pixels.length; i++) pixels[i] = table[this.codes[i]];
      Object.assign(this.#bitmap, { width: image.width, height: image.height });
      this.#bitmap.getContext("2d").putImageData(image, 0, 0);
      this.#painted = key;
    }
    const [left, right] = this.edges(this.across).map(across.pixel);
    const [top, bottom] = this.edges(this.down).map(down.pixel);
    context.imageSmoothingEnabled = this.levels; // other quantities are read cell by cell
    context.drawImage(this.#bitmap, left, top, right - left, bottom - top);
  }

  gradient(context, bottom, top, display) {
    const gradient = context.createLinearGradient(0, bottom, 0, top);
    COLOUR_MAPS[display.colours].forEach((colour, n, all) => gradient.addColorStop(n / (all.length - 1), colour));
    return gradient;
  }
}
