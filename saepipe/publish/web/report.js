// A run's report.

import { showChanges } from "./changes.js";
import "./charts.js";
import { showLookup } from "./lookup.js";
import { showOpening } from "./opening.js";
import { showOverview, showPrinted } from "./overview.js";
import { showPrecision } from "./precision.js";
import { start } from "./start.js";
import { showTable } from "./table.js";

start(
  [showOverview],
  [showOpening],
  [showPrecision],
  [showLookup, "area", "search"],
  [showTable, "search", "sort", "page"],
  [showChanges, "area", "search", "span", "changeSort", "changePage"],
  [showPrinted, "area", "search", "zoom", "print"],
);
