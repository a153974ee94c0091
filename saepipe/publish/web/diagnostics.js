// Charts of the model's fit. They draw bins and quantiles, never households.

import { indices, pick } from "./lists.js";
import { COLOURS, axis, diagonal, dots, plain, rule, shortenedInside } from "./style.js";
import { DATA, NO_FIGURE, numberFormat, phrase, whole, withMarks } from "./wording.js";

export const charts = {};

function quantilePlot({ normal, observed }) {
  return {
    traces: [
      diagonal(normal),
      {
        x: normal,
        y: observed,
        mode: "markers",
        marker: { ...dots(normal.length), size: 6 },
        hovertemplate: "%{x:.2f}; %{y:.2f}<extra></extra>",
      },
    ],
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
  const traces = Object.entries(names).map(([key, name], series) => ({
    name,
    mode: "lines+markers",
    x: bins.map((bin) => bin.fitted),
    y: bins.map((bin) => bin[key]),
    text: bins.map((bin) =>
      phrase("{name} {value}, over {rows} records", { name, value: numberFormat(2)(bin[key]), rows: whole(bin.rows) }),
    ),
    hoverinfo: "text",
    marker: dots(bins.length, series),
    line: { color: COLOURS[series], width: 1 },
  }));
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
  const allowed = {
    mode: "lines",
    x: rows.flatMap((row) => [-row.margin, row.margin, null]),
    y: indices(rows).flatMap((place) => [place, place, null]),
    line: { color: "#dde2e8", width: 9 },
    hoverinfo: "skip",
    showlegend: false,
  };
  const points = [phrase("Agrees"), phrase("Differs in mean or spread")].map((name, failed) => {
    const places = indices(rows).filter((place) => rows[place].failed === Boolean(failed));
    const x = pick(rows, places).map((row) => row.difference);
    const marker = { ...dots(0, failed), size: 9, opacity: 1 };
    return { name, mode: "markers", x, y: places, text: pick(rows, places).map(tooltip), hoverinfo: "text", marker };
  });
  const counts = { shown: whole(rows.length), all: whole(DATA.covariates.length) };
  const isCut = rows.length < DATA.covariates.length;
  return {
    traces: [allowed, ...points],
    note: isCut && phrase("Shown: the {shown} largest differences of {all}.", counts),
    layout: {
      height: Math.max(340, 80 + 16 * rows.length),
      showlegend: true,
      xaxis: axis(phrase("Difference in standard deviations")),
      yaxis: axis("", {
        tickvals: indices(rows),
        ticktext: rows.map((row) => plain(shortenedInside(row.column, Math.floor(width / 15)))),
        range: [rows.length - 0.3, -0.7],
        showgrid: false,
      }),
      shapes: [rule("x", 0)],
    },
  };
};
