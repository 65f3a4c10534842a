// Which part of the layout is in view, and the gestures that move it.

const map = element("map");
const camera = { x: 0, y: 0, scale: 1, width: 1, height: 1 };
const MARGIN = 46; // Pixels around a framed picture, for the names.
const SMALLEST_OPEN_SCALE = 8; // Pixels a unit. Below it there are too many nodes in view to draw.
const SETTLING = 120; // Milliseconds. During a gesture the last drawing is only shifted and scaled.
let home = { ...camera };
let drawnFrom = { ...camera };
let settling = null;

const toScreen = (x, y) => [
  (x - camera.x) * camera.scale + camera.width / 2,
  (camera.y - y) * camera.scale + camera.height / 2,
];
const placeOf = (node) => toScreen(nodes.x[node], nodes.y[node]);
const inView = ([x, y], reach = 0) =>
  x > -reach && y > -reach && x < camera.width + reach && y < camera.height + reach;
const openScale = () => Math.max(SMALLEST_OPEN_SCALE, 1.3 * home.scale);
const showsDiscs = () => state.grouped && camera.scale < openScale();

const span = (members, values) =>
  members.reduce(
    ([low, high], node) => [Math.min(low, values[node]), Math.max(high, values[node])],
    [Infinity, -Infinity],
  );
const widened = ([low, high]) => [low - 1, high + 1];
const extent = { x: widened(span(everyNode, nodes.x)), y: widened(span(everyNode, nodes.y)) };

function frame(members) {
  const [[left, right], [bottom, top]] = [span(members, nodes.x), span(members, nodes.y)];
  const scale = Math.min(
    (camera.width - Math.min(3 * MARGIN, camera.width / 6)) / Math.max(right - left, 3),
    (camera.height - 2 * MARGIN) / Math.max(top - bottom, 3),
  );
  return { x: (left + right) / 2, y: (bottom + top) / 2, scale: Math.max(scale, 0.01) };
}

function measure() {
  const wasHome = camera.scale === home.scale;
  Object.assign(camera, { width: map.clientWidth, height: map.clientHeight });
  map.setAttribute("viewBox", `0 0 ${camera.width} ${camera.height}`);
  home = frame(everyNode);
  if (wasHome) Object.assign(camera, home);
}

function lookAt(members) {
  const view = frame(members);
  Object.assign(camera, view, { scale: Math.max(view.scale, state.grouped ? openScale() : 0) });
}

function zoom(factor, [x, y] = [camera.width / 2, camera.height / 2]) {
  const scale = Math.min(
    Math.max(camera.scale * factor, home.scale),
    Math.max(4 * home.scale, 150),
  );
  const shift = 1 / camera.scale - 1 / scale;
  camera.x += (x - camera.width / 2) * shift;
  camera.y -= (y - camera.height / 2) * shift;
  camera.scale = scale;
  if (scale === home.scale && factor < 1) Object.assign(camera, home);
}

// The middle of the view stays over the network, which can so never be lost.
function pan(right, down) {
  const within = (value, [low, high]) => Math.max(low, Math.min(value, high));
  camera.x = within(camera.x - right / camera.scale, extent.x);
  camera.y = within(camera.y + down / camera.scale, extent.y);
}

function glide() {
  const ratio = camera.scale / drawnFrom.scale;
  const [x, y] = toScreen(drawnFrom.x, drawnFrom.y);
  const shift = `${x - (ratio * camera.width) / 2} ${y - (ratio * camera.height) / 2}`;
  element("scene").setAttribute("transform", `translate(${shift}) scale(${ratio})`);
  settling ??= setTimeout(draw, SETTLING);
}

function spotOf(event) {
  const box = map.getBoundingClientRect();
  return [event.clientX - box.left, event.clientY - box.top];
}

function listenToGestures({ onPoint, onClick }) {
  const pressed = new Map();
  let travelled = 0;
  let scrolledAt = -Infinity;
  addEventListener("scroll", (event) => (scrolledAt = event.timeStamp));
  map.addEventListener(
    "wheel",
    (event) => {
      // The page scrolls on past the map, unless the reader stops there or has zoomed in.
      const isPassing =
        event.timeStamp - scrolledAt < 250 || (event.deltaY > 0 && camera.scale <= home.scale);
      if (isPassing && !event.ctrlKey) return;
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
      zoom(Math.exp(-Math.max(-250, Math.min(pixels, 250)) / 400), spotOf(event));
      glide();
    },
    { passive: false },
  );
  map.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    if (!pressed.size) travelled = 0;
    pressed.set(event.pointerId, spotOf(event));
    if (event.isTrusted) map.setPointerCapture(event.pointerId);
  });
  map.addEventListener("pointermove", (event) => {
    const [spot, last] = [spotOf(event), pressed.get(event.pointerId)];
    if (!last) return onPoint(spot);
    const other = [...pressed.values()].find((finger) => finger !== last);
    const apart = ([x, y], [u, v]) => Math.hypot(x - u, y - v);
    travelled += apart(spot, last);
    pressed.set(event.pointerId, spot);
    if (!other && event.pointerType === "touch") return; // One finger scrolls the page.
    if (other) zoom(apart(spot, other) / (apart(last, other) || 1), other);
    pan((spot[0] - last[0]) / pressed.size, (spot[1] - last[1]) / pressed.size);
    glide();
  });
  map.addEventListener(
    "touchmove",
    (event) => event.touches.length > 1 && event.cancelable && event.preventDefault(),
    { passive: false },
  );
  for (const type of ["pointerup", "pointercancel"]) {
    map.addEventListener(type, (event) => pressed.delete(event.pointerId));
  }
  map.addEventListener("pointerleave", () => onPoint(null));
  map.addEventListener("click", (event) => travelled < 5 && onClick(spotOf(event)));
  map.addEventListener("keydown", (event) => {
    const step = {
      ArrowLeft: [80, 0],
      ArrowRight: [-80, 0],
      ArrowUp: [0, 80],
      ArrowDown: [0, -80],
    }[event.key];
    const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
    if (event.ctrlKey || event.metaKey || !(step || factor)) return;
    event.preventDefault();
    if (step) pan(...step);
    else zoom(factor);
    draw();
  });
}
