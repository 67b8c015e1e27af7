// The button that looks for the sound speed, with its progress and its result.
import { byId, make, setText } from "./dom.js";

export class Autofocus {
  constructor(send) {
    const layer = byId("focus-layer");
    byId("autofocus").onclick = () => send({ type: "autofocus", layer: layer.hidden ? null : +layer.value });
    byId("focus-cancel").onclick = () => send({ type: "cancel", view: 0 });
  }

  update({ views: [{ plan, activity, progress, autofocus }] }) {
    const [layer, bar, result] = ["focus-layer", "focus-progress", "focus-result"].map(byId);
    const count = (plan?.medium ?? "").split(",").length;
    if (layer.length !== count) {
      layer.replaceChildren(...Array.from({ length: count }, (_, n) => make("option", { value: n + 1 }, `Layer ${n + 1}`)));
      layer.value = Math.min(count, 2); // the couplant's speed is usually known
    }
    layer.hidden = count < 2;
    byId("focus-start").hidden = activity === "focusing";
    byId("focus-work").hidden = activity !== "focusing";
    if (progress === null) bar.removeAttribute("value");
    else bar.value = progress;
    setText(result, autofocus);
    result.hidden = !autofocus;
  }
}
