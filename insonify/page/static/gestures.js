// Mouse and touch on a view: point, pan, zoom and measure.

const MOST_ZOOM = 64;

export function attachGestures(view, onChange) {
  const { canvas, display } = view;
  const pointers = new Map();
  let placing = false;

  const pixelOf = (event) => {
    const box = canvas.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  };
  const valueOf = (pixel) => view.scales.map((scale, n) => scale.value(pixel[n]));

  /** Moves the picture so that `value` lies under `pixel`, as far as its edges allow. */
  function hold(value, pixel) {
    const now = valueOf(pixel);
    display.center = view.scales.map((scale, n) => (scale.first + scale.last) / 2 + value[n] - now[n]);
  }

  function zoom(factor, pixel) {
    const value = valueOf(pixel);
    hold(value, pixel);
    display.zoom = Math.min(Math.max(display.zoom * factor, 1), MOST_ZOOM);
    view.draw();
    hold(value, pixel);
  }

  const on = (type, handle) =>
    canvas.addEventListener(type, (event) => {
      if (!view.picture) return;
      handle(event, pixelOf(event));
      onChange();
    }, { passive: false });

  on("wheel", (event, pixel) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), pixel);
  });
  on("pointerdown", (event, pixel) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, pixel);
    display.cursor = valueOf(pixel);
    if (!display.ruler) return;
    placing = !placing || !display.ruler.length;
    display.ruler = [placing ? display.cursor : display.ruler[0], display.cursor];
  });
  on("pointermove", (event, pixel) => {
    const before = pointers.get(event.pointerId);
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    if (before) pointers.set(event.pointerId, pixel);
    if (before && other) {
      const apart = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) || 1;
      zoom(apart(pixel) / apart(before), other);
    } else if (before && !display.ruler) {
      hold(valueOf(before), pixel);
    } else {
      display.cursor = valueOf(pixel);
      if (placing && display.ruler?.length) display.ruler[1] = display.cursor;
    }
  });
  on("pointerup", (event, pixel) => {
    pointers.delete(event.pointerId);
    // A drag ends the measurement. After a click, a second click does.
    const start = display.ruler?.[0];
    if (start && view.scales.some((scale, n) => Math.abs(scale.pixel(start[n]) - pixel[n]) > 4)) placing = false;
  });
  on("pointercancel", (event) => pointers.delete(event.pointerId));
  on("pointerleave", (event) => event.pointerType === "mouse" && (display.cursor = null));
  on("dblclick", () => display.ruler || (display.zoom = 1));
}
