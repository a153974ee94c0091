// One of the report's charts by itself, in a notebook. A frame has no address of its own.

import "./charts.js";
import { redraw, startDrawing } from "./drawing.js";
import { showZoom, startGestures } from "./gestures.js";
import { subscribe, update } from "./state.js";
import { DATA } from "./wording.js";

update(DATA.state);
subscribe(showZoom);
subscribe(() => redraw());
startDrawing(0);
startGestures();
