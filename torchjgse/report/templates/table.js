// The table of edges. It shares the map's network and filters, and can be searched and sorted.

const PAGE = 25;
const MOST_PRINTED = 2000;
const headings = [...document.querySelectorAll("#edge-table th")];

// A whole name means that node alone; otherwise the ticker "A" could never be looked up.
function nodesMatching(term) {
  const whole = keys.includes(term);
  return keys.map((key) => (whole ? key === term : key.includes(term)));
}

// "a -> b" asks for a direction, which a dependence has both ways.
function searchFor(query) {
  const isName = keys.includes(query);
  const [left, sign, right] = isName ? [] : query.split(/\s*(-+>|→|<-+|←|--|–|\s-\s)\s*/);
  if (/[<>→←]/.test(sign ?? "")) {
    const [from, to] = (/[<←]/.test(sign) ? [right, left] : [left, right]).map(nodesMatching);
    return ({ source, target, lag }) =>
      (from[source] && to[target]) || (lag === 0 && from[target] && to[source]);
  }
  const terms = (isName ? [query] : sign ? [left, right] : query.split(" ")).map(nodesMatching);
  return ({ source, target }) => terms.every((matches) => matches[source] || matches[target]);
}

// What is sorted first is what a reader looks for: large effects, and small chances.
function sortKey(edge) {
  const { column, sign } = state.order;
  if (edge[column] == null) return Number.MAX_VALUE;
  const isRising = ["lag", "p_value", "q_value"].includes(column);
  return sign * (isRising ? edge[column] : -Math.abs(edge[column]));
}

function tableEdges() {
  const matches = searchFor(simplify(state.search));
  return edgesOf(state.network)
    .filter((edge) => ["", graphOf(edge)].includes(state.kind))
    .filter((edge) => passesFilter(edge) && matches(edge))
    .sort((first, second) => sortKey(first) - sortKey(second));
}

const tableColumns = () =>
  headings
    .map((heading) => heading.dataset.column)
    .filter((column) => column === "graph" || column in state.network.columns);
const headingOf = (column) => (column === "reference" ? state.network.comparison.name : column);

function cell(edge, column) {
  if (column === "source" || column === "target")
    return nodeButton(edge[column], { "data-graph": graphOf(edge) });
  if (column === "graph") return graphOf(edge);
  const value = edge[column];
  if (value == null) return "";
  if (column.endsWith("_value") && value < 1e-300) return "<1e-300";
  const text = value && Math.abs(value) < 1e-4 ? value.toExponential(1) : String(value);
  return text.replace(/^-/, "−");
}

function fillTable(limit = PAGE) {
  const [found, columns] = [tableEdges(), tableColumns()];
  for (const heading of headings) {
    const { column } = heading.dataset;
    heading.hidden = !columns.includes(column);
    heading.classList.toggle("sorted", column === state.order.column);
    if (column === "reference" && !heading.hidden)
      for (const label of heading.children) label.textContent = headingOf(column);
  }
  const row = (edge) =>
    make(
      "tr",
      {},
      columns.map((column) => make("td", {}, [cell(edge, column)])),
    );
  element("edge-rows").replaceChildren(...found.slice(0, limit).map(row));
  makeOneStop(element("edge-rows"));
  const whose = networks.length > 1 ? `${state.network.title}: ` : "";
  const part = found.length > limit ? ` The first ${count(limit)} rows are shown.` : "";
  element("matches").textContent =
    `${whose}${tally(found, edgesOf(state.network))}.${filterNote()}${part}`;
  element("more").hidden = found.length <= limit;
}

// The focus goes to the first new row, since the button may be gone.
function showMore() {
  const body = element("edge-rows");
  const before = body.rows.length;
  fillTable(Math.min(4 * before, before + MOST_PRINTED));
  focusWithin(body, body.rows[before].querySelector("button"));
}
