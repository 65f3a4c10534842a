// What each control does. This file comes last, and starts the page.

const on = (id, type, action) => element(id)?.addEventListener(type, action);
const MOST_UNGROUPED = 2000; // Nodes that can be drawn at once.
const NO_FILTER = { leastStrength: 0, mostQ: null };
const firstWindow = Number(element("window")?.dataset.first);

// Where the strength slider ends.
function strongest() {
  const links = allLinks(state.network, state.graph).filter((link) => link.weight);
  return Math.abs((links.find((link) => !isOwn(link)) ?? links[0])?.weight ?? 1);
}

// The controls are set from the state and from nothing else, so they show what is drawn.
function setControls() {
  const number = networks.indexOf(state.network);
  element("explorer").dataset.graph = state.graph;
  element(`graph-${state.graph}`).checked = true;
  element("least").textContent = state.leastStrength ? size(state.leastStrength) : "0";
  element("network").value = number;
  element("kind").value = state.kind;
  if (element("search").value !== state.search) element("search").value = state.search;
  if (element("q")) Object.assign(element("q"), { disabled: !isTested(), value: mostQ() ?? "" });
  if (element("window")) {
    element("window").value = Math.max(number - firstWindow + 1, 0);
    element("window").setAttribute("aria-valuetext", state.network.title);
    element("which").textContent = number < firstWindow ? "none" : element("window").value;
  }
  element("strength").value = 100 * Math.sqrt(state.leastStrength / strongest());
}

// Squared, as most edges are weak. It is rounded down to what the page shows.
function strengthAt(position) {
  const exact = strongest() * (position / 100) ** 2;
  const step = 10 ** Math.min(-2, Math.floor(Math.log10(exact)));
  return exact && Number(size(Math.floor(exact / step) * step));
}

// All subjects and windows share the scale of the widths, to be compared.
const boldest = {};
function boldestOf(graph) {
  const links = networks.flatMap((network) => allLinks(network, graph));
  // Loops, and a few giants among many links, would make the rest pale.
  const between = links.filter((link) => link.weight && !isOwn(link)).sort(byStrength);
  return Math.abs(between[Math.floor(between.length / 200)]?.weight ?? 1);
}

function change(choices) {
  // Each graph measures strength in its own way.
  if ((choices.graph ?? state.graph) !== state.graph) state.leastStrength = 0;
  Object.assign(state, choices);
  shown.boldest = boldest[state.graph] ??= boldestOf(state.graph);
  applyFilter();
  setControls();
  draw();
  fillTable();
}

function goToNode(node) {
  const neighbours = shown.at[node].map((link) => otherEnd(link, node));
  Object.assign(state, { pinned: node, opened: null });
  if (large) {
    const isNear = frame([node, ...neighbours]).scale >= (state.grouped ? openScale() : 0);
    lookAt(isNear ? [node, ...neighbours] : discs[nodes.disc[node]].members);
    camera.scale = Math.min(camera.scale, Math.max(45, openScale()));
  }
  if (!inView(placeOf(node), -20)) Object.assign(camera, { x: nodes.x[node], y: nodes.y[node] });
  draw();
}

function goToDisc(number) {
  Object.assign(state, { pinned: null, opened: number });
  element("find").value = "";
  if (large) lookAt(discs[number].members);
  draw();
}

function goHome(choices = {}) {
  Object.assign(camera, home);
  element("find").value = "";
  change({ pinned: null, opened: null, ...choices });
}

const showAll = () => goHome({ ...NO_FILTER, search: "", kind: "" });

// The reader's choices outlast a visit to another page, if the browser lets us keep them.
function remember() {
  const { graph, leastStrength, mostQ, search, kind, order } = state;
  const number = networks.indexOf(state.network);
  const choices = { number, graph, leastStrength, mostQ, search, kind, order };
  try {
    sessionStorage.setItem(location.pathname, JSON.stringify(choices));
  } catch {}
}

function remembered() {
  if (performance.getEntriesByType("navigation")[0]?.type !== "back_forward") return {};
  try {
    const { number, ...choices } = JSON.parse(sessionStorage.getItem(location.pathname));
    return { ...choices, network: networks[number] ?? networks[0] };
  } catch {
    return {};
  }
}

listenToGestures({
  onPoint(spot) {
    const thing = spot && settling === null ? thingAt(spot) : null;
    if (thing?.node === state.pointed?.node && thing?.disc === state.pointed?.disc) return;
    state.pointed = thing;
    drawFocus();
  },
  onClick(spot) {
    if (settling !== null) draw();
    const thing = thingAt(spot);
    if (thing?.disc !== undefined) return goToDisc(thing.disc);
    if (!thing && state.pinned === null) state.opened = null;
    state.pinned = thing?.node ?? null;
    element("find").value = "";
    draw();
  },
});

// A name anywhere on the page leads to its place on the map.
document.addEventListener("click", ({ target }) => {
  const { node, disc, graph, network } = target.closest("button")?.dataset ?? {};
  if (!(node ?? disc ?? network)) return;
  const isFromAfar = !element("explorer").contains(target);
  if (element("edge-rows").contains(target)) change({ graph });
  else if (isFromAfar) {
    // The text around the name is about one network, and knows of no filter.
    change({ ...NO_FILTER, network: networks[network ?? 0], graph: graph ?? state.graph });
  }
  if (node) goToNode(Number(node));
  if (disc) goToDisc(Number(disc));
  if (isFromAfar) element("graphs").scrollIntoView();
  map.focus({ preventScroll: true });
});

on("graph", "change", ({ target }) => change({ graph: target.value }));
on("network", "change", ({ target }) => change({ network: networks[target.value] }));
on("window", "input", ({ target: { valueAsNumber: place } }) =>
  change({ network: networks[place && firstWindow + place - 1] }),
);
on("strength", "input", ({ target }) => {
  const position = target.value; // It stays there, though the strength is rounded.
  change({ leastStrength: strengthAt(position) });
  target.value = position;
});
on("q", "change", ({ target }) => change({ mostQ: Number(target.value) || null }));
on("search", "input", ({ target }) => {
  state.search = target.value;
  fillTable();
});
on("kind", "change", ({ target }) => change({ kind: target.value }));
for (const heading of headings) {
  heading.querySelector("button")?.addEventListener("click", () => {
    const [{ column }, { order }] = [heading.dataset, state];
    change({ order: { column, sign: column === order.column ? -order.sign : 1 } });
  });
}
on("find", "input", () => {
  const found = nodesFound();
  if (found?.length === 1) return goToNode(found[0]);
  state.pinned = null;
  drawFocus();
});
on(
  "find",
  "keydown",
  ({ key }) => key === "Enter" && nodesFound()?.length && goToNode(nodesFound()[0]),
);
on("grouped", "change", ({ target }) => goHome({ grouped: target.checked }));
for (const [id, factor] of [
  ["zoom-in", 1.6],
  ["zoom-out", 1 / 1.6],
]) {
  on(id, "click", () => {
    zoom(factor);
    draw();
  });
}
on("home", "click", showAll);
on("reset", "click", showAll);
on("more", "click", showMore);
on("save", "click", saveFigure);
on("download", "click", saveTable);
addEventListener("keydown", ({ key }) => key === "Escape" && showAll());
addEventListener("beforeprint", () => fillTable(MOST_PRINTED));
addEventListener("afterprint", () => fillTable());
addEventListener("pagehide", remember);
addEventListener("resize", () => {
  measure();
  draw();
});

element("explorer").hidden = false;
element("grouping").hidden = !large || names.length > MOST_UNGROUPED;
measure();
// A small network opens on a graph that has directions, if it has one.
const hasArrows = edgesOf(networks[0]).some((edge) => edge.lag > 0 && !isOwn(edge));
state.graph = large ? "joint" : hasArrows ? "transition" : "dependence";
Object.assign(state, remembered());
change({});
