// One place's own page: its value, interval, flag, rank, comparison and changes.

import { changeFacts } from "./changes.js";
import { all, byId, element } from "./dom.js";
import { badge, intervalTitle, precisionText, selection } from "./selection.js";
import { SIDES, comparable, overallText, ranksOf, sidesOf } from "./standing.js";
import { state } from "./state.js";
import { DATA, between, joined, labelled, phrase, plural, whole } from "./wording.js";

const MOST_OFFERED = 8;

/** The region and the code, as far as the name does not say them. */
function whereabouts({ level, label }, place) {
  const parts = [level.regions?.[place], level.names && level.codes[place]];
  return joined(parts.filter((part) => !label(place).includes(`(${part})`)));
}

function rankText(view, place) {
  const { rank, lower, upper } = ranksOf(view);
  if (rank[place] === null || !(view.isShown(place) || lower?.[place])) return phrase("Cannot be ranked");
  const counts = { rank: whole(rank[place]), all: whole(rank.filter((one) => one !== null).length) };
  return joined([
    // Beside the others' values, a suppressed estimate's own rank would give it back.
    view.isShown(place) && phrase("{rank} of {all}, where 1 has the highest value", counts),
    view.isShown(place) && rank.filter((one) => one === rank[place]).length > 1 && phrase("shared with others"),
    lower?.[place] && labelled(phrase("Likely rank"), between(lower[place], upper[place], whole)),
  ]);
}

function sideText(view, place) {
  const side = SIDES[sidesOf(view)[place]] ?? phrase("Cannot be compared");
  const value = overallText(view);
  const title = view.measure.isCount && comparable(view)?.measure.title;
  return joined([side, value && labelled(phrase("Overall"), value), title]);
}

/** An area's parts, in each breakdown that the method gives. */
function partFacts({ level, measure, method }, place) {
  return (level === DATA.levels[0] ? DATA.levels : [])
    .filter((one) => one.areaOf)
    .flatMap((breakdown) => {
      const view = selection({ level: breakdown, measure, method });
      const parts = view.places.filter((part) => breakdown.areaOf[part] === level.codes[place] && view.flag(part));
      const value = (part) => view.isShown(part) && `${view.value(part)} (${view.interval(part)}) `;
      return parts.map((part) => [view.link(part), [value(part), badge(view.flag(part))]]);
    });
}

function details(view, place) {
  const { level, series } = view;
  const isShown = view.isShown(place);
  const facts = [
    [phrase("Estimate"), [isShown && element("b", {}, view.value(place), " "), badge(view.flag(place))]],
    isShown && [intervalTitle, `${view.interval(place)} · ${precisionText(series.cv[place], level.survey[place])}`],
    !level.isTotal && [phrase("Rank"), rankText(view, place)],
    !level.isTotal && [phrase("Against overall"), sideText(view, place)],
    level.population[place] && [phrase("Population"), whole(level.population[place])],
    ...changeFacts(view, place),
    ...partFacts(view, place),
  ].filter(Boolean);
  const rows = facts.map(([title, content]) => [element("dt", {}, title), element("dd", {}, content)]);
  return element("dl", {}, rows);
}

function card(view, place, content) {
  const heading = element("h3", {}, view.label(place), " ", element("small", {}, whereabouts(view, place)));
  return element("div", { className: "card" }, heading, element("p", { className: "shows" }, view.shows), content);
}

/** What the search finds, to choose from. */
function offers(view, section) {
  const found = [...new Set([...view.marked(), ...view.matches()])];
  if (!state.search.trim() || (found.length === 1 && view.chosen() !== null)) return [];
  if (!found.length) return [phrase("Nothing matches.")];
  const offer = (place) =>
    element("li", {}, view.link(place, section), " ", element("small", {}, whereabouts(view, place)));
  const counted = plural("{count} match", "{count} matches", found.length);
  const rest = found.length > MOST_OFFERED ? ` · ${phrase("The table has all of them.")}` : "";
  return [counted + rest, element("ul", {}, found.slice(0, MOST_OFFERED).map(offer))];
}

/** `content` gives what the card says of the chosen place. */
export function showLookup(content = details) {
  const view = selection();
  const place = view.chosen();
  all("input[name=search]").forEach((box) => box.value === state.search || (box.value = state.search));
  all(".offers").forEach((list) => list.replaceChildren(...offers(view, list.dataset.section)));
  byId("found").replaceChildren(place === null ? "" : card(view, place, content(view, place)));
}
