// The list beside the map: a node's edges, a community's members, or what a search has found.

const MOST_LISTED = 100;
const nodeButton = (node, attributes = {}) =>
  make("button", { type: "button", "data-node": node, ...attributes }, [
    make("bdi", {}, [names[node]]),
  ]);
const note = (text) => make("p", { class: "note" }, [text]);

function discButton(number) {
  const { color, title } = discs[number];
  const swatch = make("span", { class: "swatch", style: `background: ${color}` });
  return make("button", { type: "button", "data-disc": number }, [swatch, title]);
}

// `cells` gives the left and the right side of an item's row.
function listing(title, items, cells) {
  if (!items.length) return [];
  const rows = items.slice(0, MOST_LISTED).map((item) =>
    make(
      "li",
      {},
      cells(item).map((side) => make("span", {}, side)),
    ),
  );
  const rest =
    items.length > MOST_LISTED ? [note(`and ${count(items.length - MOST_LISTED)} more`)] : [];
  return [make("h4", {}, [title]), make("ul", {}, rows), ...rest];
}

function measures(edge) {
  const remarks = [
    ...(edge.lag > 0 && lags > 1 ? [`lag ${edge.lag}`] : []),
    ...(edge.q_value == null ? [] : [`q ${chance(edge.q_value)}`]),
    ...(edge.changed || !edge.weight
      ? [`${state.network.comparison.name} ${signed(edge.reference)}`]
      : []),
  ];
  const weight = make("b", { class: edge.weight < 0 ? "negative" : "positive" }, [
    edge.weight ? signed(edge.weight) : "lost",
  ]);
  return [make("small", {}, [remarks.join(", ")]), weight];
}

function describeNode(node) {
  // Of both graphs, whichever is drawn: a reader who points at a node wants all that is known.
  const own = edgesOf(state.network).filter((edge) => edge.source === node || edge.target === node);
  const edges = own.filter(passesFilter);
  const roleOf = (edge) => {
    if (edge.lag === 0) return "Moves with";
    return edge.source === edge.target
      ? "Its own past"
      : edge.source === node
        ? "Drives"
        : "Is driven by";
  };
  const roles = ["Drives", "Is driven by", "Its own past"];
  roles.splice(state.graph === "dependence" ? 0 : 3, 0, "Moves with");
  const hidden = own.filter((edge) => !passesFilter(edge));
  return [
    make("h3", {}, [make("bdi", {}, [names[node]])]),
    make("p", { class: "note" }, [discButton(nodes.disc[node])]),
    ...(shown.at[node].length > MOST_AT_NODE
      ? [note(`Its strongest ${MOST_AT_NODE} lines are drawn.`)]
      : []),
    ...roles.flatMap((role) =>
      listing(
        role,
        edges.filter((edge) => roleOf(edge) === role),
        (edge) => [[nodeButton(otherEnd(edge, node))], measures(edge)],
      ),
    ),
    ...(own.length ? [] : [note("No edge was found for this node.")]),
    ...(hidden.length ? [note(`The filter hides ${tally(hidden)}.`)] : []),
  ];
}

const withDegree = (node) => [
  [nodeButton(node)],
  [make("small", {}, [counted(shown.degrees[node], "neighbour")])],
];

function describeDisc(number) {
  const { title, members } = discs[number];
  const isMember = (node) => nodes.disc[node] === number;
  const edges = shown.edges.filter((edge) => edge.weight && !isOwn(edge));
  const within = edges.filter(({ source, target }) => isMember(source) && isMember(target)).length;
  const leaving = edges.filter(({ source, target }) => isMember(source) !== isMember(target)).length;
  return [
    make("h3", {}, [title]),
    note(
      `${counted(members.length, "node")}, with ${counted(within, "edge")} among them and ${count(leaving)} to others.`,
    ),
    ...listing("Members", shown.ranked.filter(isMember), withDegree),
  ];
}

function describeAll() {
  if (showsDiscs()) {
    return [
      note("Click a community to open it."),
      ...listing("The largest, with their best connected node", largestDiscs, (number) => [
        [discButton(number)],
        [
          make("small", {}, [
            `${shorten(names[discs[number].members[0]], 14)} + ${count(discs[number].members.length - 1)}`,
          ]),
        ],
      ]),
    ];
  }
  const pair = ({ source, target, lag = state.graph === "transition" }) => [
    nodeButton(source),
    lag ? " → " : " – ",
    nodeButton(target),
  ];
  const lost = shown.edges.filter((edge) => edge.weight === 0);
  return [
    note("Point at a node to see its edges, and click to keep them."),
    ...listing("The strongest edges", shown.links.filter((link) => !isOwn(link)), (link) => [
      pair(link),
      state.graph === "joint" ? [make("b", {}, [size(link.weight)])] : measures(link.edges[0]),
    ]),
    ...listing("Lost edges", lost, (edge) => [pair(edge), measures(edge)]),
  ];
}

// A whole name comes first, then the names that begin with the query, each by its degree.
function nodesFound() {
  const query = simplify(element("find").value);
  const typed = element("find").value.trim();
  const fit = (node) =>
    (names[node] === typed) + (keys[node] === query) + keys[node].startsWith(query);
  return query
    ? shown.ranked.filter((node) => keys[node].includes(query)).sort((a, b) => fit(b) - fit(a))
    : null;
}

function fillPanel() {
  const [node, disc, found] = [focusedNode(), state.pointed?.disc ?? state.opened, nodesFound()];
  let content;
  if (node !== null) content = describeNode(node);
  else if (found?.length === 0 && !state.pointed) content = [note("No node has such a name.")];
  else if (found && !state.pointed)
    content = listing(`${counted(found.length, "node")} found`, found, withDegree);
  else content = disc === null ? describeAll() : describeDisc(disc);
  element("panel").replaceChildren(...content);
  element("panel").scrollTop = 0;
  makeOneStop(element("panel"));
}
