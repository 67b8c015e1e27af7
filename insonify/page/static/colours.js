// Colour maps, each as evenly spaced colours from the lowest value to the highest.

export const COLOUR_MAPS = {
  Grey: ["#000000", "#ffffff"],
  Amber: ["#000000", "#3d1f04", "#96530c", "#e5a23c", "#fff6dc"],
  Ice: ["#000000", "#0b2547", "#14679a", "#62c4dc", "#f4feff"],
  Spectrum: ["#06061c", "#26339b", "#1b9ac4", "#4cc873", "#f0dc3c", "#ee5a24"],
  Inverted: ["#ffffff", "#000000"],
};

export const THEME = { back: "#0b0e11", line: "#28313a", quiet: "#8b99a6", text: "#dbe3ea", accent: "#5cc8d7", ruler: "#f0b44c", alarm: "#ff7468" };

/** The pixel for each 16-bit code, when the map is spread from code `first` to code `last`. */
export function lookUpTable(name, first, last) {
  const stops = COLOUR_MAPS[name].map((colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16)));
  const bytes = new Uint8ClampedArray(4 * 65536).fill(255);
  for (let code = 0; code < 65536; code++) {
    const place = Math.min(Math.max((code - first) / (last - first), 0), 1) * (stops.length - 1);
    const below = Math.min(Math.floor(place), stops.length - 2);
    for (let part = 0; part < 3; part++) {
      bytes[4 * code + part] = stops[below][part] + (place - below) * (stops[below + 1][part] - stops[below][part]);
    }
  }
  return new Uint32Array(bytes.buffer);
}
