// The wall of a single station: its radius against azimuth.
import { THEME } from "./colours.js";

export class Curve {
  across = { name: "azimuth", unit: "°" };
  down = { name: "radius", unit: "mm" };
  rising = true;

  constructor(header, buffer) {
    Object.assign(this, header);
    this.values = new Float32Array(buffer);
  }

  edges(axis) {
    const [first, last] = axis === this.across ? [this.places[0], this.places.at(-1)] : [this.low, this.high];
    const margin = (last - first) / (axis === this.across ? 2 * (this.places.length - 1) : 10) || 1;
    return [first - margin, last + margin];
  }

  /** The number of the azimuth that is nearest. */
  nearest(place) {
    return this.places.reduce((best, each, n, all) => (Math.abs(each - place) < Math.abs(all[best] - place) ? n : best), 0);
  }

  valueAt(place) {
    return this.values[this.nearest(place)];
  }

  draw(context, across, down) {
    if (this.nominal) {
      context.fillStyle = THEME.quiet;
      for (let left = across.start; left < across.end; left += 8) context.fillRect(left, down.pixel(this.nominal), 4, 1);
    }
    Object.assign(context, { strokeStyle: THEME.accent, fillStyle: THEME.accent, lineWidth: 1.2 });
    context.beginPath();
    this.values.forEach((value, n) => {
      if (Number.isNaN(value)) return;
      const [left, top] = [across.pixel(this.places[n]), down.pixel(value)];
      context[Number.isNaN(this.values[n - 1]) ? "moveTo" : "lineTo"](left, top);
      context.fillRect(left - 1.5, top - 1.5, 3, 3);
    });
    context.stroke();
  }
}
