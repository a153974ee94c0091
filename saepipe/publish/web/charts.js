// Every chart of a run.

import "./area_checks.js";
import "./changes.js";
import "./diagnostics.js";
import "./evaluation.js";
import "./maps.js";
import "./opening.js";
import "./precision.js";
import "./ranking.js";
