// Every chart of a run.

import "./changes.js";
import "./diagnostics.js";
import "./maps.js";
import "./opening.js";
import "./precision.js";
import "./ranking.js";
