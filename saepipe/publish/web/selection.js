// The level, indicator and method that the state names, and their figures.

import { element } from "./dom.js";
import { indices, remembered } from "./lists.js";
import { searchIn } from "./search.js";
import { address, goToSection, state, update } from "./state.js";
import { PERCENT_TICKS, plain } from "./style.js";
import { DATA, NO_FIGURE, between, joined, labelled, numberFormat, percent, phrase, whole } from "./wording.js";

const TOTAL = DATA.levels.find((level) => level.isTotal);
export const intervalTitle = phrase("{confidence} interval", { confidence: DATA.confidence });

/** The CV and the sample size, as far as they are known. */
export const precisionText = (cv, rows) =>
  rows === null
    ? phrase("CV {cv}", { cv: percent(cv) })
    : phrase("CV {cv}, {rows} in the survey", { cv: percent(cv), rows: whole(rows) });

/** What a chart leaves out, if anything. `rest` says why. */
export const shownOf = (shown, all, rest = "") =>
  shown < all
    ? `${phrase("{shown} of {all} are shown.", { shown: whole(shown), all: whole(all) })} ${rest}`.trim()
    : "";

export const flagName = (flag) => DATA.flagNames[flag] ?? phrase("No estimate");
export const badge = (flag) => element("span", { className: `badge ${flag ?? ""}` }, flagName(flag));

const named = (list, key) => list.find((one) => one.key === key);

/** Each place's name. Namesakes also have their region, and their code if that is not enough. */
const labelsOf = remembered((level) => {
  const apart = (labels, details) => {
    const counts = new Map();
    labels.forEach((label) => counts.set(label, (counts.get(label) ?? 0) + 1));
    const needsDetail = (label, place) => counts.get(label) > 1 && details?.[place];
    return labels.map((label, place) => (needsDetail(label, place) ? `${label} (${details[place]})` : label));
  };
  const names = level.codes.map((code, place) => level.names?.[place] ?? code);
  return apart(apart(names, level.regions), level.codes);
});

/** How a level's places are named, found and chosen. A place is an index into the level's lists. */
function placesOf(level) {
  const label = (place) => labelsOf(level)[place];
  const found = () => searchIn(level)(state.search);
  const isChosenLevel = level === chosenLevel();
  function marked() {
    const place = isChosenLevel ? level.codes.indexOf(state.area) : -1;
    return place < 0 ? found().best : [place];
  }
  const choice = (place) => ({ level: level.key, area: level.codes[place] });
  function link(place, section = "lookup") {
    const onclick = (event) => {
      event.preventDefault();
      update({ ...choice(place), section });
      goToSection();
    };
    return element("a", { href: address({ ...choice(place), section }), onclick }, label(place));
  }
  const heading = (place) => `<b>${plain(label(place))}</b><br>`;
  const chosen = () => (marked().length === 1 ? marked()[0] : null);
  return { places: indices(level.codes), label, heading, matches: () => found().matches, marked, chosen, choice, link };
}

const chosenLevel = () => named(DATA.levels, state.level) ?? DATA.levels[0];

/** The view with another `series`. `details` gives further lines on a place whose value is shown. */
export function withSeries(view, series, format = view.format, details = () => [], inWords = format) {
  const flag = (place) => DATA.flags[series.flag[place]];
  const isShown = (place) => ["ok", "caution"].includes(flag(place)) && series.estimate[place] !== null;
  const value = (place) => (isShown(place) ? format(series.estimate[place]) : NO_FIGURE);
  const interval = (place) => (isShown(place) ? between(series.lower[place], series.upper[place], format) : NO_FIGURE);

  function description(place) {
    if (!isShown(place)) return [flagName(["suppress", "withheld"].find((hidden) => hidden === flag(place)))];
    const estimate = inWords(series.estimate[place]);
    return [
      flag(place) === "caution" ? phrase("{estimate} (use with caution)", { estimate }) : estimate,
      series.lower[place] !== null && labelled(intervalTitle, interval(place)),
      ...details(place),
    ].filter(Boolean);
  }
  const tooltip = (place) => view.heading(place) + description(place).map(plain).join("<br>");
  return { ...view, series, format, flag, isShown, value, interval, description, tooltip };
}

/** The state's figures, or those of another `level`, `measure` or `method`. Lists have an entry for each place. */
export function selection(other = {}) {
  const level = other.level ?? chosenLevel();
  const chosen = named(DATA.measures, state.indicator) ?? DATA.measures[DATA.start];
  const measure = other.measure ?? chosen;
  const preferred = [other.method, state.method, ...chosen.methods, ...measure.methods];
  const method = preferred.find((name) => measure.methods.includes(name));
  const byMethod = level.series[DATA.measures.indexOf(measure)];
  const series = byMethod[method];
  const ticks = measure.isShare ? PERCENT_TICKS : { tickformat: ",~r" };

  function showsFor(methods, title = measure.title) {
    const titles = methods.map((name) => DATA.methods[name].title).join(", ");
    const by = level === DATA.levels[0] ? phrase("by area") : phrase("by {level}", { level: level.name });
    const parts = [title, phrase("{method} estimates", { method: titles }), level.isTotal ? phrase("overall") : by];
    return parts.join(" · ");
  }

  const shows = joined([showsFor([method]), DATA.period]);
  const view = { ...placesOf(level), level, measure, method, byMethod, ticks, showsFor, shows };
  const precision = (place) => [series.cv[place] !== null && precisionText(series.cv[place], level.survey[place])];
  return withSeries(view, series, numberFormat(measure.decimals, measure.isShare), precision);
}

/** The whole population's figures by the view's own method, at place 0; or nothing if the run has no total. */
export const overall = ({ measure, method }) => TOTAL && selection({ level: TOTAL, measure, method });

/** The view's measure in all periods: its `title`, any `lines`, its `changes` by span, and a view of each period. */
export function overTime({ level, measure, method }) {
  const [view, number] = [selection({ level, measure, method }), DATA.measures.indexOf(measure)];
  const { title, lines } = DATA.changes.measures[number];
  const { series, changes } = DATA.changes.levels[DATA.levels.indexOf(level)][number][method];
  const titleOf = (t) => joined([DATA.changes.periods[t], lines?.[t]], ", ");
  const inPeriod = (own, t) => ({ ...withSeries(view, own), title: titleOf(t) });
  return { title, lines, changes, periods: series.map(inPeriod) };
}

/** The flag, unless it is reliable. */
export const warning = (view, place) => view.flag(place) !== "ok" && [" ", badge(view.flag(place))];

/** A place's name as a link, with its flag unless it is reliable. */
export const marked = (view, place, section) =>
  element("span", { className: "marked" }, view.link(place, section), warning(view, place));
