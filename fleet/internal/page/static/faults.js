// The views of faults: all of them, and one with the hosts that have it.
import {call, get, path} from "./api.js";
import {decide} from "./decide.js";
import {h} from "./dom.js";
import {address, ago, button, code, context, count, decision, dim, evidenceLink, facts, hostLink, note, number, pageSize, pager, place, reason, searchBox, section, table, tag} from "./parts.js";

// The button is left out where the validator would ignore an approval: for other reasons, zeros, and parts of the boot.
const curable = ["new", "changed", "bad_signature", "unknown_signer"];
const approvable = ({fault, approved}) => !approved && curable.includes(fault?.reason) && /:0*[^0]/.test(fault.digest) && !fault.detail;

const name = row => row.fault?.name ?? row.tamper.detail;
const kind = row => row.fault ? reason(row.fault) : [tag("tampered", "tamper"), " ", row.tamper.check];
const subject = row => h("p.subject", code(name(row)), row.fault?.digest && h("code.digest", row.fault.digest));

const approve = row => button("Approve", () => decide({
  verb: "Approve", subject: row.fault.digest, question: "Approve this file?", field: "Why is it wanted?", required: true,
  about: [subject(row), note("A file with this digest will pass on every host and under any name, until the approval is withdrawn.")],
  send: why => call("POST", "approvals", {digest: row.fault.digest, why}),
}));

const acknowledge = row => button("Acknowledge", () => decide({
  verb: "Acknowledge", subject: row.id, question: "Acknowledge this fault?", field: "What did you find?", required: true,
  about: [subject(row), note("This records that you have looked into it, for every host that has had it. A host that still has it stays bad.")],
  send: why => call("POST", path`faults/${row.id}/acknowledge`, {why}),
}));

const actions = row => h("div.actions", approvable(row) && approve(row), row.unacknowledged > 0 && acknowledge(row));

function standing(row) {
  return [
    row.present > 0 ? tag("bad", "on " + count(row.present, "host")) : tag("past", "was on " + count(row.hosts, "host")),
    row.approved && [" ", tag("pruned", "approved")],
    row.unacknowledged === 0 && [" ", tag("past", "acknowledged")],
  ];
}

// A row has the context of the host that showed the fault first, which must not pass for another's.
const remarks = ({fault, hosts}, withContext) => fault && [
  fault.detail && h("p.remark", code(fault.detail)),
  fault.package && h("p.remark", "Package ", code(fault.package)),
  withContext && context(fault.context, hosts > 1 ? "The first host's agent" : undefined),
];

// faultTable lists the faults of the fleet, or those of one host.
export function faultTable(rows, user, host) {
  const columns = ["File", "Hosts.medium", "First seen.medium", ...user.read_only ? [] : ["Decide.buttons"]];
  return table(columns, rows.map(row => [
    row.id,
    [h("a", {href: address("fault", {id: row.id})}, code(name(row))), " ", dim(kind(row)), remarks(row, !host)],
    standing(row),
    ago(row.first),
    ...user.read_only ? [] : [actions(row)],
  ]));
}

export const faults = {
  tab: "faults",
  title: () => "Faults",
  load: ({host, all, search, after}) => get("faults", {host, all, search: search?.trim(), after, limit: pageSize}),
  render(data, app) {
    const {route, user} = app, {host, all, search} = route.parameters;
    return [
      h("div.heading", h("h1", "Faults", host && [" on ", hostLink(host)]), searchBox("Search by name or digest", app)),
      note("Each file has one row, however many hosts have it. A fault stays here after a reboot, until someone acknowledges it. ",
        h("a", {href: address("faults", {host, search, all: !all})}, all ? "Hide those that are settled" : "Show those that are settled too")),
      data.faults.length ? faultTable(data.faults, user, host) : h("p.empty", search ? "No fault matches." : "No faults."),
      pager(route, data.next),
    ];
  },
};

export const fault = {
  tab: "faults",
  title: () => "Fault",
  load: ({id, after}) => get(path`faults/${id}`, {after, limit: pageSize}),
  render(row, {route, user}) {
    const {fault, tamper} = row;
    return [
      h("header", {class: row.present > 0 ? "bad" : "past"},
        h("div", h("h1", code(name(row))), h("p", standing(row))), !user.read_only && actions(row)),
      facts([
        ["Reason", kind(row)],
        fault?.digest && ["Digest", code(fault.digest)],
        fault?.detail && ["Detail", code(fault.detail)],
        fault?.package && ["Package", code(fault.package)],
        tamper && place(tamper) && ["Where", place(tamper)],
        ["First seen", ago(row.first)],
        ["Last seen", ago(row.last)],
      ]),
      section("sightings", ["Hosts ", dim(number(row.hosts))],
        table(["Host.wide", "Seen as", "First seen.medium", "Acknowledged.wide"], row.sightings.map(s => [
          s.host,
          [hostLink(s.host), " ", s.present ? tag("bad", "has it") : tag("past", "had it")],
          [code(s.name), s.change && evidenceLink(s.host, s.change), context(s.context)],
          ago(s.first),
          s.acknowledged ? decision(s.acknowledged) : dim("not yet"),
        ])),
        pager(route, row.next)),
    ];
  },
};
