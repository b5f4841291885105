// Whatever is not a node becomes text, so that a note can never become markup.
export function make(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter(Boolean));
  return node;
}

export function button(label, data, attributes = {}) {
  const node = make("button", { type: "button", ...attributes }, label);
  Object.assign(node.dataset, data);
  return node;
}

// A node that is replaced under a thumb loses the press, so only a change redraws.
const drawn = new Map();
export function fill(id, ...children) {
  const draft = make("div", {}, ...children);
  if (drawn.get(id) === draft.innerHTML) return false;
  drawn.set(id, draft.innerHTML);
  document.getElementById(id).replaceChildren(...draft.childNodes);
  return true;
}
