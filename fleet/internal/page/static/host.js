// The view of one host: its verdict, its timeline and its tree.
import {get, path} from "./api.js";
import {h} from "./dom.js";
import {faultTable} from "./faults.js";
import {address, ago, code, context, evidenceLink, facts, findings, note, pager, section, tag, utc} from "./parts.js";
import {tree} from "./tree.js";

const shown = 10; // faults, and changes
const treeRetry = 30_000; // ms

const worth = {
  open: "anyone who can open the TPM could rewrite the registers",
  sealed: "root could start over, which the fleet notices from its first verdict on",
  anchored: "since it was anchored, nobody could rewrite the history without it showing",
};

// A tree costs the server a whole audit. It is fetched once for each change, and the rest does not wait for it.
let inventory = {};

function fetchTree(host) {
  const key = JSON.stringify([host.name, host.changed, host.state, host.fault_count]);
  if (key === inventory.key && !(Date.now() > inventory.retry)) return;
  const mine = inventory = {key, name: host.name};
  get(path`hosts/${host.name}/tree`)
    .then(root => mine.root = root, error => Object.assign(mine, {error, retry: Date.now() + treeRetry}))
    .then(() => dispatchEvent(new Event("loaded")));
}

function headline({state, checked, integrity_only}) {
  if (state === "good" && integrity_only) return "Its evidence matches the TPM's quote. Its files were not judged, as its group has no rules for them.";
  if (state === "good") return "Its evidence matches the TPM's quote, and no fault was found.";
  if (state === "bad") return "Its last verdict failed.";
  return checked ? "It has given no verdict lately, so nothing is known of what it runs. What follows is from its last one." : "It has never given a verdict.";
}

function timeline(name, changes) {
  return h("ol.timeline", changes.map(change => h("li", {key: change.id, class: change.state},
    h("p", tag(change.state), " ", h("time", {datetime: change.time}, utc(change.time)),
      change.evidence && evidenceLink(name, change.id)),
    change.trouble && h("p.remark", code(change.trouble)),
    findings(change, 5))));
}

function drawing(host) {
  if (inventory.name !== host.name || !(inventory.root || inventory.error)) return note("Loading…");
  if (inventory.error) return note("There is no tree to draw. ", inventory.error.message);
  return h("div", {class: host.state === "silent" && "old"},
    note("The set of measured files, in a tree ordered by a hash of their digests. It is drawn from the evidence that the server has stored."),
    tree(inventory.root));
}

export const host = {
  tab: "hosts",
  title: ({name}) => name,
  async load({name, after}) {
    const [host, history, faults] = await Promise.all([
      get(path`hosts/${name}`), get(path`hosts/${name}/history`, {after, limit: shown}), get("faults", {host: name, limit: shown}),
    ]);
    if (host.checked) fetchTree(host);
    return {host, history, faults};
  },
  render({host, history, faults}, {route, user}) {
    const found = findings(host, shown, fault => context(fault.context));
    return [
      h("header", {class: host.state}, h("div", h("h1", h("span.name", host.name), " ", tag(host.state)), h("p", headline(host)))),
      facts([
        found && ["Findings", found],
        host.trouble && ["Trouble", code(host.trouble)],
        ["Checked", ago(host.checked)],
        host.assurance && ["Assurance", h("b", host.assurance), `: ${worth[host.assurance] ?? "unknown"}.`],
        host.group && ["Group", h("a.name", {href: address("hosts", {group: host.group})}, host.group)],
        ["Connection", host.dials ? "The host dials the server." : "The server reaches the host."],
      ]),
      faults.faults.length > 0 && section("faults", "Faults on record", faultTable(faults.faults, user, host.name),
        faults.next && h("p.pager", h("a", {href: address("faults", {host: host.name})}, "All its faults"))),
      section("timeline", "Timeline", history.changes.length ? timeline(host.name, history.changes) : note("Nothing yet."), pager(route, history.next)),
      host.checked && section("inventory", "Inventory", drawing(host)),
    ];
  },
};
