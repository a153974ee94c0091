// A release's report: the map, an area's page and the table, for a reader who is no statistician.

import { byId, element, simpleTable } from "./dom.js";
import { showLookup } from "./lookup.js";
import "./maps.js";
import "./ranking.js";
import { flagName, intervalTitle, overTime, overall, selection, warning } from "./selection.js";
import { overallText, sidesOf } from "./standing.js";
import { start } from "./start.js";
import { showTable } from "./table.js";
import { DATA, joined, labelled, outwards, phrase } from "./wording.js";

/** A place's estimate as a sentence that can be quoted. */
function inWords(view, place) {
  if (!view.isShown(place)) return [flagName(view.flag(place))];
  const { lower, upper } = view.series;
  const limits = outwards(lower[place], upper[place], view.format);
  return [
    element("b", { className: "figure" }, view.value(place)),
    warning(view, place),
    lower[place] !== null && [element("br"), phrase("The true value is probably between {lower} and {upper}.", limits)],
  ];
}

function showOverall() {
  const total = overall(selection());
  const what = joined([selection().measure.title, DATA.period, phrase("overall")]);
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
  const columns = [
    { title: heading, className: "text", cell: ({ title }) => title },
    { title: phrase("Estimate"), cell: (view) => view.value(place) },
    { title: intervalTitle, cell: (view) => view.interval(place) },
    { title: "", className: "text", cell: (view) => warning(view, place) },
  ];
  return rows.length > 1 && simpleTable(columns, rows);
}

function details(view, place) {
  const measures = DATA.measures.map((measure) => ({ ...selection({ measure }), title: measure.title }));
  return [
    element("p", {}, inWords(view, place), " ", comparison(view, place)),
    figures(phrase("Period"), DATA.changes ? overTime(view).periods : [], place),
    figures(DATA.period ?? phrase("Indicator"), measures, place),
  ];
}

start(
  [showOverall],
  [() => showLookup(details), "area", "search"],
  [() => showTable({ hasRanks: false }), "search", "sort", "page"],
);
