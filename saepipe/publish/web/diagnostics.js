// Charts of the model's fit. They draw bins and quantiles, never households.

import { charts } from "./drawing.js";
import { indices, pick } from "./lists.js";
import { COLOURS, axis, diagonal, dots, namedRows, plain, points, rule, shortenedInside } from "./style.js";
import { DATA, NO_FIGURE, numberFormat, phrase, whole, withMarks } from "./wording.js";

function quantilePlot({ normal, observed }) {
  const text = normal.map((value, row) => [value, observed[row]].map((one) => numberFormat(2)(one)).join("; "));
  return {
    traces: [diagonal(normal), points(normal, observed, text, { ...dots(normal.length), size: 6 })],
    layout: { showlegend: false, xaxis: axis(phrase("Normal quantile")), yaxis: axis(phrase("Observed quantile")) },
  };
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
  const curve = {
    name: phrase("Normal"),
    mode: "lines",
    x: grid,
    y: grid.map((z) => Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI)),
    line: { color: "#1c2733", width: 1.5 },
  };
  return {
    traces: [bars, curve],
    layout: { hovermode: false, xaxis: axis(phrase("Standardised residual")), yaxis: axis(phrase("Density")) },
  };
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
  return {
    traces,
    layout: {
      xaxis: axis(phrase("Fitted value, transformed scale")),
      yaxis: axis(phrase("Standardised residual")),
      shapes: [rule("y", 0), rule("y", 1)],
    },
  };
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
