"use strict";
// Searches the faults as data, so that the table needs rows only for those in view.
{
  const [search, found, rows, more, data] =
    ["search", "found", "rows", "more", "data"].map(id => document.getElementById(id));
  const faults = JSON.parse(data.textContent);
  const texts = faults.map(fault => fault.join(" ").toLowerCase());
  const step = rows.children.length;
  const number = n => n.toLocaleString("en");
  let matches = faults;

  const extend = () => {
    for (const fault of matches.slice(rows.children.length, rows.children.length + step)) {
      const row = rows.insertRow();
      for (const text of fault.slice(0, 3)) row.insertCell().textContent = text;
      if (fault[3]) row.lastChild.append(Object.assign(document.createElement("p"), {className: "context", textContent: fault[3]}));
    }
    more.hidden = rows.children.length === matches.length;
    found.textContent = matches.length === 0
      ? "No match."
      : `Showing ${number(rows.children.length)} of ${number(matches.length)}.`;
  };
  const filter = () => {
    const words = search.value.toLowerCase().split(/\s+/);
    matches = faults.filter((_, i) => words.every(word => texts[i].includes(word)));
    rows.replaceChildren();
    extend();
  };

  search.addEventListener("input", filter);
  more.addEventListener("click", extend);
  search.hidden = false;
  filter();
}
