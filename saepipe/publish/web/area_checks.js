// Charts of the area-level model's fit, for the chosen indicator.

import { charts } from "./drawing.js";
import { indices } from "./lists.js";
import { selection, shownOf } from "./selection.js";
import { PERCENT_TICKS, axis, diagonal, dots, points, rule } from "./style.js";
import { DATA, numberFormat, phrase } from "./wording.js";

/** A chart with a point for each area of the fit. `describe` gives its coordinates and layout. */
const areaChart = (describe) => () => {
  const { heading, measure, places } = selection({ level: DATA.levels[0] });
  const check = measure.areaCheck;
  if (!check) return phrase("The area-level model has no estimates of this indicator.");
  const ticks = check.isShare ? PERCENT_TICKS : { tickformat: ",~r" };
  const { x, y, under = [], ...layout } = describe(check, ticks);
  const text = check.areas.map((place, row) =>
    [
      heading(place) + phrase("Residual: {value}", { value: numberFormat(1)(check.residuals[row]) }),
      phrase("Weight of the direct estimate: {value}", { value: numberFormat(0, true)(check.shrinkage[row]) }),
    ].join("<br>"),
  );
  const drawn = x.filter((value, row) => value !== null && y[row] !== null).length;
  const rest =
    check.areas.length < check.sampled
      ? phrase("This run kept the checks of only some areas. Repeat it to see all.")
      : phrase("The others have no usable direct estimate, or are withheld.");
  const notes = [shownOf(drawn, places.length, rest)];
  const shows = `${measure.comparedTitle} · ${DATA.methods[check.method].title} · ${phrase("by area")}`;
  return {
    traces: [...under, points(x, y, text, dots(x.length))],
    notes,
    shows,
    layout: { showlegend: false, ...layout },
  };
};

charts["area-residuals"] = areaChart(({ fitted, residuals }, ticks) => ({
  x: fitted,
  y: residuals,
  xaxis: axis(phrase("Model estimate"), ticks),
  yaxis: axis(phrase("Standardised residual")),
  shapes: [-2, 0, 2].map((value) => rule("y", value)),
}));

charts["area-residual-quantiles"] = areaChart(({ normal, residuals }) => ({
  x: normal,
  y: residuals,
  under: [diagonal(normal)],
  xaxis: axis(phrase("Normal quantile")),
  yaxis: axis(phrase("Observed quantile")),
}));

charts["shrinkage"] = areaChart(({ shrinkage }) => {
  const ranks = [];
  indices(shrinkage)
    .sort((a, b) => shrinkage[b] - shrinkage[a])
    .forEach((row, rank) => (ranks[row] = rank + 1));
  return {
    x: ranks,
    y: shrinkage,
    xaxis: axis(phrase("Areas, from the highest weight to the lowest"), { showgrid: false, tickformat: "," }),
    yaxis: axis(phrase("Weight of the direct estimate"), { ...PERCENT_TICKS, range: [0, 1.02] }),
  };
});

charts["variances"] = areaChart(({ raw_se: raw, used_se: used }, ticks) => ({
  x: raw,
  y: used,
  under: [diagonal([0, ...used, ...raw.filter(Boolean)])],
  xaxis: axis(phrase("Raw standard error"), ticks),
  yaxis: axis(phrase("Standard error in the model"), ticks),
}));
