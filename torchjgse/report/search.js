"use strict";

const PAGE = 100;
const element = (id) => document.getElementById(id);
const { names, rows } = JSON.parse(element("edge-data").textContent);
const simplify = (text) => text.toLowerCase().replace(/\s+/g, " ").trim();
const keys = names.map(simplify);
const kindOf = (lag) => (lag === 0 ? "dependence" : "transition");
let limit = PAGE;

// A whole name means that node alone; otherwise the ticker "A" could never be looked up.
function nodesMatching(term) {
  const whole = keys.includes(term);
  return keys.map((key) => (whole ? key === term : key.includes(term)));
}

function matchingRows() {
  const query = simplify(element("search").value);
  const terms = keys.includes(query) ? [query] : query.split(" ");
  const filters = terms.map(nodesMatching);
  const kind = element("kind").value;
  return rows.filter(
    ([source, target, lag]) =>
      (!kind || kind === kindOf(lag)) && filters.every((nodes) => nodes[source] || nodes[target]),
  );
}

function tableRow([source, target, lag, weight, coefficient]) {
  const row = document.createElement("tr");
  for (const value of [names[source], names[target], kindOf(lag), lag, weight, coefficient]) {
    row.insertCell().textContent = value;
  }
  return row;
}

function show(count) {
  limit = count;
  const found = matchingRows();
  const shown = found.length > limit ? `; the strongest ${limit.toLocaleString("en")} are shown` : "";
  element("edge-rows").replaceChildren(...found.slice(0, limit).map(tableRow));
  element("matches").textContent =
    `${found.length.toLocaleString("en")} of ${rows.length.toLocaleString("en")} edges${shown}`;
  element("more").hidden = found.length <= limit;
}

element("search").addEventListener("input", () => show(PAGE));
element("kind").addEventListener("change", () => show(PAGE));
element("more").addEventListener("click", () => show(2 * limit));
show(PAGE);
