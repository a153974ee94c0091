// The look that all charts share.

import { extent, indices } from "./lists.js";

// Okabe and Ito's palette, which colour-blind readers can tell apart.
export const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#1c2733"];
export const BLUE = COLOURS[0];
const SYMBOLS = ["circle", "diamond", "square", "triangle-up", "cross", "triangle-down"];
export const GREY = "#b9bec5";
export const MUTED = "#566370";
// Plotly writes the number with its sign, and `spacePercents` adds what the language puts between them.
export const PERCENT_TICKS = { tickformat: ".4~%" };

/** Plotly reads tags and links in any label. Escaped, a user's text stays text. */
export const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
export const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
/** For labels that begin alike, such as the categories of one variable. */
export const shortenedInside = (text, most) =>
  text.length > most ? shortened(text, Math.ceil(most / 2)) + text.slice(-Math.floor(most / 2)) : text;

export function axis(title, more = {}) {
  const style = { gridcolor: "#e9edf1", linecolor: GREY, zeroline: false, automargin: true, exponentformat: "none" };
  return { title: { text: plain(title), standoff: 8 }, ...style, ...more };
}

/** A dotted line across the chart, where the coordinate "x" or "y" has the given value. */
export function rule(coordinate, value) {
  const upright = { x0: value, x1: value, yref: "paper", y0: 0, y1: 1 };
  const level = { y0: value, y1: value, xref: "paper", x0: 0, x1: 1 };
  return { type: "line", ...(coordinate === "x" ? upright : level), line: { color: MUTED, width: 1, dash: "dot" } };
}

export function diagonal(values) {
  const ends = extent(values);
  return { x: ends, y: ends, mode: "lines", line: { color: MUTED, width: 1 }, hoverinfo: "skip", showlegend: false };
}

/** A trace of points, each with its `text` as a tooltip. */
export const points = (x, y, text, marker, name) => ({ name, mode: "markers", x, y, text, hoverinfo: "text", marker });

/** Bars from each value to its limits. */
export function errorBars(values, lower, upper, color) {
  const reach = (limits, sign) =>
    limits.map((limit, place) => Math.max(sign * ((limit ?? values[place]) - values[place]), 0));
  return { array: reach(upper, 1), arrayminus: reach(lower, -1), symmetric: false, color, thickness: 1.2, width: 0 };
}

/** For a chart with a named row for each item: its layout, and a trace of each row's `[from, to]`. */
export function namedRows(names, spans, line) {
  const ticks = { tickvals: indices(names), ticktext: names.map(plain), tickfont: { size: 11 } };
  const yaxis = axis("", { ...ticks, range: [names.length - 0.2, -0.8], gridcolor: "#f3f6f9" });
  const [x, y] = [spans.flatMap((span) => [...span, null]), indices(spans).flatMap((row) => [row, row, null])];
  const layout = { height: Math.max(340, 80 + 16 * names.length), yaxis };
  return [layout, { mode: "lines", x, y, line, hoverinfo: "skip" }];
}

/** Points get smaller and fainter as they get more numerous. */
export function dots(count, series = 0) {
  const [size, opacity] = count > 3000 ? [3, 0.35] : count > 300 ? [4.5, 0.55] : [7, 0.8];
  const [color, symbol] = [COLOURS, SYMBOLS].map((choices) => choices[series % choices.length]);
  return { size, opacity, color, symbol, line: { width: 0 } };
}
