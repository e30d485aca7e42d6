// The view of approvals, those that were withdrawn included.
import {call, get, path} from "./api.js";
import {decide} from "./decide.js";
import {h} from "./dom.js";
import {address, button, code, decision, note, paged, table, tag} from "./parts.js";

const withdraw = ({digest}) => button("Withdraw", () => decide({
  verb: "Withdraw", subject: digest, question: "Withdraw this approval?", field: "Why? (optional)",
  about: [h("p.subject", code(digest)), note("Each host that has measured this file since it booted turns bad, unless its rules allow the file.")],
  send: why => call("DELETE", path`approvals/${digest}`, {why}),
}));

export const approvals = {
  tab: "approvals",
  title: () => "Approvals",
  load: () => get("approvals"),
  render({approvals}, {route, user}) {
    const [rows, links] = paged(route, approvals.toSorted((a, b) => new Date(b.when) - new Date(a.when)));
    return [
      h("h1", "Approvals"),
      note("A file with an approved digest passes on every host, under any name."),
      rows.length === 0 ? h("p.empty", "Nothing has been approved.") : table(["Digest", "Approved.wide", "Standing.wide"], rows.map(a => [
        a.digest + a.when,
        [code(a.digest), h("p.remark", h("a", {href: address("faults", {all: true, search: a.digest})}, "Where it was seen"))],
        decision(a),
        a.withdrawn ? [tag("past", "withdrawn"), " ", decision(a.withdrawn)] : [tag("pruned", "in force"), " ", !user.read_only && withdraw(a)],
      ])),
      links,
    ];
  },
};
