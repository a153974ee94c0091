// Starting a page of estimates, and which of its parts draw from which keys of the state.

import { all, bindControls, fillMenu } from "./dom.js";
import { redraw, startDrawing } from "./drawing.js";
import { showZoom, startGestures } from "./gestures.js";
import { selection } from "./selection.js";
import { followAddress } from "./state.js";
import { DATA } from "./wording.js";

const MENUS = ["indicator", "method", "level"];
const redrawing = (selector) => () => redraw(all(selector));

function showMenus() {
  fillMenu("indicator", DATA.measures, selection().measure.key);
  fillMenu("level", DATA.levels, selection().level.key);
}

/** Each of the page's `own` parts is a function that follows the menus, and any further keys that stand after it. */
export function start(...own) {
  const parts = [
    [showMenus],
    ...own,
    [showZoom, "zoom"],
    [redrawing("[data-chart$=map]"), "area", "search", "zoom"],
    [redrawing("#changes .chart"), "area", "search", "span"],
    [redrawing("figure:has([data-fixed='']) .chart")],
  ];
  const show = (changed) =>
    parts.forEach(([part, ...keys]) => [...MENUS, ...keys].some((key) => changed.includes(key)) && part());
  startDrawing(DATA.levels[0].codes.length);
  startGestures();
  bindControls({ level: ["area", "search", "page", "changePage"], search: ["area", "page", "changePage"] });
  followAddress(show);
  for (const event of ["beforeprint", "afterprint"]) addEventListener(event, () => show(["page", "changePage"]));
}
