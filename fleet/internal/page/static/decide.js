// The dialog in which an operator confirms a decision. Updates of the page do not touch it.
import {h} from "./dom.js";
import {button} from "./parts.js";

const dialog = document.getElementById("decision");

// What was typed stays here until it is sent, so that even a new login does not lose it.
const drafts = new Map();

export const dismiss = () => dialog.close();

// decide asks, and calls send with the text of the one field, if there is one.
export function decide({verb, subject, question, about, field, required, send}) {
  const key = `${verb} ${subject}`;
  const input = field && h("input", {
    id: "answer", required, pattern: required && ".*\\S.*", maxlength: 500, autocomplete: "off", autofocus: true,
    value: drafts.get(key), oninput: () => drafts.set(key, input.value),
  });
  const problem = h("p.problem", {role: "alert"});
  const confirm = h("button.primary", {id: "confirm"}, verb);
  const onsubmit = async event => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      await send(input?.value.trim());
      drafts.delete(key);
      if (confirm.isConnected) dismiss();
    } catch (error) {
      problem.textContent = error.message;
    }
    confirm.disabled = false;
    dispatchEvent(new Event("decided"));
  };
  dialog.replaceChildren(h("form", {onsubmit},
    h("h2", {id: "question"}, question), about, field && h("label", field, input), problem,
    h("div.actions", button("Cancel", dismiss), confirm)));
  dialog.showModal();
}
