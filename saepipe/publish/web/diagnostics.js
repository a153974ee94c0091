// Charts of the models' fit. They draw bins, quantiles and areas, never households.

import { charts } from "./drawing.js";
import { indices, pick } from "./lists.js";
import { selection, shownOf } from "./selection.js";
import { BLUE, COLOURS, MUTED, PERCENT_TICKS, axis, diagonal, dots, errorBars } from "./style.js";
import { namedRows, plain, points, rule, shortenedInside } from "./style.js";
import { DATA, NO_FIGURE, numberFormat, phrase, whole, withMarks } from "./wording.js";

const quantileAxes = () => ({ xaxis: axis(phrase("Normal quantile")), yaxis: axis(phrase("Observed quantile")) });

function quantilePlot({ normal, observed }) {
  const text = normal.map((value, row) => [value, observed[row]].map((one) => numberFormat(2)(one)).join("; "));
  const traces = [diagonal(normal), points(normal, observed, text, { ...dots(normal.length), size: 6 })];
  return { traces, layout: { showlegend: false, ...quantileAxes() } };
}

charts["residual-quantiles"] = () => quantilePlot(DATA.residuals.quantiles);
charts["area-effects"] = () => quantilePlot(DATA.areaEffects.quantiles);

charts["residuals"] = () => {
  const { edges, density } = DATA.residuals.histogram;
  const grid = Array.from({ length: 101 }, (_, step) => edges[0] + (step / 100) * (edges.at(-1) - edges[0]));
  const bars = {
    name: phrase("Residuals"),
    type: "bar",
    x: density.map((_, bin) => (edges[bin] + edges[bin + 1]) / 2),
    y: density,
    width: density.map((_, bin) => edges[bin + 1] - edges[bin]),
    marker: { color: "#6fa8cf", line: { color: "#fff", width: 0.5 } },
  };
  const normal = grid.map((z) => Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI));
  const curve = { name: phrase("Normal"), mode: "lines", x: grid, y: normal, line: { color: "#1c2733", width: 1.5 } };
  const layout = { hovermode: false, xaxis: axis(phrase("Standardised residual")), yaxis: axis(phrase("Density")) };
  return { traces: [bars, curve], layout };
};

charts["residuals-by-fitted"] = () => {
  const bins = DATA.residuals.by_fitted;
  const names = { mean: phrase("Mean"), sd: phrase("Standard deviation") };
  const traces = Object.entries(names).map(([key, name], series) => {
    const [x, y] = ["fitted", key].map((column) => bins.map((bin) => bin[column]));
    const facts = (bin) => ({ name, value: numberFormat(2)(bin[key]), rows: whole(bin.rows) });
    const text = bins.map((bin) => phrase("{name} {value}, over {rows} records", facts(bin)));
    const line = { color: COLOURS[series], width: 1 };
    return { ...points(x, y, text, dots(bins.length, series), name), mode: "lines+markers", line };
  });
  const [xaxis, yaxis] = [axis(phrase("Fitted value, transformed scale")), axis(phrase("Standardised residual"))];
  return { traces, layout: { xaxis, yaxis, shapes: [rule("y", 0), rule("y", 1)] } };
};

const MOST_COVARIATES = 30;
const FOUR_DIGITS = { maximumSignificantDigits: 4 };

charts["covariates"] = (width) => {
  const strain = (row) => (row.failed ? 1e6 : 0) + Math.abs(row.difference) / row.margin;
  const worst = new Set([...DATA.covariates].sort((a, b) => strain(b) - strain(a)).slice(0, MOST_COVARIATES));
  const rows = DATA.covariates.filter((row) => worst.has(row));
  const digits = (value) => (value === null ? NO_FIGURE : withMarks(value.toLocaleString("en", FOUR_DIGITS)));
  const tooltip = (row) =>
    [
      `<b>${plain(row.column)}</b>`,
      phrase("Survey: mean {mean}, sd {sd}", { mean: digits(row.survey_mean), sd: digits(row.survey_sd) }),
      phrase("Census: mean {mean}, sd {sd}", { mean: digits(row.census_mean), sd: digits(row.census_sd) }),
    ].join("<br>");
  const names = rows.map((row) => shortenedInside(row.column, Math.floor(width / 15)));
  const margins = rows.map((row) => [-row.margin, row.margin]);
  const [layout, allowed] = namedRows(names, margins, { color: "#dde2e8", width: 9 });
  const differences = [phrase("Agrees"), phrase("Differs in mean or spread")].map((name, failed) => {
    const places = indices(rows).filter((place) => rows[place].failed === Boolean(failed));
    const x = pick(rows, places).map((row) => row.difference);
    return points(x, places, pick(rows, places).map(tooltip), { ...dots(0, failed), size: 9, opacity: 1 }, name);
  });
  const counts = { shown: whole(rows.length), all: whole(DATA.covariates.length) };
  const xaxis = axis(phrase("Difference in standard deviations"));
  return {
    traces: [{ ...allowed, showlegend: false }, ...differences],
    notes: [rows.length < DATA.covariates.length && phrase("Shown: the {shown} largest differences of {all}.", counts)],
    layout: { ...layout, showlegend: true, xaxis, shapes: [rule("x", 0)] },
  };
};

/** A chart with a point for each area of the area-level model's fit. `describe` gives its coordinates and layout. */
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
  const traces = [...under, points(x, y, text, dots(x.length))];
  return { traces, notes, shows, layout: { showlegend: false, ...layout } };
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
  ...quantileAxes(),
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

/** The models' errors on the held-out data, for the chosen indicator. */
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
    const ratios = (end) => own.map((row) => row[`rmse_over_recommended${end}`]);
    const [x, lower, upper] = ["", "_lower", "_upper"].map(ratios);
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
