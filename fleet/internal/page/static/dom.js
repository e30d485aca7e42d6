// Builds elements and keeps the page in step with them. A string only ever becomes a text node.

const drawn = new Set(["svg", "line", "circle", "path", "title"]);
const handlers = ["onclick", "oninput", "onsubmit"];

// h makes an element. Its tag may end in classes, as in "p.dim", and an object after it has the attributes.
export function h(tag, ...content) {
  const [name, ...classes] = tag.split(".");
  const element = drawn.has(name) ? document.createElementNS("http://www.w3.org/2000/svg", name) : document.createElement(name);
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    if (key === "key" || handlers.includes(key)) element[key] = value;
    else if (present(value)) element.setAttribute(key, value === true ? "" : value);
  }
  element.classList.add(...classes.filter(Boolean));
  element.append(...content.flat(Infinity).filter(part => present(part) && part !== ""));
  return element;
}

const present = value => value !== undefined && value !== null && value !== false;

// update gives an element new content and touches only what differs, so that
// focus, selection, typing and what was unfolded all survive.
export function update(element, ...content) {
  updateChildren(element, h("div", content));
}

function updateChildren(old, fresh) {
  const kind = node => `${node.nodeName} ${node.key ?? node.id ?? ""}`;
  const spare = new Map();
  for (const node of old.childNodes) {
    if (!spare.has(kind(node))) spare.set(kind(node), []);
    spare.get(kind(node)).push(node);
  }
  const wanted = [...fresh.childNodes].map(node => {
    const match = spare.get(kind(node))?.shift();
    return match ? updateNode(match, node) : node;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  const focused = document.activeElement;
  let next = old.firstChild;
  for (const node of wanted) {
    if (node === next) next = next.nextSibling;
    else old.insertBefore(node, next);
  }
  // Moving an element takes the focus from it.
  if (focused?.isConnected && focused !== document.activeElement) focused.focus({preventScroll: true});
}

function updateNode(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  if (fresh.hasAttribute("value") && old !== document.activeElement) old.value = fresh.value;
  for (const name of handlers) old[name] = fresh[name];
  updateChildren(old, fresh);
  return old;
}
