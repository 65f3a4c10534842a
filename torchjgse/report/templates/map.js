// The picture: communities from afar, and nodes from near.

const MOST_LINKS = 800; // More than this is a blur, and slow.
const MOST_LEAVING = 60; // Links to nodes out of view say little, and cover those that say more.
const MOST_BUNDLES = 80;
const MOST_NAMES = 250;
const MOST_WITH_WEIGHTS = 24;
const MOST_ON_CIRCLE = 16;
const DISC_SHARE = 0.68; // Of its true radius, which leaves room for the bundles between discs.
let ends = new Map(); // The nodes or discs in view, for the pointer to find.

const largestRadius = () => Math.min(0.42 * camera.scale, 6 + 0.12 * camera.scale, 20);

function nodeEnd(node) {
  const share = shown.degrees[node] / (shown.degrees[shown.ranked[0]] || 1);
  return { spot: placeOf(node), radius: largestRadius() * Math.sqrt(0.25 + 0.75 * share) };
}

function discEnd(number) {
  const disc = discs[number];
  return { spot: toScreen(disc.x, disc.y), radius: DISC_SHARE * disc.radius * camera.scale };
}

function circle({ spot: [cx, cy], radius: r }, attributes) {
  return shape("circle", { cx, cy, r, stroke: "white", ...attributes });
}

// Draws links, given the strongest first, and returns where their weights could be written.
function drawLinks(layer, links, endOf, boldest) {
  const crowd = Math.sqrt(links.length);
  const crowded = links.length > 150;
  // Where nodes lie close together, bold lines and large heads would hide them.
  const room = showsDiscs() ? 1 : Math.min(camera.scale / 45, 1);
  const widest = Math.max(1.8, Math.min(32 / crowd, 5)) * room;
  const longestHead = showsDiscs() ? Infinity : Math.max(4, 1.1 * largestRadius());
  const faintest = Math.max(state.graph === "transition" ? 0.5 : 0.3, Math.min(7 / crowd, 0.85));
  const drawn = links.map((link) => {
    const share = Math.min(Math.abs(link.weight) / boldest, 1);
    const width = link.weight ? 0.7 + share * widest : 1.3;
    const pen = {
      width,
      opacity: link.weight ? faintest + (1 - faintest) * share ** 2 : 0.9,
      head: Math.min((crowded ? 4 : 8) + 2.2 * width, longestHead),
    };
    return { link, ...linkMark(link, endOf(link.source), endOf(link.target), pen) };
  });
  for (const { mark } of [...drawn].reverse()) layer.append(mark);
  return drawn;
}

// Above and below the node, first on the side where the name covers fewer heads of arrows.
function nameSpots(node, focus, width, height) {
  let { spot, radius } = nodeEnd(node);
  let outward = heading(toScreen(home.x, home.y), spot);
  if (names.length <= MOST_ON_CIRCLE) {
    spot = moved(spot, [outward[0], 0], width / 2);
  } else {
    const isNeighbour = focus !== null && node !== focus;
    const others = isNeighbour ? [focus] : shown.at[node].map((link) => otherEnd(link, node));
    outward = [0, others.reduce((sum, other) => sum + heading(placeOf(other), spot)[1], 0)];
  }
  const sides = outward[1] > 0 ? [1, -1] : [-1, 1];
  return sides.map((side) => moved(spot, [0, side], radius + height / 2 + 4));
}

function drawNodes(layer, members, links, focus = null) {
  const drawn = drawLinks(layer, links, nodeEnd, shown.boldest);
  const isAside = (node) =>
    focus === null && state.opened !== null && nodes.disc[node] !== state.opened;
  for (const node of members) {
    const mark = circle(nodeEnd(node), { fill: discs[nodes.disc[node]].color, "data-node": node });
    if (isAside(node)) mark.setAttribute("opacity", 0.25);
    if (node === focus) mark.setAttribute("style", `stroke: ${COLORS.text}; stroke-width: 5`);
    layer.append(mark);
  }
  const write = writer(layer);
  const named = members.filter((node) => !isAside(node));
  const fontSize = camera.scale > 60 ? 14 : camera.scale > 22 || focus !== null ? 12 : 11;
  const room =
    focus !== null || camera.scale > 26 || named.length < 130 ? MOST_NAMES : MOST_NAMES / 5;
  for (const node of named.slice(0, room)) {
    const text = shorten(names[node], node === focus ? 60 : camera.scale > 60 ? 30 : 16);
    const spots = nameSpots(node, focus, widthOf(text, fontSize), fontSize);
    write(text, spots, fontSize, { class: "node-name", "font-weight": node === focus ? 700 : 400 });
  }
  if (links.length > MOST_WITH_WEIGHTS || camera.scale < 40) return;
  for (const own of drawn.filter(({ link }) => link.weight)) {
    const text = (state.graph === "joint" ? size : signed)(own.link.weight);
    write(text, clearSpots(own, drawn), 12, {
      class: "weight",
      fill: own.color,
      "stroke-width": 7,
    });
  }
}

function drawDiscs(layer, members, bundles) {
  const lines = shape("g", { opacity: bundles.length > 50 ? 0.75 : 1 });
  drawLinks(lines, bundles, discEnd, Math.abs(shown.bundles[0]?.weight ?? 1));
  layer.append(lines);
  for (const number of members) {
    const { color } = discs[number];
    layer.append(circle(discEnd(number), { fill: "white" }));
    layer.append(
      circle(discEnd(number), {
        fill: color,
        "fill-opacity": 0.3,
        stroke: color,
        "data-disc": number,
      }),
    );
  }
  const write = writer(layer);
  for (const number of members.slice(0, MOST_NAMES)) {
    const [{ spot, radius }, disc] = [discEnd(number), discs[number]];
    const hubs = disc.members
      .slice(0, Math.min(Math.floor(radius / 14), 4))
      .map((node) => shorten(names[node], 14));
    const fits = radius > 27 && hubs.every((name) => widthOf(name, 13) < 2.1 * radius);
    const texts = fits
      ? [...hubs, counted(disc.members.length, "node")]
      : radius > 8
        ? [disc.mark]
        : [];
    texts.forEach((text, line) => {
      const isHub = line < texts.length - 1;
      const style = { stroke: "none", "font-weight": isHub ? 600 : 400 };
      write(text, [moved(spot, [0, 14], line - (texts.length - 1) / 2)], isHub ? 12 : 11, style);
    });
  }
}

// Each returns what it left out, as the end of the sentence under the map.
function drawFromAfar(layer) {
  ends = new Map(
    largestDiscs
      .map((number) => [number, discEnd(number)])
      .filter(([, end]) => inView(end.spot, end.radius)),
  );
  const near = shown.bundles.filter(({ source, target }) => ends.has(source) && ends.has(target));
  const bundles = near.slice(0, Math.min(MOST_BUNDLES, 10 + 2 * ends.size));
  drawDiscs(layer, [...ends.keys()], bundles);
  const part = ` Drawn: the strongest ${count(bundles.length)} of ${count(shown.bundles.length)} such lines.`;
  return ` One line stands for all the edges between two communities.${bundles.length < shown.bundles.length ? part : ""}`;
}

function drawFromNear(layer) {
  ends = new Map(
    shown.ranked.filter((node) => inView(placeOf(node), 5)).map((node) => [node, nodeEnd(node)]),
  );
  const isHere = (node) =>
    ends.has(node) && (state.opened === null || nodes.disc[node] === state.opened);
  const all = [...shown.links, ...shown.lost];
  const inside = all.filter(({ source, target }) => isHere(source) && isHere(target));
  const touching = all.filter(({ source, target }) => isHere(source) || isHere(target));
  const links = touching.length - inside.length <= MOST_LEAVING ? touching : inside;
  const [kept, lost] = [true, false].map((has) => links.filter((link) => !!link.weight === has));
  drawNodes(layer, [...ends.keys()], [...kept.slice(0, MOST_LINKS), ...lost.slice(0, MOST_LINKS)]);
  const fewer = lost.length > MOST_LINKS ? ` Only ${count(MOST_LINKS)} lost lines are drawn.` : "";
  if (links.length === all.length && kept.length <= MOST_LINKS) return fewer;
  const which = kept.length > MOST_LINKS ? `the strongest ${count(MOST_LINKS)} of the` : "the";
  const loops = kept.some(isOwn) ? " and loops" : "";
  const where = state.opened === null ? "in view" : "of this community in view";
  const place = `${links === inside ? "between" : "at"} nodes ${where}`;
  return ` Drawn: ${which} ${counted(kept.length, "line")}${loops} ${place}.${fewer}`;
}

function draw() {
  clearTimeout(settling);
  [settling, drawnFrom, state.pointed] = [null, { ...camera }, null];
  if (showsDiscs()) [state.opened, state.pinned] = [null, null];
  const layer = shape("g", { id: "base" });
  shown.leftOut = showsDiscs() ? drawFromAfar(layer) : drawFromNear(layer);
  element("base").replaceWith(layer);
  element("scene").removeAttribute("transform");
  fillLegend();
  drawFocus();
}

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
    const lost = shown.lost.filter(({ source, target }) => source === node || target === node);
    const links = [...shown.at[node], ...lost].slice(0, MOST_AT_NODE);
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
