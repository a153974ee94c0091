// Tables of all places, to search, sort and page through. Only one page of rows is ever in the document.

import { byId, element, simpleTable } from "./dom.js";
import { badge, intervalTitle, selection } from "./selection.js";
import { SIDES, ranksOf, sidesOf } from "./standing.js";
import { state, update } from "./state.js";
import { LANGUAGE, NO_FIGURE, joined, labelled, percent, phrase, whole } from "./wording.js";

const ROWS_ON_SCREEN = 20;
const ROWS_ON_PAPER = 60;

const collator = new Intl.Collator(LANGUAGE.tag, { numeric: true });
const isKnown = (value) => value !== null;
const isOnPaper = () => document.documentElement.classList.contains("printing");

// A column has a `key` for the address, a `title`, the `value` to sort by, and the `cell`'s content.
export const column = (key, title, value, cell) => ({ key, title, value, cell });
export const numeric = (key, title, value, format) => column(key, title, value, (place) => format(value(place)));
export const text = (key, title, value, cell = value) => ({ key, title, value, cell, className: "text" });
/** A narrow screen leaves it out. */
export const minor = (column) => ({ ...column, className: `${column.className ?? ""} minor` });

/** The columns that say which place a row is. Its name leads to `section`. */
export function placeColumns({ level, label, link }, section) {
  return [
    level.names && minor(text("code", phrase("Code"), (place) => level.codes[place])),
    text("name", level.name, label, (place) => link(place, section)),
    level.regions && minor(text("region", level.regionTitle, (place) => level.regions[place])),
  ];
}

function sortedBy({ value }, places, isDescending) {
  const order = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b) * (isDescending ? -1 : 1);
  const filled = places.filter((place) => value(place) !== null);
  return [...filled.sort((a, b) => order(value(a), value(b))), ...places.filter((place) => value(place) === null)];
}

/** Fill the block that parts.html's `paged` makes. `keys` name its `sort` and its `page` in the state. */
export function showPaged(id, wanted, found, shows, keys) {
  const block = byId(id);
  const columns = wanted.filter(Boolean);
  const isDescending = state[keys.sort].startsWith("-");
  const sorting = columns.find(({ key }) => key === state[keys.sort].replace("-", ""));
  const pages = Math.max(Math.ceil(found.length / ROWS_ON_SCREEN), 1);
  const page = Math.min(Math.max(parseInt(state[keys.page]) || 1, 1), pages);
  const first = (page - 1) * ROWS_ON_SCREEN;
  const order = sorting ? sortedBy(sorting, found, isDescending) : found;
  const places = order.slice(first, first + (isOnPaper() ? ROWS_ON_PAPER : ROWS_ON_SCREEN));

  function header(column) {
    const { key, title, className = "" } = column;
    const onclick = () => {
      const descends = column === sorting ? !isDescending : !className.includes("text");
      update({ [keys.sort]: (descends ? "-" : "") + key, [keys.page]: "" });
      block.querySelector("th[aria-sort] button").focus();
    };
    const ariaSort = column === sorting ? (isDescending ? "descending" : "ascending") : null;
    // A browser does not repeat a button at the top of each printed page.
    const content = isOnPaper() ? title : element("button", { onclick }, title);
    return element("th", { className, scope: "col", ariaSort }, content);
  }
  block.querySelector(".scroll").replaceWith(simpleTable(columns, places, header));

  const filter = state.search.trim() && labelled(phrase("Search"), state.search);
  block.querySelector(".shows").textContent = joined([shows, filter]);
  const rows = { first: whole(first + 1), last: whole(first + places.length), count: whole(found.length) };
  block.querySelector(".matches").textContent = found.length
    ? phrase("Rows {first} to {last} of {count}.", rows)
    : phrase("Nothing matches.");

  const turn = (to) => update({ [keys.page]: to > 1 ? String(Math.min(to, pages)) : "" });
  block.querySelectorAll(".pager button").forEach((button, place) => {
    const to = [1, page - 1, page + 1, pages][place];
    Object.assign(button, { disabled: to === page || to < 1 || to > pages, onclick: () => turn(to) });
  });
  const onchange = ({ target }) => turn(parseInt(target.value));
  Object.assign(block.querySelector(".pager input"), { value: page, max: pages, onchange });
  block.querySelector(".pages").textContent = `/ ${whole(pages)}`;
  block.querySelector(".pager").hidden = pages === 1;
}

/** A release's table has no ranks, and none of the columns for which it has no data. */
export function showTable({ hasRanks = true } = {}) {
  const view = selection();
  const { level, series } = view;
  const [{ rank }, sides] = [ranksOf(view), sidesOf(view)];
  const shown = (values) => (place) => (view.isShown(place) ? values[place] : null);
  const counts = (key, title) =>
    level[key].some(Boolean) && minor(numeric(key, title, (place) => level[key][place], whole));
  const [status, side] = [(place) => badge(view.flag(place)), (place) => SIDES[sides[place]] ?? NO_FIGURE];
  const columns = [
    ...placeColumns(view),
    numeric("estimate", phrase("Estimate"), shown(series.estimate), view.format),
    column("interval", intervalTitle, shown(series.lower), view.interval),
    series.cv.some(isKnown) && minor(numeric("cv", phrase("CV"), shown(series.cv), percent)),
    text("status", phrase("Status"), (place) => series.flag[place], status),
    hasRanks && !level.isTotal && minor(numeric("rank", phrase("Rank"), shown(rank), whole)),
    sides.some(isKnown) && minor(text("side", phrase("Against overall"), (place) => sides[place], side)),
    counts("population", phrase("Population")),
    counts("survey", phrase("Survey records")),
    counts("census", phrase("Census records")),
  ];
  showPaged("estimates", columns, view.matches(), view.shows, { sort: "sort", page: "page" });
}
