// Creates DOM elements. Strings are inserted as text, never as HTML, since many come from users.

export const byId = (id) => document.getElementById(id);

/** Return a new HTML element with these attributes and children. */
export function element(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/** Return a new SVG element with these attributes and children. */
export function shape(tag, attributes = {}, ...children) {
  return fill(document.createElementNS(byId("histogram").namespaceURI, tag), attributes, children);
}

/** Set the attributes of a node, append its children, and return it. */
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Replace the items of the list `id` by one for each sentence. */
export function setList(id, sentences) {
  byId(id).replaceChildren(...sentences.map((text) => element("li", {}, text)));
}
