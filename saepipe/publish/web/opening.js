// Which places: the poorest by name, and those that are clearly above or below the total.

import { byId, element, headed, separated, simpleTable } from "./dom.js";
import { charts } from "./drawing.js";
import { mappedSelection, sideMap } from "./maps.js";
import { intervalTitle, marked, selection, withSeries } from "./selection.js";
import { SIDES, overallText, ranked, ranksOf, sidesOf } from "./standing.js";
import { plain } from "./style.js";
import { DATA, between, joined, labelled, phrase, plural, whole } from "./wording.js";

const LISTED = 10;
const NAMED_FIRST = 3;

/** A rate's selection as numbers of people, for a run that did not ask for the count itself. */
function asCounts(view) {
  const people = view.level.population;
  function counts(rates, roundingMode) {
    const { format } = new Intl.NumberFormat("en", { maximumSignificantDigits: 3, useGrouping: false, roundingMode });
    const count = (rate, all) => (rate === null || all === null ? null : +format((rate * all).toPrecision(14)));
    return rates.map((rate, place) => count(rate, people[place]));
  }
  const estimate = counts(view.series.estimate, "halfExpand");
  const [lower, upper] = [counts(view.series.lower, "floor"), counts(view.series.upper, "ceil")];
  const { rank } = ranksOf(view);
  const ranks = { rank: ranked(estimate.map((value, place) => (rank[place] === null ? null : value))) };
  const shows = joined([view.showsFor([view.method], DATA.countTitle), DATA.period]);
  return withSeries({ ...view, shows }, { estimate, lower, upper, flag: view.series.flag, ranks }, whole);
}

/** A suppressed area keeps its place if it has a rank, which is shared anyway. Its value is not shown. */
function listOf(view, heading, isLowestFirst = false) {
  const ranks = ranksOf(view);
  const { rank } = ranks;
  const order = view.places
    .filter((place) => rank[place] !== null)
    .sort((a, b) => (rank[a] - rank[b]) * (isLowestFirst ? -1 : 1));
  // Those that tie with the last are as poor as it is.
  const first = (count) => order.filter((place, row) => row < count || rank[place] === rank[order[count - 1]]);
  return { view, heading, ranks, first, unranked: view.places.filter((place) => rank[place] === null) };
}

function poorestLists(view) {
  const { rate, count, poorestAre } = view.measure;
  if (rate === null && count === null) {
    const heading = poorestAre ? phrase("The poorest") : phrase("The highest values");
    return [listOf(view, heading, poorestAre === "lowest")];
  }
  const of = (place) => place !== null && selection({ measure: DATA.measures[place], method: view.method });
  const counts = of(count) || (view.level.population.some(Boolean) && asCounts(of(rate)));
  return [
    of(rate) && listOf(of(rate), phrase("The poorest, by rate")),
    counts && listOf(counts, phrase("The largest numbers of poor")),
  ].filter(Boolean);
}

/** Names with their flags. After the first `most`, the others unfold on request. */
function names(view, places, most = LISTED, section = undefined) {
  const link = (place) => marked(view, place, section);
  const linked = (some) => separated(some.map(link), ", ");
  if (places.length <= most) return linked(places);
  const onclick = () => more.replaceWith(element("span", {}, ", ", linked(places.slice(most))));
  const text = phrase("and {count} more", { count: whole(places.length - most) });
  const more = element("span", {}, " ", element("button", { className: "more", onclick }, text));
  return [linked(places.slice(0, most)), more];
}

/** A heading with the number of places, and their names. */
export function group(view, title, places, most, section) {
  const heading = `${title} (${whole(places.length)})`;
  return places.length ? headed(heading, names(view, places, most, section)) : element("b", {}, heading);
}

const cannotRank = ({ length }) => plural("{count} cannot be ranked", "{count} cannot be ranked", length);

function listTable({ view, heading, ranks, first, unranked }) {
  const { level } = view;
  const people = (place) => whole(level.population[place]);
  const columns = [
    { title: level.name, cell: (place) => marked(view, place), className: "text" },
    { title: phrase("Estimate"), cell: view.value },
    { title: intervalTitle, cell: view.interval },
    ranks.lower && { title: phrase("Likely rank"), cell: (p) => between(ranks.lower[p], ranks.upper[p], whole) },
    level.population.some(Boolean) && { title: phrase("Population"), cell: people, className: "minor" },
  ];
  const rows = first(LISTED);
  return element(
    "div",
    {},
    element("h3", {}, heading),
    element("p", { className: "shows" }, view.shows),
    rows.length ? simpleTable(columns, rows) : phrase("None of these estimates is publishable."),
    unranked.length > 0 && element("p", { className: "unranked" }, headed(cannotRank(unranked), names(view, unranked))),
  );
}

function sideLines(view) {
  const sides = sidesOf(view);
  if (sides.every((side) => side === null)) return [];
  const { rank } = ranksOf(view);
  const value = overallText(view);
  const on = (side) => view.places.filter((place) => sides[place] === side).sort((a, b) => side * (rank[a] - rank[b]));
  return [
    element("h3", {}, phrase("Compared with the overall value"), value && ` (${value})`),
    group(view, SIDES[1], on(1)),
    group(view, SIDES[-1], on(-1)),
    ...(on(null).length ? [group(view, phrase("Cannot be compared"), on(null))] : []),
  ];
}

export function showOpening() {
  const view = selection();
  const lists = view.level.isTotal ? [] : poorestLists(view);
  const aside = (unranked) => unranked.length > 0 && ` (${cannotRank(unranked)})`;
  const firstFew = ({ view, heading, first, unranked }) =>
    headed(heading, names(view, first(NAMED_FIRST), 2 * NAMED_FIRST), aside(unranked));
  byId("first").replaceChildren(...lists.filter(({ first }) => first(1).length).map(firstFew));
  byId("poorest").replaceChildren(...lists.map(listTable));
  byId("rank-meaning").hidden = !lists.some(({ ranks }) => ranks.lower);
  byId("sides").replaceChildren(...sideLines(view));
}

charts["contrast-map"] = (width) => {
  const view = mappedSelection();
  const sides = sidesOf(view);
  if (sides.every((side) => side === null))
    return phrase("This map needs estimates with their errors, and an overall value.");
  // Which side an area is on does not depend on its CV, so suppressed areas are coloured too.
  const isShown = (place) => sides[place] !== null;
  const flag = (place) => (isShown(place) ? "ok" : view.flag(place));
  const tooltip = (place) => view.tooltip(place) + (isShown(place) ? `<br>${plain(SIDES[sides[place]])}` : "");
  const value = overallText(view);
  const shows = value ? `${view.shows} · ${labelled(phrase("Overall"), value)}` : view.shows;
  return sideMap(width, { ...view, flag, isShown, tooltip, shows }, sides, SIDES);
};
