// Making elements. Names and values come from users, so they only ever become text nodes.

export const $ = (id) => document.getElementById(id);

export function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

export function shape(name, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children);
  return made;
}

// Replaces a list's contents, and keeps the keyboard on the control at the same place.
export function refill(list, children) {
  const controls = () => [...list.querySelectorAll("input, button")];
  const focused = controls().indexOf(document.activeElement);
  list.replaceChildren(...children);
  controls()[focused]?.focus({ preventScroll: true });
}

// On a phone the panels lie one below another, and an answer may be off the screen.
export function reveal(id) {
  $(id).scrollIntoView({ block: "nearest" });
}

export function save(blob, name, suffix) {
  const href = URL.createObjectURL(blob);
  const stem = name.replace(/[^\p{L}\p{N}]+/gu, " ").trim().replaceAll(" ", "-").slice(0, 60);
  element("a", { href, download: (stem || "region") + suffix }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
