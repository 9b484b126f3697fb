// Making elements and updating them in place. Strings only ever become text, never markup.

const SVG = "http://www.w3.org/2000/svg";

/** Set on the element itself. Everything else is an attribute. */
const isProperty = (name) => name.startsWith("on") || name === "model";

function fill(element, attributes, children) {
  element.properties = {};
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (isProperty(name)) element[name] = element.properties[name] = value;
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...nodes(children));
  return element;
}

/** Children may be nested lists. Null, false and "" are left out. */
function nodes(children) {
  return [children]
    .flat(Infinity)
    .filter((child) => child != null && child !== false && child !== "")
    .map((child) => (child instanceof Node ? child : new Text(child)));
}

export const h = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS(SVG, tag), attributes, children);

/**
 * Make `parent` hold `children`, keeping the nodes that it has, so that an update loses no focus,
 * selection or half-typed text. Children with a `data-key` are matched by it, others by position.
 */
export function patch(parent, children) {
  const focused = document.activeElement;
  const old = new Map(keyed([...parent.childNodes]));
  const wanted = keyed(nodes(children)).map(([key, node]) => {
    const kept = old.get(key);
    old.delete(key);
    return kept ? update(kept, node) : node;
  });
  old.forEach((node) => node.remove());
  wanted.forEach((node, index) => {
    const present = parent.childNodes[index];
    if (present !== node) parent.insertBefore(node, present ?? null);
  });
  if (document.activeElement !== focused) focused?.focus({ preventScroll: true });
}

function keyed(list) {
  const counts = new Map();
  return list.map((node) => {
    const kind = `${node.nodeName} ${node.dataset?.key ?? ""}`;
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    return [`${kind} ${counts.get(kind)}`, node];
  });
}

function update(kept, node) {
  if (kept instanceof Text) {
    if (kept.data !== node.data) kept.data = node.data;
    return kept;
  }
  const valueChanged = kept.getAttribute("value") !== node.getAttribute("value");
  for (const name of kept.getAttributeNames()) {
    if (!node.hasAttribute(name) && name !== "open") kept.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (kept.getAttribute(name) !== value) kept.setAttribute(name, value);
  }
  Object.assign(kept, node.properties);
  // An element with a model draws its own children.
  if (!node.properties?.model) patch(kept, [...node.childNodes]);
  if (valueChanged && kept.matches("input, select")) {
    const value = node.getAttribute("value") ?? "";
    if (kept.value !== value) kept.value = value;
  }
  return kept;
}
