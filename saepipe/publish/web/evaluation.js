// The models' errors on the held-out data, for the chosen indicator.

import { charts } from "./drawing.js";
import { selection } from "./selection.js";
import { BLUE, COLOURS, MUTED, axis, errorBars, plain, rule } from "./style.js";
import { DATA, phrase } from "./wording.js";

charts["evaluation"] = () => {
  const { measure } = selection();
  const rows = measure.evaluation.filter((row) => row.rmse_over_recommended !== null);
  if (!rows.length) return phrase("Too few areas can be tested.");
  const title = (row) => plain(DATA.methods[row.method].title);
  const kinds = [
    [phrase("Recommended"), BLUE, (row) => row.recommended],
    [phrase("Not clearly worse"), MUTED, (row) => !row.recommended && !row.clearly_worse],
    [phrase("Clearly worse"), COLOURS[5], (row) => row.clearly_worse],
  ];
  const traces = kinds.map(([name, color, belongs]) => {
    const own = rows.filter(belongs);
    const [x, lower, upper] = ["", "_lower", "_upper"].map((end) =>
      own.map((row) => row[`rmse_over_recommended${end}`]),
    );
    const look = { mode: "markers", marker: { color, size: 11 }, hoverinfo: "x+y" };
    return { ...look, name, x, y: own.map(title), error_x: errorBars(x, lower, upper, color) };
  });
  const layout = {
    showlegend: true,
    height: 140 + 50 * rows.length,
    xaxis: axis(phrase("Error, relative to the recommended model"), { rangemode: "tozero" }),
    yaxis: axis("", { type: "category", categoryarray: rows.map(title).reverse(), range: [-0.5, rows.length - 0.5] }),
    shapes: [rule("x", 1)],
  };
  return { traces, layout, shows: measure.title };
};
