// A simulation study's table and charts. A series is one method in one variant.

import { bindControls, byId, element, fillMenu, simpleTable } from "./dom.js";
import { charts, redraw, startDrawing } from "./drawing.js";
import { indices } from "./lists.js";
import { followAddress, state } from "./state.js";
import { PERCENT_TICKS, axis, dots, errorBars, plain, points, rule } from "./style.js";
import { DATA, numberFormat, percent, whole } from "./wording.js";

const hasVariants = Object.keys(DATA.confidence).length > 1;

const isDirect = (method) => DATA.directMethods.includes(method);
const measure = () => DATA.measures.find(({ key }) => key === state.indicator) ?? DATA.measures[DATA.start];
const level = () => (DATA.levels.includes(state.level) ? state.level : DATA.levels[0]);
const shows = () => `${measure().title} · level: ${level()}`;
const atLevel = (rows) => rows.filter((row) => row.level === level());
/** Direct estimates that all variants share carry no variant's name. */
function seriesName({ method, variant }) {
  const isAlone = isDirect(method) && overallRows().filter((row) => row.method === method).length === 1;
  return DATA.methods[method] + (hasVariants && !isAlone ? `, ${variant}` : "");
}
const valueTicks = () => ({ tickformat: measure().isShare ? ".4~%" : ",~r" });
const fromZero = () => ({ ...valueTicks(), rangemode: "tozero" });

/** Each series' row for all areas together. Direct rows that merely repeat an earlier variant's are left out. */
function overallRows() {
  const rows = atLevel(measure().summary).filter((row) => row.sample_size === "all");
  const repeats = (a, b) => ["method", "rmse", "coverage", "width"].every((key) => a[key] === b[key]);
  const isRepeat = (row, place) => isDirect(row.method) && rows.slice(0, place).some((other) => repeats(row, other));
  return rows.filter((row, place) => !isRepeat(row, place));
}

const chart = (traces, layout) => ({ traces, shows: shows(), layout: { showlegend: true, ...layout } });
const ofSeries = (series) => (row) => row.variant === series.variant && row.method === series.method;

/** The line of the series with this number through the rows' `figure`. `limit(row, sign)` gives each end of a bar. */
function line(name, number, x, rows, figure, limit) {
  const marker = { ...dots(0, number), opacity: 1 };
  const [y, lower, upper] = [0, -1, 1].map((sign) => rows.map((row) => (sign ? limit(row, sign) : row[figure])));
  const look = { mode: "lines+markers", marker, line: { color: marker.color, width: 1.2 } };
  return { ...look, name: plain(name), x, y, error_y: errorBars(y, lower, upper, marker.color) };
}

/** A figure by class of sample size, with a line for each series. */
function bySampleSize(figure, title, ticks, references = []) {
  const rows = atLevel(measure().summary);
  const sizes = [...new Set(rows.map((row) => row.sample_size))].filter((size) => size !== "all");
  const classes = [...sizes.sort((a, b) => parseFloat(a) - parseFloat(b)), "all"];
  const traces = overallRows().flatMap((series, number, everySeries) => {
    const own = rows.filter(ofSeries(series)).filter((row) => row[figure] !== null);
    const sideways = ((number - (everySeries.length - 1) / 2) * 0.35) / everySeries.length;
    const limit = (row, sign) => row[figure] + sign * 2 * row[`${figure}_se`];
    const trace = (rows, showlegend) => {
      const x = rows.map((row) => classes.indexOf(row.sample_size) + sideways);
      const legend = { legendgroup: String(number), showlegend, hoverinfo: "y+name" };
      return { ...line(seriesName(series), number, x, rows, figure, limit), ...legend };
    };
    const isAll = (row) => row.sample_size === "all";
    const bySize = own.filter((row) => !isAll(row));
    return [trace(bySize, false), trace(own.filter(isAll), true)];
  });
  if (traces.every((trace) => !trace.x.length)) return "The study has no such figures for this indicator.";
  const range = [-0.5, classes.length - 0.5];
  const classTicks = { tickvals: indices(classes), ticktext: classes, showgrid: false };
  const xaxis = axis("Survey records in the area", { ...classTicks, range });
  return chart(traces, { xaxis, yaxis: axis(title, ticks), shapes: references.map((value) => rule("y", value)) });
}

charts["relative_bias"] = () => bySampleSize("relative_bias", "Relative bias", PERCENT_TICKS, [0]);
charts["coverage"] = () => bySampleSize("coverage", "Coverage", PERCENT_TICKS, Object.values(DATA.confidence));
charts["rmse"] = () => bySampleSize("rmse", "RMSE", fromZero());
charts["width"] = () => bySampleSize("width", "Width", fromZero());

/** A share of the areas against the whole sample's size, with a line for each method and family of variants. */
function bySurveySize(figure, title) {
  const design = (row) => DATA.designs[row.variant];
  const rows = atLevel(measure().summary).filter((row) => row.sample_size === "all");
  const name = (row) => [DATA.methods[row.method], design(row).family].filter(Boolean).join(", ");
  const traces = [...new Set(rows.map(name))].map((series, number) => {
    const own = rows.filter((row) => name(row) === series).sort((a, b) => design(a).rows - design(b).rows);
    const x = own.map((row) => design(row).rows);
    return line(series, number, x, own, figure, (row, sign) => row[`${figure}_${sign < 0 ? "lower" : "upper"}`]);
  });
  const xaxis = axis("Survey records in all", { tickformat: ",", rangemode: "tozero" });
  const yaxis = axis(title, { ...PERCENT_TICKS, range: [-0.02, 1.02] });
  return chart(traces, { xaxis, yaxis });
}

charts["publishable"] = () => bySurveySize("publishable", "Publishable");
charts["reliable"] = () => bySurveySize("reliable", "Reliable");

function byArea(across, up, layout) {
  const traces = overallRows().flatMap((series, number) => {
    const own = atLevel(measure().areas).find(ofSeries(series));
    if (!own) return [];
    const trace = points(own[across], own[up], own.area.map(plain), dots(3 * own.area.length, number));
    return { ...trace, name: plain(seriesName(series)), hoverinfo: "text+y+name" };
  });
  return traces.length ? chart(traces, layout) : "No area has figures that may be shown.";
}

charts["area-bias"] = () => {
  const [xaxis, yaxis] = ["True value", "Bias"].map((title) => axis(title, valueTicks()));
  return byArea("truth", "bias", { xaxis, yaxis, shapes: [rule("y", 0)] });
};
charts["area-rmse"] = () =>
  byArea("n_survey", "rmse", { xaxis: axis("Survey records, on average"), yaxis: axis("RMSE", fromZero()) });

function showSummary() {
  const value = numberFormat(measure().decimals + 1, measure().isShare);
  const figures = [
    ["Areas", "areas", whole],
    ["Relative bias", "relative_bias", percent],
    ["RMSE", "rmse", value],
    ["RMSE over direct", "rmse_over_direct", numberFormat(3)],
    ["Coverage", "coverage", percent],
    ["Width", "width", value],
    ["MSE ratio", "mse_ratio", numberFormat(2)],
    ["Publishable", "publishable", percent],
    ["Reliable", "reliable", percent],
  ];
  const column = ([title, key, format]) => ({
    title,
    cell: (row) => [format(row[key]), row[`${key}_se`] ? element("small", {}, ` ± ${format(row[`${key}_se`])}`) : ""],
  });
  const rows = overallRows();
  const swatch = (row) =>
    element("i", { className: "swatch", style: `background: ${dots(0, rows.indexOf(row)).color}` });
  const method = { title: "Method", className: "text", cell: (row) => [swatch(row), seriesName(row)] };
  byId("summary").replaceChildren(simpleTable([method, ...figures.map(column)], rows));
}

function show() {
  const levels = DATA.levels.map((key) => ({ key, name: key }));
  fillMenu("indicator", DATA.measures, measure().key);
  fillMenu("level", levels, level());
  byId("summary-shows").textContent = shows();
  showSummary();
  redraw();
}

startDrawing(DATA.measures[DATA.start].areas.reduce((sum, series) => sum + series.area.length, 0));
bindControls();
followAddress(show);
