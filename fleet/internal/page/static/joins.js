// The view of the hosts that have dialled in and ask to join.
import {call, get, path} from "./api.js";
import {decide} from "./decide.js";
import {h} from "./dom.js";
import {ago, button, code, note, paged, table} from "./parts.js";

const subject = join => h("p.subject", code(join.name), h("code.digest", join.fingerprint));

const admit = join => button("Admit", () => decide({
  verb: "Admit", subject: join.id, question: "Admit this host?", field: "Group (leave it empty for the default rules)",
  about: [subject(join), note("Anyone who can reach the server can ask under any name. Admit it only if this is the fingerprint of that machine's key.")],
  send: group => call("POST", path`joins/${join.id}`, group ? {group} : undefined),
}));

const refuse = join => button("Refuse", () => decide({
  verb: "Refuse", subject: join.id, question: "Refuse this host?",
  about: [subject(join), note("The request leaves this list, and the host is not watched.")],
  send: () => call("DELETE", path`joins/${join.id}`),
}));

export const joins = {
  tab: "joins",
  title: () => "Join requests",
  load: () => get("joins"),
  render({joins}, {route, user}) {
    const [rows, links] = paged(route, joins);
    const columns = ["Name.wide", "Key's fingerprint", "Asked.medium", ...user.read_only ? [] : ["Decide.buttons"]];
    return [
      h("h1", "Join requests"),
      note("These machines have dialled the server. They are not watched until you admit them."),
      rows.length === 0 ? h("p.empty", "No host is waiting.") : table(columns, rows.map(join => [
        join.id,
        [h("span.name", join.name), h("p.remark", "from ", code(join.address))],
        [code(join.fingerprint), join.remark && h("p.remark", code(join.remark))],
        ago(join.asked),
        ...user.read_only ? [] : [h("div.actions", admit(join), refuse(join))],
      ])),
      links,
    ];
  },
};
