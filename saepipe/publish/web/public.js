// A release's report: the map, an area's page and the table, for a reader who is no statistician.

import { all, bindControls, byId, element, fillMenu, simpleTable } from "./dom.js";
import { redraw, startDrawing } from "./drawing.js";
import { showZoom, startGestures } from "./gestures.js";
import { indices } from "./lists.js";
import { showLookup } from "./lookup.js";
import { charts as maps } from "./maps.js";
import { charts as ranking } from "./ranking.js";
import { badge, flagName, intervalTitle, overall, selection } from "./selection.js";
import { overallText, sidesOf } from "./standing.js";
import { followAddress } from "./state.js";
import { numeric, placeColumns, showPaged, sideColumn, statusColumn } from "./table.js";
import { DATA, between, labelled, outwards, phrase } from "./wording.js";

/** A place's estimate as a sentence that can be quoted. */
function inWords(view, place) {
  if (!view.isShown(place)) return [flagName(view.flag(place))];
  const [estimate, lower, upper] = ["estimate", "lower", "upper"].map((name) => view.series[name][place]);
  const limits = outwards(lower, upper, view.format);
  return [
    element("b", { className: "figure" }, view.format(estimate)),
    view.flag(place) !== "ok" && [" ", badge(view.flag(place))],
    lower !== null && [element("br"), phrase("The true value is probably between {lower} and {upper}.", limits)],
  ];
}

function showOpening(view) {
  fillMenu("indicator", DATA.measures, view.measure.key);
  fillMenu("level", DATA.levels, view.level.key);
  const total = overall(view);
  const what = [view.measure.title, DATA.period, phrase("overall")].filter(Boolean).join(" · ");
  byId("overall").replaceChildren(total ? element("span", {}, labelled(what, ""), inWords(total, 0)) : "");
}

function comparison(view, place) {
  const [side, value] = [sidesOf(view)[place], overallText(view)];
  if (side === null || view.measure.isCount) return null;
  return {
    1: phrase("This is clearly above the overall value, {value}.", { value }),
    0: phrase("Its interval overlaps that of the overall value, {value}.", { value }),
    "-1": phrase("This is clearly below the overall value, {value}.", { value }),
  }[side];
}

/** Rows of a title and a selection, at one place. */
function figures(heading, rows, place) {
  const interval = ({ series, format }) => between(series.lower[place], series.upper[place], format);
  const flag = ({ series }) => DATA.flags[series.flag[place]];
  const columns = [
    { title: heading, className: "text", cell: ({ title }) => title },
    { title: phrase("Estimate"), cell: ({ series, format }) => format(series.estimate[place]) },
    { title: intervalTitle, cell: interval },
    { title: "", className: "text", cell: (row) => flag(row) !== "ok" && badge(flag(row)) },
  ];
  return rows.length > 1 && element("div", { className: "scroll" }, simpleTable(columns, rows));
}

function periods(view) {
  if (!DATA.changes) return [];
  const number = DATA.measures.indexOf(view.measure);
  const { series } = DATA.changes.levels[DATA.levels.indexOf(view.level)][number][view.method];
  const title = (period) => [DATA.changes.periods[period], DATA.changes.measures[number].lines?.[period]];
  return indices(series).map((t) => ({ ...view, series: series[t], title: title(t).filter(Boolean).join(", ") }));
}

function details(view, place) {
  const measures = DATA.measures.map((measure) => ({ ...selection({ measure }), title: measure.title }));
  return [
    element("p", {}, inWords(view, place), " ", comparison(view, place)),
    figures(phrase("Period"), periods(view), place),
    figures(DATA.period ?? phrase("Indicator"), measures, place),
  ];
}

function showTable(view) {
  const { series } = view;
  const columns = [
    ...placeColumns(view),
    numeric("estimate", phrase("Estimate"), (place) => series.estimate[place], view.format),
    { key: "interval", title: intervalTitle, value: (place) => series.lower[place], cell: view.interval },
    statusColumn(view),
    sideColumn(view),
  ];
  showPaged("estimates", columns, view.matches(), view.shows, { sort: "sort", page: "page" });
}

function show(changed) {
  const view = selection();
  showOpening(view);
  showLookup(details);
  showTable(view);
  showZoom();
  if (changed.some((key) => !["sort", "page", "section"].includes(key))) redraw(all(".chart"));
}

startDrawing({ ...maps, ...ranking }, DATA.levels[0].codes.length);
startGestures();
bindControls({ level: ["area", "search", "page"], search: ["area", "page"] });
followAddress(show);
for (const event of ["beforeprint", "afterprint"]) addEventListener(event, () => show(["page"]));
