// The first view: the hosts by state, below the faults that wait for a decision.
import {get} from "./api.js";
import {h} from "./dom.js";
import {faultTable} from "./faults.js";
import {address, ago, code, count, dim, findings, hostLink, note, number, pageSize, pager, searchBox, section, table, tag} from "./parts.js";

// The order is that of urgency, so that thousands of good hosts never hide a bad one.
const states = {bad: "The last verdict failed", silent: "There is no recent verdict", good: "The last verdict passed"};
const glimpse = {hosts: 15, faults: 5};

function tiles(summary, {state: chosen, search, group}) {
  return h("nav.tiles", {"aria-label": "Hosts by state"}, Object.entries(states).map(([state, meaning]) =>
    h("a", {
      id: state, class: summary[state] ? state : "past", "aria-current": state === chosen && "true",
      href: address("hosts", {state: state !== chosen && state, search, group}),
    }, h("b", number(summary[state])), " ", h("span", state), h("small", meaning))));
}

function row(host) {
  return [
    host.name,
    [hostLink(host.name), host.group !== "default" && [" ", h("a.dim.name", {href: address("hosts", {group: host.group})}, host.group)]],
    tag(host.state),
    [
      host.trouble ? h("p.remark", code(host.trouble)) : !host.checked && h("p.remark", "It has never given a verdict."),
      host.integrity_only && h("p.remark", "Files not judged: its group has no rules for them."),
      findings(host, 2) || host.unacknowledged > 0 && dim(count(host.unacknowledged, "earlier fault"), " to acknowledge"),
    ].filter(Boolean),
    ago(host.checked),
  ];
}

function list(pages, {route, summary}) {
  const {state, search, group} = route.parameters;
  if (summary.good + summary.bad + summary.silent === 0) return h("p.empty", "There are no hosts yet. ", code("dendro-fleet add"), " adds one.");
  if (pages.every(page => page.hosts.length === 0)) return h("p.empty", "No host matches.");
  // A host that changed between two of the requests is in both replies, and the graver one counts.
  const seen = new Set();
  const hosts = pages.flatMap(page => page.hosts).filter(host => !seen.has(host.name) && seen.add(host.name));
  const more = Object.keys(states).filter((_, i) => pages[i]?.next);
  return [
    table(["Host.wide", "State.short", "Findings", "Checked.medium"], hosts.map(row)),
    state ? pager(route, pages[0].next) : h("nav.pager", {"aria-label": "More hosts"},
      more.map(state => h("a", {key: state, href: address("hosts", {state, search, group})}, `All ${state} hosts`))),
  ];
}

export const hosts = {
  tab: "hosts",
  title: () => "Hosts",
  async load({state, search, group, after}) {
    const page = (state, limit) => get("hosts", {state, search: search?.trim(), group, after, limit});
    const [faults, ...pages] = await Promise.all(state
      ? [null, page(state, pageSize)]
      : [get("faults", {limit: glimpse.faults}), ...Object.keys(states).map(state => page(state, glimpse.hosts))]);
    return {faults, pages};
  },
  render({faults, pages}, app) {
    const {state, search, group} = app.route.parameters;
    return [
      h("h1.unseen", "The fleet"),
      tiles(app.summary, app.route.parameters),
      faults?.faults.length > 0 && section("faults", ["Faults ", dim(number(app.summary.faults))],
        faultTable(faults.faults, app.user), faults.next && h("p.pager", h("a", {href: address("faults")}, "All faults"))),
      h("section", {id: "hosts"},
        h("div.heading", h("h2", "Hosts"), searchBox("Search by name", app)),
        (state || group) && note(state ? `Only ${state} hosts` : "Only hosts", group && [" of the group ", code(group)], ". ", h("a", {href: address("hosts", {search})}, "Show all")),
        list(pages, app)),
    ];
  },
};
