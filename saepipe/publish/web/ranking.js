// The estimates in order, with their intervals.

import { charts } from "./drawing.js";
import { indices, pick } from "./lists.js";
import { intervalTitle, selection, shownOf } from "./selection.js";
import { BLUE, axis, dots, namedRows, points, shortened } from "./style.js";
import { DATA, phrase } from "./wording.js";

charts["ranking"] = (width) => {
  const view = selection();
  const { estimate } = view.series;
  const order = view.places.filter(view.isShown).sort((a, b) => estimate[b] - estimate[a]);
  if (!order.length) return phrase("None of these estimates is publishable.");
  const chart = order.length <= DATA.mostNamedAreas ? namedRanking(view, order, width) : rankingCurve(view, order);
  const rest = phrase("The others are suppressed, withheld or have no estimate.");
  return { ...chart, shows: view.shows, notes: [shownOf(order.length, view.places.length, rest)] };
};

function namedRanking(view, order, width) {
  const { estimate, lower, upper } = view.series;
  const names = order.map((place) => shortened(view.label(place), Math.floor(width / 18)));
  const limits = order.map((place) => [lower[place], upper[place]]);
  const [layout, intervals] = namedRows(names, limits, { color: "#9db9d1", width: 2 });
  const estimates = ["ok", "caution"].map((flag, series) => {
    const ranks = indices(order).filter((rank) => view.flag(order[rank]) === flag);
    const places = pick(order, ranks);
    const marker = { ...dots(order.length, series), opacity: 1 };
    return points(pick(estimate, places), ranks, places.map(view.tooltip), marker, DATA.flagNames[flag]);
  });
  return {
    traces: [{ ...intervals, name: intervalTitle, legendrank: 2000 }, ...estimates],
    layout: { ...layout, xaxis: axis(view.measure.title, view.ticks) },
  };
}

/** Too many areas to name: a line through their estimates, in a band of their intervals. */
function rankingCurve({ series, measure, ticks, tooltip }, order) {
  const ranks = indices(order).filter((rank) => series.lower[order[rank]] !== null);
  const edge = (limits) => ({
    x: ranks.map((rank) => rank + 1),
    y: pick(limits, pick(order, ranks)),
    mode: "lines",
    line: { width: 0, shape: "hvh" },
    hoverinfo: "skip",
  });
  const [x, y] = [indices(order).map((rank) => rank + 1), pick(series.estimate, order)];
  const look = { mode: "lines", line: { color: BLUE, width: 2.5 }, hoverinfo: "text" };
  const curve = { ...look, name: phrase("Estimate"), x, y, text: order.map(tooltip) };
  const band = { ...edge(series.upper), name: intervalTitle, fill: "tonexty", fillcolor: "#b5cde0" };
  const xaxis = axis(phrase("Place among those shown"), { showgrid: false, tickformat: "," });
  return {
    traces: [{ ...edge(series.lower), showlegend: false }, band, curve],
    layout: { height: 420, hovermode: "x", xaxis, yaxis: axis(measure.title, ticks) },
  };
}
