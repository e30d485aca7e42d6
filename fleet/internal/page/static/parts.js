// The pieces that several views share.
import {path, query} from "./api.js";
import {h} from "./dom.js";

export const pageSize = 50;

export const number = n => n.toLocaleString("en");
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const code = text => h("code", text);
export const dim = (...content) => h("span.dim", content);
export const note = (...content) => h("p.dim", content);
export const tag = (tone, word = tone) => h("b.tag", {class: tone}, word);
export const button = (label, onclick) => h("button", {type: "button", key: label, onclick}, label);

// address is the link to a view.
export const address = (view, parameters = {}) => "#" + view + query(parameters);
export const hostLink = name => h("a.name", {href: address("host", {name})}, name);
export const evidenceLink = (name, change) =>
  h("a.evidence", {href: path`v1/hosts/${name}/history/${change}/evidence`, download: true}, "Download the evidence");

const units = [[86400, "day"], [3600, "hour"], [60, "minute"]];

export function ago(time) {
  if (!time) return "never";
  const seconds = Math.max(0, Math.floor((Date.now() - new Date(time)) / 1000));
  const [size, unit] = units.find(([size]) => seconds >= size) ?? [1, "second"];
  return h("time", {datetime: time, title: utc(time)}, seconds < 2 ? "just now" : count(Math.floor(seconds / size), unit) + " ago");
}

export const utc = time => new Date(time).toISOString().slice(0, 19).replace("T", " ") + " UTC";

export const section = (id, title, ...content) => h("section", {id}, h("h2", title), content);

// table takes each column as "Heading" or "Heading.class", and each row as its key and then its cells.
export function table(columns, rows) {
  const heads = columns.map(column => column.split("."));
  return h("table",
    h("thead", h("tr", heads.map(([title, kind]) => h("th", {scope: "col", class: kind}, title)))),
    h("tbody", rows.map(([key, ...cells]) =>
      h("tr", {key}, cells.map((cell, i) => h("td", {class: heads[i][1], "data-label": heads[i][0]}, cell))))));
}

// searchBox narrows the view as the operator types, and goes back to its first page.
export const searchBox = (label, {route, refine}) => h("input", {
  id: "search", type: "search", placeholder: label, "aria-label": label, value: route.parameters.search ?? "",
  oninput: event => refine({...route.parameters, after: "", search: event.target.value}),
});

export const facts = pairs => h("dl.facts", pairs.filter(Boolean).map(([term, ...value]) => [h("dt", term), h("dd", value)]));

export function pager({view, parameters}, next) {
  const link = (label, after) => h("a", {key: label, href: address(view, {...parameters, after})}, label);
  return Boolean(next || parameters.after) &&
    h("nav.pager", {"aria-label": "Pages"}, parameters.after && link("First page"), next && link("Next page", next));
}

// paged cuts a list that the server sends whole, and returns the page and its links.
export function paged(route, list) {
  const start = Number(route.parameters.after) || 0, end = start + pageSize;
  return [list.slice(start, end), pager(route, end < list.length && end)];
}

export const reason = fault => fault.reason.replaceAll("_", " ") + (fault.executed ? ", executed" : "");

// context is the agent's word on who ran a file, which nothing attests.
export function context(c, agent = "The agent") {
  if (!c) return null;
  const named = ["parent", "unit", "container", "runtime", "pod"].filter(key => c[key]).map(key => [`, ${key} `, code(c[key])]);
  return h("p.remark", `${agent} says: ${c.running ? "running since " : ""}${utc(c.time)}, uid ${c.uid}, pid ${c.pid}`, named);
}

export function place({range, prefix}) {
  if (range?.end > range?.start + 1) return `measurements ${number(range.start)} to ${number(range.end - 1)}`;
  if (range) return `measurement ${number(range.start)}`;
  return prefix && `inventory node ${prefix}`;
}

// findings lists the grounds of a verdict, the gravest first. remark may add to a fault's line.
export function findings({tamper, faults, fault_count, why}, most, remark) {
  const lines = [
    ...tamper.map(t => [tag("tampered", "tamper"), " ", code(t.detail), " ", dim(place(t))]),
    ...faults.map(f => [code(f.name), " ", dim(reason(f)), remark?.(f)]),
    ...why.map(code),
  ];
  const more = Math.max(0, lines.length - most) + Math.max(0, fault_count - faults.length);
  return lines.length + more > 0 &&
    h("ul.findings", lines.slice(0, most).map(line => h("li", line)), more > 0 && h("li.dim", `and ${number(more)} more`));
}

export const decision = ({who, when, why}) => [h("span.name", who), ", ", ago(when), why && h("p.remark", h("bdi", why))];
