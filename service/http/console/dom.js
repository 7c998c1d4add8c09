// Builds elements from text. Nothing here parses HTML, so users' text stays text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== null && child !== ""));
  return made;
}

export const badge = (tone, text) => element("span", { className: `badge ${tone}` }, text);
export const small = (text) => element("small", {}, text);
// Its name is an action in forms.js, which gets its value.
export const button = (text, name, value, ariaLabel = null) => element("button", { type: "button", name, value, ariaLabel }, text);

export function shape(tag, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function sameClass(old, child) {
  if (old.className !== child.className) old.className = child.className;
  return old;
}

// Replaces only the children that differ, so that a refresh takes no button from under a click.
export function fill(parent, children) {
  children.forEach((child, n) => {
    const old = parent.children[n];
    if (!old) parent.append(child);
    else if (old.isEqualNode(child)) return;
    else if (["TR", "LI"].includes(child.tagName)) fill(sameClass(old, child), [...child.children]);
    else old.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastElementChild.remove();
}

// A row may move in a refresh. The keyboard's place moves with it, or else to its card.
export function keepingFocus(change) {
  const held = document.activeElement, card = held?.closest(".card");
  change();
  if (!card || held.isConnected) return;
  const twin = [...card.querySelectorAll("a, button")].find((it) => it.isEqualNode(held));
  if (!twin) card.tabIndex = -1;
  (twin ?? card).focus({ preventScroll: true });
}

export function offer(select, values, label = (value) => value) {
  const chosen = select.value;
  fill(select, values.map((value) => element("option", { value }, label(value))));
  if (values.includes(chosen)) select.value = chosen;
}
