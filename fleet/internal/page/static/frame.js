// What surrounds every view: the bar, the warning of a lost server, and the login.
import {h} from "./dom.js";
import {address, button, code, dim, note, number, utc} from "./parts.js";

const brand = () => h("a.brand", {href: address("hosts")}, h("img", {src: "static/icon.svg", alt: ""}), "dendro ", dim("fleet"));

export function bar({user, summary, route}, stale, logOut) {
  const tabs = [["hosts", "Hosts"], ["faults", "Faults", summary?.faults], ["approvals", "Approvals"], ["joins", "Joining", summary?.joins]];
  return h("div.bar", {id: "bar"},
    brand(),
    h("nav", {"aria-label": "Views"}, tabs.map(([view, label, n]) =>
      h("a", {href: address(view), "aria-current": view === route.tab && "page"}, label, n > 0 && h("span.count", number(n))))),
    h("div.user", h("span.pulse", stale ? "Not live" : "Live"),
      h("span.name", user.name), user.read_only && dim("read-only"), button("Log out", logOut)));
}

export function warning({heard, trouble}) {
  return h("p", {id: "lost", role: "alert"}, h("b", "This page is out of date. "), trouble ?? "The server is slow to answer.",
    heard > 0 && ` What you see is from ${utc(heard)}, and any host may have gone bad since.`, " The page keeps trying.");
}

export function login(problem, logIn) {
  const onsubmit = event => {
    event.preventDefault();
    logIn(event.target.elements.token.value.trim());
  };
  return h("main", {id: "login"}, h("form", {onsubmit},
    h("h1", brand()),
    h("label", "Token", h("input", {id: "token", type: "password", required: true, autocomplete: "current-password"})),
    note("The first token is in the file that ", code("--token-file"), " names."),
    h("p.problem", {role: "alert"}, problem),
    h("button.primary", "Log in")));
}
