// Building elements. Strings only ever become text nodes, so nothing a user wrote can be markup.

export const $ = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (value != null && (value !== false || name.startsWith("aria-"))) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

export const h = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Make `parent` hold these children, touching only what differs, so focus and clicks survive. */
export function fill(parent, ...children) {
  const wanted = children.flat().filter(Boolean);
  wanted.forEach((child, index) => {
    const node = typeof child === "string" ? new Text(child) : child;
    const present = parent.childNodes[index];
    if (!present) parent.append(node);
    else if (present.nodeName === node.nodeName) mend(present, node);
    else present.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function mend(present, wanted) {
  if (present instanceof Text) {
    if (present.data !== wanted.data) present.data = wanted.data;
    return;
  }
  for (const name of present.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) present.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (present.getAttribute(name) !== value) present.setAttribute(name, value);
  }
  present.onclick = wanted.onclick;
  fill(present, [...wanted.childNodes]);
}

/** Show a text, or hide its element when there is none. */
export function say(element, ...children) {
  fill(element, ...children);
  element.hidden = !element.hasChildNodes();
}

/** One child for each item, kept by its id. `update(child, item)` fills it in. */
export function list(parent, items, create, update) {
  const ids = new Set(items.map((item) => item.id));
  const present = new Map();
  for (const child of [...parent.children]) {
    if (ids.has(child.dataset.id)) present.set(child.dataset.id, child);
    else child.remove();
  }
  let next = parent.firstElementChild;
  for (const item of items) {
    const child = present.get(item.id) ?? create(item);
    if (child.dataset.id !== item.id) child.dataset.id = item.id;
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
    update(child, item);
  }
}

/** A cleared context whose units are CSS pixels. */
export function surface(canvas, width, height) {
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) [canvas.width, canvas.height] = [across, down];
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return pen;
}
