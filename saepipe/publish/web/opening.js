// Which areas: the poorest by name, and those that are clearly above or below the total.

const OPENING = DATA.opening;
const PEOPLE = DATA.levels[0].population;

/** The chosen method's areas for one measure, with their ranks if the method has any. */
function rankedSelection(measure = chosen.measure) {
  const view = selection({ level: 0, measure, method: selection().method });
  return { ...view, ranks: OPENING.ranks[measure][view.method] };
}

const between = (lower, upper, format) =>
  lower === null ? NO_FIGURE : phrase("{lower} to {upper}", { lower: format(lower), upper: format(upper) });

/** A rate's selection as numbers of people, for a run that did not ask for the count itself. */
function asCounts(view) {
  const counted = (rates) => rates.map((rate, place) => (rate === null ? null : rate * PEOPLE[place]));
  const [estimate, lower, upper] = ["estimate", "lower", "upper"].map((name) => counted(view.series[name]));
  const format = (count) => whole(Math.round(Number(count.toPrecision(3))));
  const interval = (place) => between(lower[place], upper[place], format);
  return { ...view, series: { estimate }, format, interval, ranks: undefined, measure: { title: OPENING.countTitle } };
}

/** A suppressed area keeps its place if it has a rank, which is shared anyway. Its value is not shown. */
function listOf(view, heading, isLowestFirst = false) {
  const { ranks, series } = view;
  const value = (place) => (ranks ? -ranks.rank[place] : series.estimate[place]);
  const order = view.places
    .filter((place) => (ranks ? ranks.rank[place] !== null : view.isShown(place)))
    .sort((a, b) => (value(b) - value(a)) * (isLowestFirst ? -1 : 1));
  return { view, heading, order: order.slice(0, OPENING.listed) };
}

function poorestLists() {
  const { rate, count, poorestAre } = OPENING.measures[chosen.measure];
  if (rate === null && count === null) {
    const heading = poorestAre ? phrase("The poorest areas") : phrase("The areas with the highest values");
    return [listOf(rankedSelection(), heading, poorestAre === "lowest")];
  }
  const rates = rate !== null && rankedSelection(rate);
  const counts = count !== null ? rankedSelection(count) : PEOPLE.some(Boolean) && asCounts(rates);
  return [
    rates && listOf(rates, phrase("The poorest areas, by rate")),
    counts && listOf(counts, phrase("The areas with the most poor")),
  ].filter(Boolean);
}

function listColumns(view) {
  const { ranks, series, flag } = view;
  const shown = (text) => (place) => [view.isShown(place) ? text(place) : NO_FIGURE];
  const badge = (place) => element("span", { className: `badge ${flag(place)}` }, DATA.flagNames[flag(place)]);
  const name = (place) => (flag(place) === "ok" ? [view.name(place)] : [view.name(place), " ", badge(place)]);
  return [
    { title: view.level.name, cell: name, className: "text" },
    { title: phrase("Estimate"), cell: shown((place) => view.format(series.estimate[place])) },
    { title: intervalTitle, cell: shown(view.interval) },
    ranks && { title: phrase("Likely rank"), cell: (p) => [between(ranks.lower[p], ranks.upper[p], whole)] },
    PEOPLE.some(Boolean) && { title: phrase("Population"), cell: (p) => [whole(PEOPLE[p])], className: "minor" },
  ].filter(Boolean);
}

function listTable({ view, heading, order }) {
  const columns = listColumns(view);
  const row = (tag, content) =>
    element("tr", {}, ...columns.map((one) => element(tag, { className: one.className ?? "" }, ...content(one))));
  const titles = row("th", (column) => [column.title]);
  const rows = order.map((place) => row("td", (column) => column.cell(place)));
  const table = element("table", {}, element("thead", {}, titles), element("tbody", {}, ...rows));
  return element(
    "div",
    {},
    element("h3", {}, heading),
    element("p", { className: "shows" }, `${view.measure.title} · ${DATA.methods[view.method]}`),
    element("div", { className: "scroll" }, order.length ? table : phrase("None of these estimates is publishable.")),
  );
}

/** A heading, and the names of the first few of `places`. */
function namesLine(view, heading, places, most) {
  const names = places.slice(0, most).map(view.name);
  const [before, after] = phrase("{name}: {value}", { name: heading }).split("{value}");
  const rest = places.length > most ? ", …" : "";
  return element("span", {}, element("b", {}, before), names.join(", ") + rest, after);
}

/** The areas on each side of the total, the farthest first; or null if the chosen method cannot tell. */
function sidesOf({ ranks, places }) {
  if (!ranks?.side.some((side) => side !== null)) return null;
  const on = (side) =>
    places.filter((place) => ranks.side[place] === side).sort((a, b) => side * (ranks.rank[a] - ranks.rank[b]));
  return { above: on(1), below: on(-1) };
}

/** A count is set against the total as a rate. */
const sideSelection = () => rankedSelection(OPENING.measures[chosen.measure].rate ?? chosen.measure);

function showOpening() {
  const lists = poorestLists();
  const named = lists.filter(({ order }) => order.length);
  const firstThree = ({ view, heading, order }) => namesLine(view, heading, order.slice(0, 3), 3);
  byId("first").replaceChildren(...named.map(firstThree));
  byId("poorest").replaceChildren(...lists.map(listTable));
  byId("rank-meaning").hidden = !lists.some(({ view }) => view.ranks);

  const view = sideSelection();
  const sides = sidesOf(view);
  const line = (heading, places) =>
    places.length ? namesLine(view, heading, places, OPENING.listed) : element("span", {}, element("b", {}, heading));
  const counted = (places) => ({ areas: whole(places.length) });
  byId("sides").replaceChildren(
    ...(sides
      ? [
          line(phrase("Areas clearly above the overall value ({areas})", counted(sides.above)), sides.above),
          line(phrase("Areas clearly below the overall value ({areas})", counted(sides.below)), sides.below),
        ]
      : []),
  );
}

charts["contrast-map"] = (width) => {
  const view = sideSelection();
  if (!sidesOf(view)) return phrase("This map needs a model’s estimates with their errors, and an overall value.");
  // Which side an area is on does not depend on its CV, so suppressed areas are coloured too.
  const flag = (place) => (view.ranks.side[place] === null ? view.flag(place) : "ok");
  const isShown = (place) => view.ranks.side[place] !== null;
  const drawn = (places, side) => places.filter((place) => view.ranks.side[place] === side);
  return areaMap(width, { ...view, flag, isShown }, GREY, (places) => [
    { name: phrase("Clearly below"), colour: BLUE, places: drawn(places, -1) },
    { name: phrase("Not clearly different"), colour: "#e8e2d2", places: drawn(places, 0) },
    { name: phrase("Clearly above"), colour: "#d55e00", places: drawn(places, 1) },
  ]);
};
