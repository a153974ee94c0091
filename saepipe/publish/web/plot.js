// One of the report's charts by itself, in a notebook.

showSelection();
startDrawing(0);
