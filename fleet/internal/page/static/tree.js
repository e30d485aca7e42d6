// Draws a host's inventory with the marks and classes of the verdict's page, whose style sheet this page loads.
import {h} from "./dom.js";
import {code, count, dim, reason, tag} from "./parts.js";

const levelHeight = 24; // pixels
const maxNarrow = 80; // nodes

const legend = {
  good: "It was read, and all in it passed.",
  pruned: "Its hash was known to be good, so it was not read.",
  faulty: "It is authentic, and has a fault or tamper in it.",
  tampered: "It does not match its hash, so nothing in it was judged.",
};

function mark(condition) {
  if (condition === "faulty") return h("path.faulty", {d: "M0-7 7 0 0 7-7 0z"});
  if (condition === "tampered") return h("path.tampered", {d: "M-6-6H6V6H-6z"});
  return h("circle", {class: condition, r: 4.5});
}

function label({fault, prefix}) {
  const [key, bits] = prefix.split("/");
  return fault?.name ?? (bits === "0" ? "root" : bits > 64 ? `${key.slice(0, 8)}…/${bits}` : prefix);
}

function remark({fault, faults, children}) {
  if (fault) return reason(fault);
  return faults > 0 ? count(faults, "fault") + (children.length ? "" : ", not drawn") : "";
}

function words(node) {
  const line = [tag(node.condition), " ", code(label(node)), " ", dim(remark(node))];
  return h("li", node.children.length ? h("details", {open: true}, h("summary", line), h("ul", node.children.map(words))) : line);
}

// layOut spaces the ends of the tree evenly, and centres each node over its children.
function layOut(root) {
  const points = [];
  let ends = 0;
  const visit = (node, y) => {
    const below = node.children.map(child => visit(child, y + levelHeight));
    const x = below.length ? below.reduce((sum, point) => sum + point.x, 0) / below.length : ends++ + 0.5;
    points.push({node, x, y, below});
    return points.at(-1);
  };
  visit(root, levelHeight / 2);
  for (const point of points) point.x = (point.x * 100 / ends).toFixed(2) + "%";
  return points;
}

export function tree(root) {
  const points = layOut(root);
  const height = Math.max(...points.map(point => point.y)) + levelHeight / 2;
  return [
    h("div.drawing", h("svg", {class: points.length > maxNarrow && "wide", height, role: "img", "aria-label": "The inventory, drawn. The same tree follows in words."},
      points.map(from => from.below.map(to => h("line", {class: to.node.condition, x1: from.x, y1: from.y, x2: to.x, y2: to.y}))),
      points.map(({node, x, y}) => h("svg", {x, y}, h("title", `${node.condition}: ${label(node)} ${remark(node)}`), mark(node.condition))))),
    h("ul.legend", Object.entries(legend).map(([condition, text]) =>
      h("li", h("svg", {viewBox: "-8 -8 16 16", "aria-hidden": "true"}, mark(condition)), " ", tag(condition), " ", text))),
    h("details", h("summary", "The tree in words"), h("ul.words", words(root))),
  ];
}
