// What is pointed at or pinned, which is drawn again on top of the dimmed map.

const MOST_AT_NODE = 150;
const focusedNode = () => state.pointed?.node ?? state.pinned;

function drawFocus() {
  const [layer, node, disc] = [
    shape("g", { id: "focus" }),
    focusedNode(),
    state.pointed?.disc ?? null,
  ];
  if (node !== null) {
    const links = shown.at[node].slice(0, MOST_AT_NODE);
    const members = new Set([node, ...links.map((link) => otherEnd(link, node))]);
    drawNodes(
      layer,
      [...members].filter((member) => ends.has(member)),
      links,
      node,
    );
  } else if (disc !== null) {
    const bundles = shown.bundles.filter(
      ({ source, target }) => source === disc || target === disc,
    );
    drawDiscs(
      layer,
      [...new Set([disc, ...bundles.map((found) => otherEnd(found, disc))])],
      bundles,
    );
  }
  element("focus").replaceWith(layer);
  element("base").setAttribute("opacity", node === null && disc === null ? 1 : 0.16);
  map.classList.toggle("pointing", state.pointed !== null);
  fillPanel();
}

function thingAt(spot) {
  let [nearest, gap] = [null, 7]; // A near miss counts, as nodes can be tiny.
  for (const [number, end] of ends) {
    const its = Math.hypot(end.spot[0] - spot[0], end.spot[1] - spot[1]) - end.radius;
    if (its < gap) [nearest, gap] = [number, its];
  }
  return nearest === null ? null : showsDiscs() ? { disc: nearest } : { node: nearest };
}
