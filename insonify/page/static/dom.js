// Text only ever enters the page as text, so nothing from a file or a plugin can become markup.

export const byId = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Leaves the element alone if the text is the same, so that a selection in it survives. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Never overwrites what the operator is typing or dragging. */
export function setValue(input, value) {
  if (document.activeElement !== input && input.value !== String(value)) input.value = value;
}

export const setPressed = (button, pressed) => button.setAttribute("aria-pressed", pressed);
export const isPressed = (button) => button.getAttribute("aria-pressed") === "true";
export const fixed = (value, digits) => (+value.toFixed(digits) || 0).toFixed(digits).replace("-", "−");
