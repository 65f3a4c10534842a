// The table of edges, which can be searched and sorted.

const PAGE = 25;
const headings = [...document.querySelectorAll("#edge-table th")];
const order = { column: "weight", sign: 1 };

// A whole name means that node alone; otherwise the ticker "A" could never be looked up.
function nodesMatching(term) {
  const whole = keys.includes(term);
  return keys.map((key) => (whole ? key === term : key.includes(term)));
}

function matchingEdges() {
  const query = simplify(element("search").value);
  const terms = keys.includes(query) ? [query] : query.split(" ");
  const filters = terms.map(nodesMatching);
  const kind = element("kind").value;
  return edgesOf(state.network).filter(
    (edge) =>
      (!kind || kind === graphOf(edge)) &&
      filters.every((matches) => matches[edge.source] || matches[edge.target]),
  );
}

// What is sorted first is what a reader looks for: large effects, and small chances.
function sortKey(edge) {
  const value = edge[order.column];
  if (value == null) return Number.MAX_VALUE;
  return (
    order.sign * (["lag", "p_value", "q_value"].includes(order.column) ? value : -Math.abs(value))
  );
}

function cell(edge, column) {
  if (column === "source" || column === "target") return nodeButton(edge[column]);
  if (column === "graph") return graphOf(edge);
  const value = edge[column];
  if (value == null) return "";
  if (column.endsWith("_value") && value < 1e-300) return "<1e-300";
  return (value && Math.abs(value) < 1e-4 ? value.toExponential(1) : String(value)).replace(
    /^-/,
    "−",
  );
}

function fillTable(limit = PAGE) {
  const found = matchingEdges().sort((first, second) => sortKey(first) - sortKey(second));
  const all = edgesOf(state.network).length;
  for (const heading of headings) {
    const { column } = heading.dataset;
    heading.hidden = column !== "graph" && !(column in state.network.columns);
    heading.classList.toggle("sorted", column === order.column);
  }
  const columns = headings
    .filter((heading) => !heading.hidden)
    .map((heading) => heading.dataset.column);
  const row = (edge) =>
    make(
      "tr",
      {},
      columns.map((column) => make("td", {}, [cell(edge, column)])),
    );
  element("edge-rows").replaceWith(
    make("tbody", { id: "edge-rows" }, found.slice(0, limit).map(row)),
  );
  const whose = networks.length > 1 ? `${state.network.title}: ` : "";
  const part = found.length > limit ? `; the first ${count(limit)} are shown` : "";
  element("matches").textContent =
    `${whose}${count(found.length)} of ${counted(all, "edge")}${part}`;
  element("more").hidden = found.length <= limit;
}

element("search").addEventListener("input", () => fillTable());
element("kind").addEventListener("change", () => fillTable());
element("more").addEventListener("click", () => fillTable(4 * element("edge-rows").rows.length));
for (const heading of headings) {
  heading.querySelector("button")?.addEventListener("click", () => {
    const { column } = heading.dataset;
    Object.assign(order, { column, sign: column === order.column ? -order.sign : 1 });
    fillTable();
  });
}
