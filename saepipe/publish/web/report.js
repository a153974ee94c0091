// A run's report: which of its parts draw from which keys of the state.

import { showChanges } from "./changes.js";
import { charts } from "./charts.js";
import { all, bindControls } from "./dom.js";
import { redraw, startDrawing } from "./drawing.js";
import { showZoom, startGestures } from "./gestures.js";
import { showLookup } from "./lookup.js";
import { showOpening } from "./opening.js";
import { showOverview, showPrinted } from "./overview.js";
import { showPrecision } from "./precision.js";
import { followAddress } from "./state.js";
import { showTable } from "./table.js";
import { DATA } from "./wording.js";

const MENUS = ["indicator", "method", "level"];
const redrawing = (selector) => () => redraw(all(selector));

/** Every part follows the menus, and these further keys. */
const PARTS = [
  [showOverview],
  [showOpening],
  [showPrecision],
  [showLookup, "area", "search"],
  [showTable, "search", "sort", "page"],
  [showChanges, "area", "search", "span", "changeSort", "changePage"],
  [showPrinted, "area", "search", "zoom", "print"],
  [showZoom, "zoom"],
  [redrawing("[data-chart$=map]"), "area", "search", "zoom"],
  [redrawing("#changes .chart"), "area", "search", "span"],
  [redrawing("figure:has([data-fixed='']) .chart")],
];

function show(changed) {
  for (const [part, ...keys] of PARTS) {
    if ([...MENUS, ...keys].some((key) => changed.includes(key))) part();
  }
}

startDrawing(charts, DATA.levels[0].codes.length);
startGestures();
bindControls({ level: ["area", "search", "page", "changePage"], search: ["area", "page", "changePage"] });
followAddress(show);
for (const event of ["beforeprint", "afterprint"]) addEventListener(event, () => show(["page", "changePage"]));
