// Pointing at, dragging and pinching a map. All maps share one zoom, which the state holds.

import { all, element } from "./dom.js";
import { chartIn } from "./drawing.js";
import { BOUNDS, contains, ringsOf } from "./outlines.js";
import { state, update } from "./state.js";
import { phrase } from "./wording.js";

const MOST_MAGNIFIED = 200;
const LEAST_DRAG = 6; // pixels; anything less is a tap

function zoom() {
  const [x, y, times] = state.zoom.split("_").map(Number);
  if (Number.isFinite(x + y + times) && times >= 1) return { centre: [x, y], times };
  return { centre: BOUNDS.map(([low, high]) => (low + high) / 2), times: 1 };
}

const clipped = (value, [low, high]) => Math.min(Math.max(value, low), high);
const withinMap = ({ centre, times }) => ({
  centre: centre.map((value, axis) => clipped(value, BOUNDS[axis])),
  times: clipped(times, [1, MOST_MAGNIFIED]),
});
const setZoom = ({ centre, times }) => update({ zoom: [...centre, times].map((n) => Number(n.toFixed(6))).join("_") });

/** The ranges of the x and y axes. */
export const zoomedRanges = ({ centre, times } = zoom()) =>
  BOUNDS.map(([low, high], axis) => [-1, 1].map((side) => centre[axis] + (side * 0.51 * (high - low)) / times));

const magnify = (factor) => () =>
  zoom().times * factor > 1 ? setZoom(withinMap({ ...zoom(), times: zoom().times * factor })) : update({ zoom: "" });

export const ZOOM_BUTTONS = [
  { name: "in", title: phrase("Zoom in"), icon: Plotly.Icons.zoom_plus, click: magnify(2) },
  { name: "out", title: phrase("Zoom out"), icon: Plotly.Icons.zoom_minus, click: magnify(0.5) },
  { name: "reset", title: phrase("Reset axes"), icon: Plotly.Icons.home, click: magnify(0) },
];

const frameOf = (box) => box.querySelector(".nsewdrag")?.getBoundingClientRect();

/** The place under the pointer, or -1. */
function placeAt(box, { clientX, clientY }) {
  const frame = frameOf(box);
  if (!frame) return -1;
  const shares = [(clientX - frame.left) / frame.width, (frame.bottom - clientY) / frame.height];
  if (shares.some((share) => share < 0 || share > 1)) return -1;
  const along = ({ range: [low, high] }, share) => low + share * (high - low);
  const [x, y] = [along(box.layout.xaxis, shares[0]), along(box.layout.yaxis, shares[1])];
  return ringsOf(chartIn(box).view.level).findIndex((rings) => contains(rings, x, y));
}

function describe(box, event, tooltip) {
  const place = placeAt(box, event);
  tooltip.hidden = place < 0;
  if (place < 0) return;
  tooltip.innerHTML = chartIn(box).view.tooltip(place);
  tooltip.style.left = `${Math.min(event.clientX + 14, innerWidth - tooltip.offsetWidth - 20)}px`;
  tooltip.style.top = `${event.clientY + 14}px`;
}

/** The middle of the pointers that are down, and how far apart the first two are. */
function grip(pointers) {
  const [a, b = a] = pointers.values();
  const spread = Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  return { x: (a.clientX + b.clientX) / 2, y: (a.clientY + b.clientY) / 2, spread };
}

function follow(box, tooltip) {
  const pointers = new Map();
  let moved = null; // the zoom during a drag; the state gets it at the end

  function drag(event) {
    const before = grip(pointers);
    const after = grip(new Map(pointers).set(event.pointerId, event));
    const [right, down] = [after.x - before.x, after.y - before.y];
    if (!moved && pointers.size === 1 && Math.hypot(right, down) < LEAST_DRAG) return;
    pointers.set(event.pointerId, event);
    const [west, east] = box.layout.xaxis.range;
    const scale = (east - west) / frameOf(box).width;
    const { centre, times } = moved ?? zoom();
    const stretch = before.spread ? after.spread / before.spread : 1;
    moved = withinMap({ centre: [centre[0] - right * scale, centre[1] + down * scale], times: times * stretch });
    const [across, up] = zoomedRanges(moved);
    tooltip.hidden = true;
    Plotly.relayout(box, { "xaxis.range": across, "yaxis.range": up });
  }

  function release(event) {
    if (!pointers.delete(event.pointerId) || pointers.size) return;
    if (moved) setZoom(moved);
    else if (event.type === "pointerup" && placeAt(box, event) >= 0) {
      describe(box, event, tooltip);
      update(chartIn(box).view.choice(placeAt(box, event)));
    }
    moved = null;
  }

  box.addEventListener("pointerdown", (event) => {
    if (event.button || !frameOf(box) || event.target.closest(".modebar, .legend")) return;
    pointers.set(event.pointerId, event);
    box.setPointerCapture(event.pointerId);
  });
  box.addEventListener("pointermove", (e) => (pointers.has(e.pointerId) ? drag(e) : describe(box, e, tooltip)));
  box.addEventListener("pointerup", release);
  box.addEventListener("pointercancel", release);
  box.addEventListener("mouseleave", () => (tooltip.hidden = true));
}

/** On a whole map, a finger that moves up or down scrolls the page. On a magnified one, it moves the map. */
export const showZoom = () => document.body.classList.toggle("magnified", zoom().times > 1);

export function startGestures() {
  const tooltip = document.body.appendChild(element("div", { className: "tooltip", hidden: true }));
  all("[data-chart$=map]").forEach((box) => follow(box, tooltip));
  addEventListener("scroll", () => (tooltip.hidden = true));
}
