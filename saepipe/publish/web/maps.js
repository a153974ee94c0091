// Maps of the areas. Each class of values is one filled trace on plain axes: Plotly's own maps
// download a base map, and take seconds to draw thousands of areas.

import { charts } from "./drawing.js";
import { ZOOM_BUTTONS, zoomedRanges } from "./gestures.js";
import { extent, pick } from "./lists.js";
import { mappedLevel, path, ringsOf } from "./outlines.js";
import { selection } from "./selection.js";
import { BLUE, GREY, plain, points, shortened } from "./style.js";
import { DATA, labelled, percent, phrase, plural } from "./wording.js";

// From ColorBrewer, by Cynthia Brewer. Each darkens steadily, so it reads in grey and to colour-blind eyes.
const ORANGES = ["#fee391", "#fec44f", "#fe9929", "#ec7014", "#b84203", "#662506"];
const BLUES = ["#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84"];
const PURPLES = { ok: ["#fde0dd", "#fbb0ba"], caution: ["#f768a1", "#c51b8a"], suppress: "#49006a" };
const DARK_GREY = "#6b7580";
const MOST_OUTLINED = 200;
const LEGEND_BELOW = { orientation: "h", x: 0, y: 0, yanchor: "top" };
const SIDE_COLOURS = { "-1": BLUE, 0: "#e8e2d2", 1: "#d55e00" };

/** The chosen figures, or those of the boundaries' own level if the chosen one has no map. */
export const mappedSelection = (changes) => selection({ ...changes, level: mappedLevel(selection().level) });

/** Classes with about as many areas in each. `step` is the last digit shown, so the legend's limits are exact. */
function classify(places, values, colours, step, format) {
  const shown = (place) => Math.round(values[place] / step);
  const sorted = places.map(shown).sort((a, b) => a - b);
  const starts = [...new Set(colours.map((_, k) => sorted[Math.floor((k * sorted.length) / colours.length)]))];
  return (sorted.length ? starts : []).map((start, k) => {
    const own = places.filter((place) => start <= shown(place) && shown(place) < (starts[k + 1] ?? Infinity));
    const [lower, upper] = extent(own.map(shown)).map((limit) => format(limit * step));
    const colour = colours[Math.round((k * (colours.length - 1)) / Math.max(starts.length - 1, 1))];
    return { name: lower === upper ? lower : phrase("{lower} to {upper}", { lower, upper }), colour, places: own };
  });
}

/** A class's shapes, and its square in the legend. */
function filled({ name, colour, places, border = "#fff" }, rings) {
  const key = points([null], [null], [], { symbol: "square", size: 14, color: colour }, name);
  const shapes = {
    legendgroup: name,
    showlegend: false,
    ...path(pick(rings, places).flat()),
    mode: rings.length > 3000 ? "none" : "lines",
    line: { color: border, width: rings.length > 300 ? 0.3 : 0.7, simplify: false },
    fill: "toself",
    fillcolor: colour,
  };
  return [shapes, { ...key, legendgroup: name }];
}

/** Outlines around the chosen place, or what the search finds. A single place is named, so that even a speck can be seen. */
function searchMarks(view, rings) {
  const found = view.marked().filter((place) => rings[place].length);
  if (!found.length || found.length > MOST_OUTLINED) return { traces: [], annotations: [] };
  const border = { ...path(pick(rings, found).flat()), mode: "lines", showlegend: false };
  const outline = (color, width) => ({ ...border, line: { color, width, simplify: false } });
  const largest = rings[found[0]].reduce((a, b) => (b.length > a.length ? b : a));
  const [x, y] = largest.reduce((a, b) => (b[1] > a[1] ? b : a));
  const [west, east] = extent(rings.flat().map((ring) => ring[0][0]));
  const isWest = x < (west + east) / 2;
  const arrow = { x, y, ax: isWest ? 20 : -20, ay: -22, arrowcolor: "#000", arrowhead: 0, arrowwidth: 2 };
  const text = plain(shortened(view.label(found[0]), 30));
  const label = { ...arrow, text, xanchor: isWest ? "left" : "right", bgcolor: "#fff", bordercolor: "#000" };
  return { traces: [outline("#fff", 5), outline("#000", 2.5)], annotations: found.length === 1 ? [label] : [] };
}

/** `classesOf` colours the places that have a figure to show. Suppressed ones get `suppressed`. */
function areaMap(width, view, suppressed, classesOf) {
  const rings = ringsOf(view.level);
  const drawn = view.places.filter((place) => rings[place].length);
  const flagged = (flag) => drawn.filter((place) => view.flag(place) === flag);
  const classes = [
    ...classesOf(drawn.filter(view.isShown)).reverse(),
    { name: DATA.flagNames.withheld, colour: DARK_GREY, places: flagged("withheld") },
  ];
  const hidden = { name: DATA.flagNames.suppress, colour: suppressed, places: flagged("suppress") };
  classes.splice(suppressed === GREY ? -1 : 0, 0, hidden);
  const coloured = new Set(classes.flatMap(({ places }) => places));
  const rest = drawn.filter((place) => !coloured.has(place));
  classes.push({ name: phrase("No estimate"), colour: "#f3f6f9", border: GREY, places: rest });

  const missing = view.places.length - drawn.length;
  const { level } = selection();
  const isUnmapped = level !== view.level && !level.isTotal;
  const notes = [
    isUnmapped && phrase("The boundaries cannot show the level “{level}”.", { level: level.name }),
    missing &&
      plural("{count} has no boundary, and is not drawn.", "{count} have no boundary, and are not drawn.", missing),
  ];
  const [across, up] = zoomedRanges();
  const isWide = width > 620;
  const marks = searchMarks(view, rings);
  return {
    traces: [...classes.filter(({ places }) => places.length).flatMap((own) => filled(own, rings)), ...marks.traces],
    view,
    shows: view.shows,
    notes,
    buttons: ZOOM_BUTTONS,
    layout: {
      height: isWide ? 420 : Math.min(420, 0.7 * width + 110),
      margin: { l: 0, r: isWide ? 150 : 0, t: 26, b: isWide ? 4 : 70 },
      xaxis: { visible: false, range: across },
      yaxis: { visible: false, scaleanchor: "x", range: up },
      annotations: marks.annotations,
      showlegend: true,
      legend: { traceorder: "normal", ...(isWide ? { x: 1, y: 0.5 } : LEGEND_BELOW) },
      hovermode: false,
      dragmode: false,
    },
  };
}

/** Each place has its side, -1, 0 or 1, and `names` say what those mean. */
export function sideMap(width, view, sides, names) {
  const on = (side, places) => places.filter((place) => sides[place] === side);
  return areaMap(width, view, GREY, (places) =>
    [-1, 0, 1].map((side) => ({ name: names[side], colour: SIDE_COLOURS[side], places: on(side, places) })),
  );
}

charts["map"] = (width) => {
  const view = mappedSelection();
  const { isShare, decimals } = view.measure;
  const step = 10 ** -(decimals + (isShare ? 2 : 0));
  const colours = isShare ? ORANGES : BLUES;
  return areaMap(width, view, GREY, (places) => classify(places, view.series.estimate, colours, step, view.format));
};

/** By status and then by CV, so that darker means less certain on every such map. */
charts["cv-map"] = (width) => {
  const view = mappedSelection();
  const { cv } = view.series;
  const ofStatus = (places, flag) => {
    const own = places.filter((place) => view.flag(place) === flag);
    const status = DATA.flagNames[flag];
    const measured = own.filter((place) => cv[place] !== null);
    const classes = classify(measured, cv, PURPLES[flag], 0.001, percent);
    return [
      ...classes.map((one) => ({ ...one, name: labelled(status, one.name) })),
      { name: status, colour: PURPLES[flag].at(-1), places: own.filter((place) => cv[place] === null) },
    ];
  };
  return areaMap(width, view, PURPLES.suppress, (places) => ["ok", "caution"].flatMap((f) => ofStatus(places, f)));
};
