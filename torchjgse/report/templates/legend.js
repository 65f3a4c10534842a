// What the marks mean, and what is drawn and left out. The page and a saved figure both say it.

const KEY_WIDTH = 40;

// Each key is a short link, drawn as on the map, and its meaning.
function legendKeys() {
  const mostly = showsDiscs() ? "mostly " : "";
  const keys = {
    transition: [
      [{ weight: 1 }, `${mostly}predicts higher`],
      [{ weight: -1 }, `${mostly}predicts lower`],
    ],
    dependence: [
      [{ weight: 1 }, `${mostly}together`],
      [{ weight: -1 }, `${mostly}opposite`],
    ],
    joint: [[{ weight: 1 }, "linked, with no direction or sign"]],
  }[state.graph];
  const { comparison } = state.network;
  if (comparison && !showsDiscs()) {
    keys.push([{ weight: 1, edges: [{ changed: 1 }] }, comparison.changed]);
    keys.push([{ weight: 0 }, comparison.lost]);
  }
  const [from, to] = [2, KEY_WIDTH - 2].map((x) => ({ spot: [x, 7], radius: 0 }));
  const pen = { width: 2, opacity: 1, head: 10, straight: true };
  return keys.map(([link, text]) => ({
    mark: linkMark({ source: 0, target: 1, ...link }, from, to, pen).mark,
    text,
  }));
}

const sizesNote = () =>
  showsDiscs()
    ? "Width: summed strength. Area: members."
    : "Width: strength. Size: neighbours. Colour: community.";

function filterNote() {
  const limits = [
    ...(state.leastStrength ? [`strength at least ${size(state.leastStrength)}`] : []),
    ...(mostQ() ? [`q-value at most ${mostQ()}`] : []),
  ];
  return limits.length ? ` Filter: ${limits.join(", ")}.` : "";
}

function drawnNote() {
  const lines = shown.links.filter((link) => !isOwn(link)).length;
  const isMerged = shown.edges.filter((edge) => edge.weight && !isOwn(edge)).length > lines;
  const merged = isMerged ? ` The edges of a pair share one line, which makes ${count(lines)}.` : "";
  const edges = tally(shown.edges, edgesIn(state.network, state.graph));
  return `${edges}.${filterNote()}${merged}${shown.leftOut}${state.network.remark}`;
}

function fillLegend() {
  const key = ({ mark, text }) =>
    make("span", {}, [
      shape("svg", { width: KEY_WIDTH, height: 14, "aria-hidden": true }, [mark]),
      ` ${text}`,
    ]);
  element("legend").replaceChildren(
    ...legendKeys().map(key),
    make("span", { class: "note" }, [sizesNote()]),
  );
  element("drawn").textContent = drawnNote();
}
