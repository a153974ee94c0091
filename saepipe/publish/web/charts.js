// Every chart of a run, by its name in charts.html.

import { charts as areaChecks } from "./area_checks.js";
import { charts as changes } from "./changes.js";
import { charts as diagnostics } from "./diagnostics.js";
import { charts as evaluation } from "./evaluation.js";
import { charts as maps } from "./maps.js";
import { charts as opening } from "./opening.js";
import { charts as precision } from "./precision.js";
import { charts as ranking } from "./ranking.js";

export const charts = {
  ...areaChecks,
  ...changes,
  ...diagnostics,
  ...evaluation,
  ...maps,
  ...opening,
  ...precision,
  ...ranking,
};
