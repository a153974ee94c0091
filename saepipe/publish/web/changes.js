// Has it changed: the clear rises and falls, and each place's series, beside those of the survey alone.

import { byId, element, fillMenu } from "./dom.js";
import { charts } from "./drawing.js";
import { indices } from "./lists.js";
import { mappedSelection, sideMap } from "./maps.js";
import { group } from "./opening.js";
import { badge, intervalTitle, overTime, overall, selection, warning, withSeries } from "./selection.js";
import { state } from "./state.js";
import { BLUE, MUTED, axis, errorBars, plain, shortened } from "./style.js";
import { column, minor, numeric, placeColumns, showPaged, text } from "./table.js";
import { DATA, NO_FIGURE, between, labelled, numberFormat, phrase, whole } from "./wording.js";

const PERIODS = DATA.changes?.periods ?? [];
const SPANS = (DATA.changes?.pairs ?? []).map((pair, place) => ({
  place,
  key: pair.map((period) => PERIODS[period]).join("_"),
  title: between(...pair, (period) => PERIODS[period]),
}));
const MOST_BEHIND = 150; // series that are drawn behind the chosen one
const MOST_TICKS = 10;
const MOVES = { 1: phrase("Clear rise"), 0: phrase("No clear change"), "-1": phrase("Clear fall") };

const chosenSpan = () => SPANS.find(({ key }) => key === state.span) ?? SPANS.at(-1);

/** A selection of the changes over a span. A change has the worse of its two estimates' flags. */
function changesOf(view, span = chosenSpan()) {
  const { title, lines, periods, changes } = overTime(view);
  const { change, side, ...limitsAndFlags } = changes[span.place];
  const { decimals, isShare } = view.measure;
  const inPoints = numberFormat(decimals);
  const signed = (value, direction) =>
    value === null ? NO_FIGURE : (value > 0 ? "+" : "") + inPoints(value * (isShare ? 100 : 1), direction);
  const inWords = (value) => (isShare ? phrase("{change} points", { change: signed(value) }) : signed(value));
  const shows = `${view.showsFor([view.method], title)} · ${span.title}`;
  const own = { ...view, title, lines, periods, change, side, shows };
  return withSeries(own, { ...limitsAndFlags, estimate: change }, signed, (place) => [MOVES[side[place]]], inWords);
}

/** The survey's own changes, to set beside a model's. */
function directOf({ level, measure, method }, span) {
  if (DATA.methods[method].isDirect || !measure.methods.includes(DATA.baseline)) return null;
  return changesOf(selection({ level, measure, method: DATA.baseline }), span);
}

/** One place's change by the view's method, and by the survey alone. */
function changeLines(view, place, span) {
  const line = (own) => labelled(DATA.methods[own.method].title, own.description(place).join(" · "));
  return [changesOf(view, span), directOf(view, span)].filter(Boolean).map((own) => element("div", {}, line(own)));
}

/** For a place's own page: [title, content] for each span. */
export const changeFacts = (view, place) =>
  SPANS.map((span) => [labelled(phrase("Change"), span.title), changeLines(view, place, span)]);

/** The clear changes first, and the largest first among them. */
function byMove({ change, side }, places) {
  const size = (place) => (change[place] === null ? -1 : Math.abs(change[place]));
  return [...places].sort((a, b) => Math.abs(side[b]) - Math.abs(side[a]) || size(b) - size(a));
}

function movesLines(view) {
  const both = (heading, own, place) => element("div", {}, element("b", {}, heading), changeLines(own, place));
  const lines = [overall(view) && both(phrase("Overall"), overall(view), 0)];
  if (!DATA.methods[view.method].isDirect && !directOf(view)) {
    lines.push(element("span", {}, phrase("This run has no direct estimates to set beside the model’s changes.")));
  }
  if (view.level.isTotal) return lines.filter(Boolean);
  if (view.chosen() !== null) lines.push(both(view.label(view.chosen()), view, view.chosen()));
  const withSide = (side) => view.places.filter((place) => view.side[place] === side);
  const named = (title, side) => group(view, title, byMove(view, withSide(side)), 5, "changes");
  lines.push(named(phrase("Clear falls"), -1), named(phrase("Clear rises"), 1));
  return [...lines.filter(Boolean), named(phrase("Cannot be judged"), null)];
}

const starred = (view, place) => view.value(place) + (view.isShown(place) && view.flag(place) === "caution" ? "*" : "");

function periodColumn(own, period) {
  const cell = (place) => (own.flag(place) && !own.isShown(place) ? badge(own.flag(place)) : starred(own, place));
  return minor(column(`period${period}`, own.title, (place) => own.series.estimate[place], cell));
}

export function showChanges() {
  if (!SPANS.length) return;
  const view = changesOf(selection());
  const direct = directOf(view);
  fillMenu("span", SPANS, chosenSpan().key);
  byId("moves-shows").textContent = view.shows;
  byId("moves").replaceChildren(...movesLines(view));

  const status = (place) => [view.side[place] ? MOVES[view.side[place]] : "", warning(view, place)];
  const ofSurvey = (place) => starred(direct, place);
  const columns = [
    ...placeColumns(view, "changes"),
    ...view.periods.map(periodColumn),
    numeric("change", phrase("Change"), (place) => view.change[place], view.format),
    column("interval", intervalTitle, (place) => view.change[place], view.interval),
    text("status", phrase("Status"), (place) => view.side[place], status),
    direct && column("survey", phrase("Direct change"), (place) => direct.change[place], ofSurvey),
  ];
  showPaged("series", columns, byMove(view, view.matches()), view.shows, { sort: "changeSort", page: "changePage" });
}

charts["change-map"] = (width) => {
  const view = changesOf(mappedSelection());
  if (view.side.every((side) => side === null))
    return phrase("None of these changes can be published with an interval.");
  return sideMap(width, view, view.side, MOVES);
};

/** Periods' labels, far enough apart to be read. The first and the last always have one. */
function periodTicks(times, lines, width) {
  const least = (times.at(-1) - times[0]) / Math.min(MOST_TICKS, width / (lines ? 110 : 70));
  const kept = [];
  for (const period of indices(times).reverse()) {
    const room = Math.min(times[kept.at(-1)] - times[period], times[period] - times[0]);
    if (!kept.length || period === 0 || room >= least) kept.push(period);
  }
  const label = (period) => [shortened(PERIODS[period], 14), lines?.[period]].filter(Boolean).map(plain).join("<br>");
  return { tickvals: kept.map((period) => times[period]), ticktext: kept.map(label), showgrid: false };
}

charts["series"] = (width) => {
  const view = changesOf(selection());
  const times = DATA.changes.times ?? indices(PERIODS);
  const over = (own, name, place) => own.periods.map((period) => period.series[name][place]);
  const others = view.places.filter((place) => place % Math.ceil(view.places.length / MOST_BEHIND) === 0);
  const behind = {
    x: others.flatMap(() => [...times, null]),
    y: others.flatMap((place) => [...over(view, "estimate", place), null]),
    mode: "lines",
    line: { color: "#dde2e7", width: 1 },
    hoverinfo: "skip",
    showlegend: false,
  };

  function line({ own, place, heading, color }, order) {
    const [y, lower, upper] = ["estimate", "lower", "upper"].map((values) => over(own, values, place));
    const name = `${shortened(heading, 30)}, ${DATA.methods[own.method].title}`;
    const facts = (t) => [own.periods[t].title, ...own.periods[t].description(place)];
    const isBeside = own.method !== view.method;
    return {
      name: plain(name),
      x: times.map((time) => time + 0.008 * order * (times.at(-1) - times[0])),
      y,
      mode: "lines+markers",
      line: { color, width: isBeside ? 1.3 : 2.5, dash: isBeside ? "dash" : "solid" },
      marker: { symbol: isBeside ? "diamond-open" : "circle", size: 7 },
      error_y: errorBars(y, lower, upper, color),
      text: indices(times).map((t) => `<b>${plain(name)}</b><br>${facts(t).map(plain).join("<br>")}`),
      hoverinfo: "text",
    };
  }
  const place = view.level.isTotal ? null : view.chosen();
  const followed = [
    place !== null && { own: view, place, heading: view.label(place), color: BLUE },
    overall(view) && { own: changesOf(overall(view)), place: 0, heading: phrase("Overall"), color: MUTED },
  ].filter(Boolean);
  const lines = followed.flatMap((one) => [one, { ...one, own: directOf(one.own) }]).filter(({ own }) => own);
  const traces = [behind, ...lines.map(line)];
  if (traces.every(({ y }) => y.every((value) => value === null)))
    return phrase("None of these estimates is publishable.");
  const counts = { shown: whole(others.length), all: whole(view.places.length) };
  const notes = [
    others.length < view.places.length && phrase("The pale lines are {shown} of {all}.", counts),
    traces.slice(1).some(({ y }) => y.includes(null)) &&
      phrase("A missing point is suppressed, withheld or has no estimate."),
    !DATA.changes.times && phrase("The periods have no dates, so they are evenly spaced."),
  ];
  const shows = view.showsFor([...new Set([view.method, ...lines.map(({ own }) => own.method)])], view.title);
  const [xaxis, yaxis] = [axis(phrase("Period"), periodTicks(times, view.lines, width)), axis(view.title, view.ticks)];
  return { traces, shows, notes, layout: { height: 420, showlegend: true, xaxis, yaxis } };
};
