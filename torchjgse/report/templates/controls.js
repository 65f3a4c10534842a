// What each control does. This file comes last, and starts the page.

const on = (id, type, action) => element(id)?.addEventListener(type, action);
const MOST_UNGROUPED = 2000; // Nodes that can be drawn at once.

function refresh() {
  applyFilter();
  element("explorer").dataset.graph = state.graph;
  element("least").textContent = state.leastStrength ? size(state.leastStrength) : "0";
  if (element("q")) element("q").disabled = !isTested();
  draw();
}

// All subjects and windows share the scale of the widths and of the slider, to be compared.
function chooseGraph(graph) {
  const links = networks.flatMap((network) => allLinks(network, graph)).sort(byStrength);
  // Loops, and a few giants among many links, would make the rest pale.
  const between = links.filter(({ source, target }) => source !== target);
  shown.boldest = Math.abs(between[Math.floor(between.length / 200)]?.weight ?? 1);
  shown.strongest = Math.abs(links[0]?.weight ?? 1);
  Object.assign(state, { graph, leastStrength: 0 });
  element("strength").value = 0;
  element(`graph-${graph}`).checked = true;
  refresh();
}

function chooseNetwork(number) {
  state.network = networks[number];
  element("network").value = number;
  const slider = element("window");
  if (slider && number >= Number(slider.min)) slider.value = number;
  element("changed").hidden = !("shared" in state.network.columns);
  refresh();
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

function goHome() {
  Object.assign(state, { pinned: null, opened: null });
  Object.assign(camera, home);
  element("find").value = "";
  draw();
}

function savePicture() {
  const picture = map.cloneNode(true);
  picture.prepend(shape("rect", { width: "100%", height: "100%", fill: "white" }));
  const file = new Blob([new XMLSerializer().serializeToString(picture)], {
    type: "image/svg+xml",
  });
  make("a", { href: URL.createObjectURL(file), download: `${state.graph}.svg` }).click();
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
  if (graph || network) chooseNetwork(Number(network ?? 0));
  if (graph) chooseGraph(graph);
  if (node) goToNode(Number(node));
  if (disc) goToDisc(Number(disc));
  if (isFromAfar) element("graphs").scrollIntoView();
  map.focus({ preventScroll: true });
});

on("graph", "change", ({ target }) => chooseGraph(target.value));
on("network", "change", ({ target }) => chooseNetwork(Number(target.value)));
on("window", "input", ({ target }) => chooseNetwork(Number(target.value)));
on("strength", "input", ({ target }) => {
  // Squared, as most edges are weak. It is rounded to what the page shows.
  state.leastStrength = Number(size(shown.strongest * (target.value / 100) ** 2));
  refresh();
});
on("q", "change", ({ target }) => {
  state.mostQ = target.value ? Number(target.value) : null;
  refresh();
});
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
on("grouped", "change", ({ target }) => {
  state.grouped = target.checked;
  goHome();
});
for (const [id, factor] of [
  ["zoom-in", 1.6],
  ["zoom-out", 1 / 1.6],
]) {
  on(id, "click", () => {
    zoom(factor);
    draw();
  });
}
on("home", "click", goHome);
on("save", "click", savePicture);
on("map", "keydown", ({ key }) => key === "Escape" && goHome());
addEventListener("resize", () => {
  measure();
  draw();
});

element("explorer").hidden = false;
element("grouping").hidden = !large || names.length > MOST_UNGROUPED;
measure();
// A small network opens on a graph that has directions, if it has one.
const hasArrows = edgesOf(networks[0]).some((edge) => edge.lag > 0 && edge.source !== edge.target);
chooseGraph(large ? "joint" : hasArrows ? "transition" : "dependence");
fillTable();
