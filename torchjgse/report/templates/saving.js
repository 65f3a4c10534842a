// What leaves the page: the map as a figure that stands alone, and the table as CSV.

const PADDING = 14;
const GRAPH_TITLES = {
  transition: "Transition graph: who drives whom",
  dependence: "Dependence graph: who moves with whom",
  joint: "Joint graph: either kind of edge",
};
const GRAPH_NOTES = {
  transition:
    "An arrow is a lagged (Granger) edge and a loop an own lag. Weights are standardised " +
    "coefficients; of several lags the strongest is drawn.",
  dependence: "Weights are partial correlations, given the past and all other series.",
  joint: "A line joins two series that have a lagged edge or a partial correlation.",
};

function download(parts, extension, type, text) {
  const whose = networks.length > 1 ? [state.network.title] : [];
  const words = [...whose, ...parts].map((part) => shorten(part, 50)).join(" ");
  const name = words.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "");
  const href = URL.createObjectURL(new Blob([text], { type }));
  make("a", { href, download: `${name}.${extension}` }).click();
}

function wrapped(text, fontSize, width) {
  const lines = [];
  for (const word of text.split(" ")) {
    const longer = lines.length && `${lines.at(-1)} ${word}`;
    // Another renderer's font may be wider.
    if (longer && widthOf(longer, fontSize) < 0.86 * width) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines;
}

// Many renderers lack `paint-order`, and would paint each name's white outline over the name.
function portableScene() {
  const scene = element("scene").cloneNode(true);
  for (const text of scene.querySelectorAll("text:not([stroke='none'])")) {
    const outline = text.cloneNode(true);
    outline.setAttribute("fill", "white");
    outline.removeAttribute("class");
    text.before(outline);
    text.setAttribute("stroke", "none");
  }
  return scene;
}

function omissions() {
  const node = focusedNode();
  const named = element(node === null ? "base" : "focus").querySelectorAll(".node-name").length;
  const [kind, all] = showsDiscs() ? ["groups of nodes", discs.length] : ["nodes", names.length];
  return [
    ends.size < all && `${count(ends.size)} of ${count(all)} ${kind} are in view.`,
    !showsDiscs() && named < ends.size && `Named: ${counted(named, "node")}.`,
    node !== null && `The edges of ${shorten(names[node], 60)} stand out, and all else is faint.`,
    shown.at[node]?.length > MOST_AT_NODE && `Its strongest ${MOST_AT_NODE} lines are drawn.`,
  ].filter(Boolean);
}

function figure() {
  const { width, height } = camera;
  const parts = [];
  let y = PADDING;
  const write = (text, fontSize, attributes = {}) => {
    for (const line of wrapped(text, fontSize, width - 2 * PADDING)) {
      y += 1.4 * fontSize;
      parts.push(shape("text", { x: PADDING, y, "font-size": fontSize, ...attributes }, [line]));
    }
  };
  const whose = networks.length > 1 ? `. ${shorten(state.network.title, 60)}` : "";
  write(GRAPH_TITLES[state.graph], 17, { "font-weight": "bold" });
  write(shorten(document.title, 80) + whose, 13);
  const placed = { transform: `translate(0 ${y + 8})`, "text-anchor": "middle" };
  parts.push(
    shape("clipPath", { id: "frame" }, [shape("rect", { width, height })]),
    shape("g", placed, [shape("g", { "clip-path": "url(#frame)" }, [portableScene()])]),
  );
  y += height + 12;
  for (const { mark, text } of legendKeys()) {
    parts.push(shape("g", { transform: `translate(${PADDING} ${y + 6})` }, [mark]));
    write(text, 12, { x: PADDING + KEY_WIDTH + 8 });
  }
  y += 4;
  write(`${sizesNote()} ${GRAPH_NOTES[state.graph]}`, 12);
  write([drawnNote(), ...omissions()].join(" "), 12);
  const box = { width, height: Math.ceil(y + PADDING) };
  const style = { "font-family": "sans-serif", fill: COLORS.text, "stroke-linejoin": "round" };
  return shape("svg", { ...box, viewBox: `0 0 ${width} ${box.height}`, ...style }, [
    shape("title", {}, [GRAPH_TITLES[state.graph] + whose]),
    shape("rect", { ...box, fill: "white" }),
    ...parts,
  ]);
}

function saveFigure() {
  draw();
  const text = new XMLSerializer().serializeToString(figure());
  const about = state.pinned === null ? [] : [names[state.pinned]];
  download([state.graph, ...about], "svg", "image/svg+xml", text);
}

// As in the command's tables: an apostrophe goes before whatever a spreadsheet would run.
const NEEDS_GUARD = /^(?=[-=+@\t\r\n '])|(?<=[;\t\r\n])(?=[\s"]*[-=+@]|')/g;
const quoted = (text) => `"${text.replace(NEEDS_GUARD, "'").replaceAll('"', '""')}"`;

function saveTable() {
  const columns = tableColumns();
  const field = (edge, column) => {
    if (column === "source" || column === "target") return quoted(names[edge[column]]);
    return column === "graph" ? quoted(graphOf(edge)) : (edge[column] ?? "");
  };
  const rows = tableEdges().map((edge) => columns.map((column) => field(edge, column)));
  const lines = [columns.map(headingOf).map(quoted), ...rows].map((row) => `${row.join(",")}\n`);
  download(["edges"], "csv", "text/csv", lines.join(""));
}
