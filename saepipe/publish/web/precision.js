// How precise the estimates are, and one method against another.

import { byId, simpleTable } from "./dom.js";
import { charts } from "./drawing.js";
import { extent, pick } from "./lists.js";
import { precisionText, selection, shownOf } from "./selection.js";
import { PERCENT_TICKS, axis, diagonal, dots, plain, points, rule } from "./style.js";
import { DATA, labelled, numberFormat, percent, phrase, plural, whole } from "./wording.js";

const HIGHEST_CV = 1.5; // a few higher ones would flatten all the others

const titleOf = (method) => DATA.methods[method].title;

/** The chosen method if it is a model, and otherwise the first model. */
const modelOf = ({ method, measure }) =>
  [method, ...measure.methods].find((name) => !DATA.methods[name].isDirect) ?? method;

/** The estimates of method `up` against those of method `across`. */
function methodAgainstMethod(across, up, isSized) {
  const view = selection();
  const [x, y] = [across, up].map((method) => view.byMethod[method]?.estimate);
  const places = view.places.filter((place) => x?.[place] != null && y?.[place] != null);
  if (!places.length) return phrase("No area has an estimate of this indicator by both methods.");
  const marker = dots(places.length);
  if (isSized && view.level.survey.some(Boolean)) {
    const [, largest] = extent(pick(view.level.survey, places));
    marker.size = places.map((place) => marker.size * (0.6 + 1.4 * Math.sqrt(view.level.survey[place] / largest)));
  }
  const [xs, ys] = [pick(x, places), pick(y, places)];
  const both = [up, across].map((method) => selection({ method }));
  const lines = (place) => both.map((own) => plain(labelled(titleOf(own.method), own.description(place)[0])));
  const text = places.map((place) => view.heading(place) + lines(place).join("<br>"));
  const rest = phrase("The others lack one of the two estimates, or it is withheld.");
  const axisOf = (method) => axis(phrase("{method} estimate", { method: titleOf(method) }), view.ticks);
  return {
    traces: [diagonal([...xs, ...ys]), points(xs, ys, text, marker)],
    shows: view.showsFor([up, across]),
    notes: [shownOf(places.length, view.places.length, rest)],
    layout: { showlegend: false, xaxis: axisOf(across), yaxis: axisOf(up) },
  };
}

charts["model-vs-direct"] = () => methodAgainstMethod(DATA.baseline, modelOf(selection()), true);
charts["eb-vs-hb"] = () => methodAgainstMethod(...DATA.twins, false);

charts["cv"] = () => {
  const view = selection();
  const { survey } = view.level;
  if (!survey.some(Boolean)) return phrase("The sample sizes are not known.");
  const rival = DATA.methods[view.method].isDirect ? view.method : DATA.baseline;
  const methods = [...new Set([modelOf(view), rival])].filter((method) => method in view.byMethod);
  const traces = methods.map((method, series) => {
    const { cv } = view.byMethod[method];
    // A CV of 0 comes from a sample with no variation, and is not precision.
    const places = view.places.filter((place) => cv[place] > 0 && survey[place] !== null);
    const marker = dots(places.length, series);
    const symbol = places.map((place) => (cv[place] > HIGHEST_CV ? "triangle-up" : marker.symbol));
    const y = places.map((place) => Math.min(cv[place], HIGHEST_CV));
    const text = places.map((place) => view.heading(place) + precisionText(cv[place], survey[place]));
    return points(pick(survey, places).map(Math.sqrt), y, text, { ...marker, symbol }, titleOf(method));
  });
  const cvs = traces.flatMap((trace) => trace.y);
  if (!cvs.length) return phrase("No errors were estimated for this indicator by this method.");
  const partial = traces.filter(({ y }) => y.length < view.places.length);
  const above = methods.flatMap((method) => view.byMethod[method].cv).filter((cv) => cv > HIGHEST_CV).length;
  const notes = [
    ...partial.map(({ name, y }) => labelled(name, shownOf(y.length, view.places.length))),
    partial.length && phrase("The others have no estimate, no CV above zero, or are withheld."),
    above &&
      plural(
        "{count} CV is above {limit}, and is drawn as a triangle at the top.",
        "{count} CVs are above {limit}, and are drawn as triangles at the top.",
        above,
        { limit: numberFormat(0, true)(HIGHEST_CV) },
      ),
  ];
  const xaxis = axis(phrase("Survey records (square-root scale)"), squareRootTicks(extent(survey)[1]));
  const range = [0, 1.06 * Math.max(extent(cvs)[1], DATA.limits.suppress)];
  const shapes = Object.values(DATA.limits).map((limit) => rule("y", limit));
  const layout = { showlegend: true, xaxis, yaxis: axis(phrase("CV"), { ...PERCENT_TICKS, range }), shapes };
  return { traces: traces.reverse(), shows: view.showsFor(methods), notes, layout };
};

/** Round sample sizes that lie far enough apart on a square-root scale, which unlike a log scale has room for 0. */
function squareRootTicks(largest) {
  const sizes = [0];
  for (let decade = 1; decade <= largest; decade *= 10) {
    for (const size of [decade, 2 * decade, 5 * decade]) {
      if (Math.sqrt(size) - Math.sqrt(sizes.at(-1)) > Math.sqrt(largest) / 10) sizes.push(size);
    }
  }
  return { tickvals: sizes.map(Math.sqrt), ticktext: sizes.map(whole) };
}

function median(values) {
  const sorted = values.filter((value) => value > 0).sort((a, b) => a - b);
  return sorted.length ? (sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2 : null;
}

function fill(id, shows, columns, rows) {
  const figure = byId(id);
  if (!figure) return;
  figure.hidden = !rows.length;
  figure.querySelector(".shows").textContent = shows;
  figure.querySelector(".scroll").replaceWith(simpleTable(columns, rows));
}

export function showPrecision() {
  const view = selection({ level: DATA.levels[0] });
  const { gains, totals } = view.measure;
  const method = { title: phrase("Method"), className: "text", cell: (row) => titleOf(row.method) };
  const tabulated = median(view.byMethod[DATA.baseline]?.cv ?? []);
  const gainColumns = [
    method,
    tabulated && { title: phrase("Direct CV, as in the chart"), cell: () => percent(tabulated) },
    { title: DATA.isSmoothed ? phrase("Direct CV, smoothed") : phrase("Direct CV"), cell: (r) => percent(r.direct_cv) },
    { title: phrase("Model CV"), cell: (row) => percent(row.model_cv) },
    { title: phrase("Error ratio"), cell: (row) => numberFormat(2)(row.rmse_ratio) },
  ];
  fill("gains", `${view.measure.title} · ${phrase("by area")}`, gainColumns, gains);

  // A count is compared as its rate.
  const format = view.measure.isCount ? percent : view.format;
  const totalColumns = [
    method,
    { title: phrase("Model"), cell: (row) => format(row.model) },
    { title: phrase("Direct"), cell: (row) => format(row.direct) },
    { title: phrase("Agree"), className: "text", cell: (row) => (row.failed ? phrase("no") : phrase("yes")) },
  ];
  fill("totals", view.measure.comparedTitle, totalColumns, totals);
}
