// Elements are built, never parsed, so no text from a user or the server can become markup.

const SVG = "http://www.w3.org/2000/svg";

const isShown = (child) => child !== null && child !== undefined && child !== false;
const nodes = (children) => children.flat(Infinity).filter(isShown);

function build(create, selector, children) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag);
  if (classes.length > 0) element.classList.add(...classes);
  const [first] = children;
  const properties = first?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(properties)) {
    if (!isShown(value)) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else if (name === "class") element.classList.add(...value.split(" "));
    else element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(children));
  return element;
}

/** h("a.button", { href }, "Open"). The properties may be left out; so is a null or false child. */
export const h = (selector, ...children) =>
  build((tag) => document.createElement(tag), selector, children);
export const svg = (selector, ...children) =>
  build((tag) => document.createElementNS(SVG, tag), selector, children);

export function fill(element, ...children) {
  element.replaceChildren(...nodes(children));
}

let lastId = 0;
export const newId = () => `id-${++lastId}`;

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
