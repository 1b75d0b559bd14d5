// Views describe the page with `h`, and `patch` changes only what differs, so focus and scrolling survive updates.
// Every string becomes a text node or an attribute: nothing here can turn text into markup.

const SVG = "http://www.w3.org/2000/svg";

/**
 * Describes an element, as in `h("td.number", {title}, child, ...)`.
 * The attributes are optional, and a child that is null or false shows nothing.
 */
export function h(selector, ...rest) {
  const dot = selector.indexOf(".");
  const tag = dot < 0 ? selector : selector.slice(0, dot);
  const first = rest[0];
  const props = first && typeof first === "object" && !Array.isArray(first) && !first.tag ? { ...rest.shift() } : {};
  if (dot >= 0) props.class = `${selector.slice(dot + 1).replaceAll(".", " ")} ${props.class || ""}`.trimEnd();
  return { tag, props, children: flattened(rest, []), key: props.key, element: null };
}

function flattened(items, nodes) {
  for (const item of items) {
    if (Array.isArray(item)) flattened(item, nodes);
    else nodes.push(item?.tag ? item : textNode(item));
  }
  return nodes;
}

function textNode(value) {
  return { tag: "#text", text: value == null || value === false ? "" : String(value), element: null };
}

/** Changes the children of `parent`, which were drawn from the nodes `before`, to match the nodes `after`. */
export function patch(parent, before, after) {
  const isAlike = (node, place) => node.tag === before[place].tag && node.key === before[place].key;
  if (before.length !== after.length || !after.every(isAlike)) return rearrange(parent, before, after);
  after.forEach((node, place) => {
    if (node !== before[place]) update(node, before[place], parent);
  });
}

/** Patches a list whose nodes have come, gone or moved. Nodes are matched by key, or by place if they have none. */
function rearrange(parent, before, after) {
  const keyOf = (node, place) => (node.key === undefined ? place : `key ${node.key}`);
  const unused = new Map(before.map((node, place) => [keyOf(node, place), node]));
  const kept = new Set();
  const matches = after.map((node, place) => {
    const old = unused.get(keyOf(node, place));
    if (old?.tag !== node.tag || kept.has(old)) return null;
    kept.add(old);
    return old;
  });
  for (const old of before) if (!kept.has(old)) old.element.remove();

  let next = parent.firstChild;
  after.forEach((node, place) => {
    const old = matches[place];
    if (old !== node) update(node, old, parent);
    if (node.element === next) next = next.nextSibling;
    else parent.insertBefore(node.element, next);
  });
}

/** Gives a node its element: the `old` node's, brought up to date, or a new one if there is no old node. */
function update(node, old, parent) {
  if (node.tag === "#text") {
    node.element = old?.element ?? document.createTextNode(node.text);
    if (old && old.text !== node.text) node.element.data = node.text;
    return;
  }
  const isSvg = node.tag === "svg" || parent.namespaceURI === SVG;
  const element = old?.element ?? (isSvg ? document.createElementNS(SVG, node.tag) : document.createElement(node.tag));
  node.element = element;
  const { props } = node;
  const previous = old?.props ?? {};
  for (const name in previous) if (!(name in props)) setProperty(element, name, null);
  for (const name in props) if (props[name] !== previous[name]) setProperty(element, name, props[name]);
  patch(element, old?.children ?? [], node.children);
  if ("value" in props && element.value !== String(props.value)) element.value = props.value;
  if ("checked" in props) element.checked = props.checked;
  if (!old && props.mounted) queueMicrotask(() => props.mounted(element));
}

function setProperty(element, name, value) {
  if (["key", "mounted", "value", "checked"].includes(name)) return;
  if (name.startsWith("on")) element[name] = value;
  else if (name.startsWith("--")) element.style.setProperty(name, value);
  else if (value == null || (value === false && !name.startsWith("aria-"))) element.removeAttribute(name);
  else element.setAttribute(name, value === true && !name.startsWith("aria-") ? "" : value);
}

/** Returns the same node again while `inputs` stay the same, and `patch` then skips it. */
export function remembered(cache, key, inputs, build) {
  const last = cache.get(key);
  if (last?.inputs.every((input, place) => input === inputs[place])) return last.node;
  const node = build();
  cache.set(key, { inputs, node });
  return node;
}
