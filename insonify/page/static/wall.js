// A survey's wall: its radius as a map or a curve, and the list of anomalies.
import { THEME } from "./colours.js";
import { byId, fixed, make, setText } from "./dom.js";
import { attachGestures } from "./gestures.js";
import { View } from "./view.js";

const MARGIN = { left: 46, right: 54, top: 8, bottom: 36 };
const degrees = (value) => `${+value.toFixed(1)}°`;

export class Wall extends View {
  constructor() {
    super(byId("wall"), { colours: "Spectrum", zoom: 1 }, MARGIN);
    attachGestures(this, () => this.draw());
  }

  show(header, buffer) {
    byId("wall-figure").hidden = byId("anomalies").hidden = false;
    if (header.kind !== this.picture?.kind) Object.assign(this.display, { zoom: 1, center: null, cursor: null });
    this.margin = header.kind === "curve" ? { ...MARGIN, right: 10 } : MARGIN;
    this.canvas.dataset.stations = header.stations;
    super.show(header, buffer);

    const { anomalies, flagged, nominal, stations } = header;
    const wall = nominal ? `Nominal radius ${fixed(nominal, 1)} mm.` : "No wall at most azimuths.";
    const listed = flagged > anomalies.length ? `; the last ${anomalies.length} are listed` : "";
    setText(byId("anomaly-count"), `${flagged || "None"} in ${stations} station${stations > 1 ? "s" : ""}${listed}.\n${wall}`);
    const rows = anomalies.map(({ station_mm: x, kind, from_deg: from, to_deg: to, radius_mm: radius }) => {
      const cells = [fixed(x, 0), from === to ? degrees(from) : `${degrees(from)}–${degrees(to)}`, kind, radius ? fixed(radius, 1) : "–"];
      return make("tr", {}, ...cells.map((cell) => make("td", {}, cell)));
    });
    byId("anomaly-rows").replaceChildren(...rows);
    byId("anomaly-table").hidden = !flagged;
  }

  draw() {
    super.draw();
    if (this.picture) setText(byId("wall-reading"), this.readout() || "mm");
  }

  drawOver(context, across, down) {
    Object.assign(context, { strokeStyle: "#ffffff", fillStyle: `${THEME.alarm}30`, lineWidth: 1.5 });
    for (const [first, last, top, bottom] of this.picture.boxes) {
      const [left, right] = [first, last].map(across.pixel);
      if (this.picture.kind === "curve") context.fillRect(left, down.start, right - left, down.end - down.start);
      else context.strokeRect(left, down.pixel(top), right - left, down.pixel(bottom) - down.pixel(top));
    }
  }

  readout() {
    const { picture, display: { cursor } } = this;
    if (!cursor) return "";
    const value = picture.valueAt(...cursor);
    const radius = Number.isNaN(value) || (picture.missing && value === picture.low) ? "no echo" : `${fixed(value, 1)} mm`;
    if (picture.kind === "curve") return `${degrees(picture.places[picture.nearest(cursor[0])])}: ${radius}`;
    return Number.isNaN(value) ? "" : `x ${fixed(cursor[1], picture.down.unit === "m" ? 2 : 0)}, ${fixed(cursor[0], 0)}°: ${radius}`;
  }
}
