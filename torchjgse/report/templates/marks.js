// Lines, arrows and names in pixels. They carry their own style, so a saved picture stands alone.

const COLORS = {
  positive: "#2166ac",
  negative: "#c8321e",
  joint: "#4d4d4d",
  lost: "#6e7781",
  changed: "#ffd84d",
  text: "#1f2328",
};
const shape = (tag, attributes, children) => make(tag, attributes, children, map.namespaceURI);
const spell = (...points) => points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join(" ");
const moved = ([x, y], [u, v], length) => [x + u * length, y + v * length];
const rightOf = ([u, v]) => [-v, u];

function heading([x, y], [u, v]) {
  const length = Math.hypot(u - x, v - y) || 1;
  return [(u - x) / length, (v - y) / length];
}

// An end is { spot, radius }. Arrows bend, so that two nodes that drive each other show both.
function course(from, to, headLength, straight) {
  const length = Math.hypot(to.spot[0] - from.spot[0], to.spot[1] - from.spot[1]);
  const along = heading(from.spot, to.spot);
  const bend = headLength && !straight ? Math.min(0.14 * length, 60) : 0;
  const control = moved(moved(from.spot, along, length / 2), rightOf(along), bend);
  const start = moved(from.spot, heading(from.spot, control), from.radius);
  const arriving = heading(control, to.spot);
  const tip = moved(to.spot, arriving, -to.radius - (headLength ? 2 : 0));
  const neck = moved(tip, arriving, -headLength);
  const at = (t) =>
    [0, 1].map((i) => (1 - t) ** 2 * start[i] + 2 * t * (1 - t) * control[i] + t ** 2 * neck[i]);
  return { path: `M${spell(start)}Q${spell(control, neck)}`, tip, neck, at };
}

function loop({ spot, radius }, headLength) {
  const reach = radius > 11 ? 0.5 * radius + 8 : 0.6 * radius + 1.5;
  const side = spot[0] < toScreen(home.x, home.y)[0] - 1 ? -1 : 1; // Away from most other links.
  const centre = moved(spot, [side, 0], radius + 0.65 * reach);
  const round = (angle) => moved(centre, [side * Math.cos(angle), Math.sin(angle)], reach);
  const [start, neck] = [round(-2.4), round(1.4)];
  const tip = moved(neck, heading(neck, round(2.4)), Math.min(headLength, reach));
  const path = `M${spell(start)}A${reach} ${reach} 0 1 ${side > 0 ? 1 : 0} ${spell(neck)}`;
  return { path, tip, neck, at: (_, beyond = 23) => moved(centre, [side, 0], reach + beyond) };
}

// A negative link is dashed and has a hollow head, so that its sign needs no colour. A lost one is
// dotted, and crossed out.
function linkMark(link, from, to, { width, opacity, head, straight }) {
  const signedKind = state.graph === "joint" ? "joint" : link.weight < 0 ? "negative" : "positive";
  const sign = link.weight === 0 ? "lost" : signedKind;
  const [color, isLoop] = [COLORS[sign], isOwn(link)];
  if (isLoop) width = Math.min(width, 0.6 + 0.16 * from.radius);
  const headLength = state.graph === "transition" ? head : 0;
  const { path, tip, neck, at } = isLoop
    ? loop(from, headLength)
    : course(from, to, headLength, straight);
  const line = shape("path", { d: path, fill: "none", "stroke-width": width.toFixed(2) });
  if (sign === "negative")
    line.setAttribute("stroke-dasharray", `${3 + 1.5 * width} ${2.5 + width}`);
  if (sign === "lost") line.setAttribute("stroke-dasharray", "1.5 3");
  const mark = shape(
    "g",
    { class: `link ${sign}`, stroke: color, "stroke-opacity": opacity.toFixed(2) },
    [line],
  );
  if (link.edges?.some((edge) => edge.changed)) {
    mark.prepend(
      shape("path", {
        class: "changed",
        d: path,
        fill: "none",
        stroke: COLORS.changed,
        "stroke-width": width + 8,
      }),
    );
  }
  if (sign === "lost") {
    const [x, y] = at(0.5, 0);
    const d = `M${spell([x - 4, y - 4], [x + 4, y + 4])}M${spell([x - 4, y + 4], [x + 4, y - 4])}`;
    mark.append(shape("path", { d, "stroke-width": 1.8 }));
  }
  if (headLength) {
    const across = rightOf([tip[0] - neck[0], tip[1] - neck[1]]);
    const d = `M${spell(tip, moved(neck, across, 0.38), moved(neck, across, -0.38))}Z`;
    const hollow = { fill: "white", "stroke-width": Math.min(1.5, headLength / 7).toFixed(2) };
    const look = sign === "negative" ? hollow : { fill: color, stroke: "none" };
    mark.append(shape("path", { class: "head", d, ...look, "stroke-opacity": 1 }));
  }
  return { mark, at, color };
}

// Spots for a link's weight, first those where no other link passes.
function clearSpots(own, drawn) {
  const steps = Array.from({ length: 41 }, (_, step) => step / 40);
  const others = drawn.filter((other) => other !== own).flatMap((other) => steps.map((t) => other.at(t)));
  const room = ([x, y]) => Math.min(24, ...others.map(([u, v]) => Math.hypot(x - u, y - v)));
  const spots = [0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8].map((t) => own.at(t));
  return spots.filter((spot) => inView(spot)).sort((first, second) => room(second) - room(first));
}

// Long names often differ only at the end.
function shorten(name, most) {
  const letters = [...name.replace(/\s+/g, " ")];
  const tail = Math.floor(most / 3);
  if (letters.length > most) letters.splice(most - tail - 1, letters.length - most + 1, "…");
  return letters.join("");
}

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "100px system-ui, sans-serif";
const widthOf = (text, fontSize) => (ruler.measureText(text).width * fontSize) / 100;

// Returns a function that writes a text at the first of some spots where it covers no earlier one.
function writer(layer) {
  const taken = [];
  return (text, spots, fontSize, attributes = {}) => {
    const half = widthOf(text, fontSize) / 2 + 2;
    const within = spots.map(([x, y]) => [Math.max(half, Math.min(x, camera.width - half)), y]);
    const spot = within.find(([x, y]) =>
      taken.every(
        ([u, v, its, height]) =>
          Math.abs(x - u) > half + its || Math.abs(y - v) > (fontSize + height) / 2,
      ),
    );
    if (!spot) return;
    taken.push([...spot, half, fontSize]);
    const style = {
      fill: COLORS.text,
      stroke: "white",
      "stroke-width": 3.5,
      "font-size": fontSize,
    };
    layer.append(
      shape("text", { x: spot[0], y: spot[1] + 0.35 * fontSize, ...style, ...attributes }, [text]),
    );
  };
}
