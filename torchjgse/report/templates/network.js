// The page's data, what the reader has chosen to see, and the links that follow from the two.

const element = (id) => document.getElementById(id);
const { nodes, discs, networks, large, lags } = JSON.parse(
  element("network-data").textContent,
);
const names = nodes.name;
const everyNode = names.map((_, node) => node);

const state = {
  network: networks[0],
  graph: "joint",
  leastStrength: 0,
  mostQ: null,
  search: "",
  kind: "", // The graph that the table keeps to, if any.
  order: { column: "weight", sign: 1 },
  grouped: large,
  pinned: null, // The node that was clicked or found.
  opened: null, // The disc that was clicked.
  pointed: null, // { node } or { disc } under the pointer.
};

// What passes the filter, the strongest first. A link is the line that stands for a pair's edges.
const shown = {
  edges: [],
  links: [],
  lost: [], // Links that only the network of comparison has.
  at: [], // Each node's links.
  bundles: [], // The links between discs.
  degrees: [],
  ranked: [],
  leftOut: "", // What the last drawing had no room for, in words.
};

const count = (number) => number.toLocaleString("en");
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const size = (value) =>
  Math.abs(value) < 0.01 ? Math.abs(value).toPrecision(1) : Math.abs(value).toFixed(2);
const signed = (value) => (value < 0 ? "−" : value > 0 ? "+" : "") + size(value);
const chance = (value) => (value < 0.001 ? "<0.001" : value.toPrecision(2));
const graphOf = (edge) => (edge.lag === 0 ? "dependence" : "transition");
const byStrength = (first, second) => Math.abs(second.weight) - Math.abs(first.weight);
const isOwn = ({ source, target }) => source === target;
const otherEnd = (link, node) => (link.source === node ? link.target : link.source);
const pairKey = (first, second) => first * names.length + second;

const simplify = (text) => text.toLowerCase().replace(/\s+/g, " ").trim();
const keys = names.map(simplify);

// Text only ever enters the page through here, as text nodes, so no name is read as markup.
function make(tag, attributes = {}, children = [], namespace = document.body.namespaceURI) {
  const made = document.createElementNS(namespace, tag);
  for (const name in attributes) made.setAttribute(name, attributes[name]);
  for (const child of children) made.append(child);
  return made;
}

// The file holds a network's edges column by column, which is smaller.
function edgesOf(network) {
  const columns = Object.entries(network.columns);
  network.edges ??= network.columns.source.map((_, row) => {
    const edge = {};
    for (const [name, values] of columns) edge[name] = values[row];
    return edge;
  });
  return network.edges;
}

const isTested = () => "q_value" in state.network.columns;
const mostQ = () => (isTested() ? state.mostQ : null);

const edgesIn = (network, graph) =>
  edgesOf(network).filter((edge) => (graph === "joint" ? !isOwn(edge) : graphOf(edge) === graph));

// The one way to count. An edge joins two different nodes at one lag; own lags are counted apart,
// and so are lost edges, which have weight 0.
function tally(some, all = some) {
  const kinds = [
    ["edge", (edge) => edge.weight !== 0 && !isOwn(edge)],
    ["own lag", (edge) => edge.weight !== 0 && isOwn(edge)],
    ["lost edge", (edge) => edge.weight === 0 && !isOwn(edge)],
    ["lost own lag", (edge) => edge.weight === 0 && isOwn(edge)],
  ];
  const parts = kinds.flatMap(([noun, isOfKind]) => {
    const [part, whole] = [some, all].map((edges) => edges.filter(isOfKind).length);
    if (!whole && noun !== "edge") return [];
    return [`${part < whole ? `${count(part)} of ` : ""}${counted(whole, noun)}`];
  });
  return new Intl.ListFormat("en-GB").format(parts);
}

// One link for each two nodes. Of several lags it has the weight of the strongest.
function linksOf(edges, graph) {
  const links = new Map();
  for (const edge of edges) {
    let { source, target, weight } = edge;
    if (graph === "joint") {
      [source, target] = [Math.min(source, target), Math.max(source, target)];
      weight &&= edge.joint;
    }
    const key = pairKey(source, target);
    if (!links.has(key)) links.set(key, { source, target, weight, edges: [] });
    links.get(key).edges.push(edge);
  }
  return [...links.values()].sort(byStrength);
}

const allLinks = (network, graph) =>
  ((network.links ??= {})[graph] ??= linksOf(edgesIn(network, graph), graph));

function passesFilter(edge) {
  const weight = (state.graph === "joint" && !isOwn(edge) && edge.joint) || edge.weight;
  const isSure = mostQ() === null || (edge.q_value ?? Infinity) <= mostQ();
  return isSure && Math.abs(weight || edge.reference) >= state.leastStrength;
}

// A bundle's weight is the summed strength of its links, with the sign of their sum.
function bundle(links) {
  const bundles = new Map();
  for (const link of links) {
    let [source, target] = [nodes.disc[link.source], nodes.disc[link.target]];
    if (source === target) continue;
    if (state.graph !== "transition" && source > target) [source, target] = [target, source];
    const key = pairKey(source, target);
    if (!bundles.has(key)) bundles.set(key, { source, target, sum: 0, strength: 0, count: 0 });
    const found = bundles.get(key);
    found.sum += link.weight;
    found.strength += Math.abs(link.weight);
    found.count += 1;
  }
  return [...bundles.values()]
    .map((found) => ({ ...found, weight: found.sum < 0 ? -found.strength : found.strength }))
    .sort(byStrength);
}

function applyFilter() {
  shown.edges = edgesIn(state.network, state.graph).filter(passesFilter);
  const links = linksOf(shown.edges, state.graph);
  shown.links = links.filter((link) => link.weight !== 0);
  shown.lost = links.filter((link) => link.weight === 0);
  shown.bundles = large ? bundle(shown.links) : [];
  shown.at = names.map(() => []);
  for (const link of shown.links) {
    shown.at[link.source].push(link);
    if (link.target !== link.source) shown.at[link.target].push(link);
  }
  shown.degrees = shown.at.map(
    (links, node) => new Set([node, ...links.map((link) => otherEnd(link, node))]).size - 1,
  );
  shown.ranked = [...everyNode].sort(
    (first, second) => shown.degrees[second] - shown.degrees[first],
  );
}

const largestDiscs = discs
  .map((_, number) => number)
  .sort((a, b) => discs[b].radius - discs[a].radius);
for (const disc of discs) disc.members = [];
for (const node of [...everyNode].sort((first, second) => nodes.rank[first] - nodes.rank[second])) {
  discs[nodes.disc[node]].members.push(node);
}
