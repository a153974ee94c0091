// Has it changed: the clear rises and falls, and each area's series.

const CHANGES = DATA.changes;
const MOST_BEHIND = 150; // series that are drawn behind the chosen one
const MOST_SERIES_ROWS = 300;
const TOTAL_LEVEL = DATA.levels.findIndex((level) => level.isTotal);
const MOVES = {
  1: { name: phrase("Clear rise"), colour: "#d55e00" },
  0: { name: phrase("No clear change"), colour: "#e8e2d2" },
  "-1": { name: phrase("Clear fall"), colour: BLUE },
};
const following = { pair: CHANGES ? CHANGES.pairs.length - 1 : 0, level: 0, place: null };

/** A selection with its series by period, and its changes between the chosen two. */
function withChanges(view) {
  const own = CHANGES.levels[DATA.levels.indexOf(view.level)][chosen.measure][view.method];
  const none = view.places.map(() => null);
  const { change, lower, upper, side } = own.changes[following.pair] ?? { change: none, lower: none, side: none };
  const { decimals, isShare } = view.measure;
  const inPoints = (value) => numberFormat(decimals)(value * (isShare ? 100 : 1));
  const signed = (value) => (value === null ? NO_FIGURE : (value > 0 ? "+" : "") + inPoints(value));
  const changeInterval = (place) => between(lower[place], upper?.[place], signed);
  const changeText = (place) =>
    isShare ? phrase("{change} points", { change: signed(change[place]) }) : signed(change[place]);
  const describeChange = (place) =>
    change[place] === null
      ? [phrase("No estimate")]
      : [
          changeText(place),
          phrase("{name}: {value}", { name: intervalTitle, value: changeInterval(place) }),
          ...(side[place] === null ? [] : [MOVES[side[place]].name]),
        ];
  const tooltip = (place) => view.heading(place) + describeChange(place).map(plain).join("<br>");
  return { ...view, periods: own.series, change, side, signed, changeInterval, describeChange, tooltip };
}

/** The clear changes first, and the largest first among them. */
function byMove({ places, change, side }) {
  const weight = (place) => [Math.abs(side[place]), Math.abs(change[place])];
  return [...places].sort((a, b) => weight(b)[0] - weight(a)[0] || weight(b)[1] - weight(a)[1]);
}

const followedPlace = (view) => (following.level === chosen.level ? following.place : null) ?? byMove(view)[0];

function follow(place) {
  Object.assign(following, { level: chosen.level, place });
  byId("followed").value = place;
  redraw(all("[data-chart=series]"));
}

function movesLines(view) {
  const lines = [];
  if (TOTAL_LEVEL >= 0) {
    const facts = withChanges(selection({ level: TOTAL_LEVEL })).describeChange(0);
    const [before, after] = phrase("{name}: {value}", { name: phrase("Overall") }).split("{value}");
    lines.push(element("span", {}, element("b", {}, before), facts.join(" · "), after));
  }
  if (view.level.isTotal || view.side.every((side) => side === null)) return lines;
  for (const side of [-1, 1]) {
    const places = byMove(view).filter((place) => view.side[place] === side);
    const count = { areas: whole(places.length) };
    const heading = side > 0 ? phrase("Clear rises ({areas})", count) : phrase("Clear falls ({areas})", count);
    lines.push(places.length ? namesLine(view, heading, places, 10) : element("span", {}, element("b", {}, heading)));
  }
  return lines;
}

function seriesRow(view, place) {
  const cell = (content, className = "") => element("td", { className }, content);
  const name = element("a", { href: "#changes", onclick: () => follow(place) }, view.name(place));
  return element(
    "tr",
    {},
    cell(name, "text"),
    ...view.periods.map(({ estimate }) => cell(view.format(estimate[place]))),
    cell(view.signed(view.change[place])),
    cell(view.changeInterval(place)),
    cell(view.side[place] ? MOVES[view.side[place]].name : "", "text"),
  );
}

function showChanges() {
  if (!CHANGES) return;
  const view = withChanges(selection());
  const span = (pair) => between(...pair, (period) => CHANGES.periods[period]);
  fillMenu("pair", [...CHANGES.pairs.map(span).entries()], following.pair);
  fillMenu("followed", [...view.places.map(view.name).entries()], followedPlace(view));
  byId("moves").replaceChildren(...movesLines(view));

  const change = CHANGES.pairs.length ? span(CHANGES.pairs[following.pair]) : phrase("Change");
  const titles = [view.level.name, ...CHANGES.periods, change, intervalTitle, ""];
  const heads = titles.map((title, place) => element("th", { className: place ? "" : "text" }, title));
  const rows = byMove(view).slice(0, MOST_SERIES_ROWS);
  byId("series").replaceChildren(
    element("thead", {}, element("tr", {}, ...heads)),
    element("tbody", {}, ...rows.map((place) => seriesRow(view, place))),
  );
  byId("series-rest").hidden = rows.length === view.places.length;
  byId("series-rest").textContent = phrase("These are the {rows} largest changes. The workbook has all of them.", {
    rows: whole(rows.length),
  });
}

function startChanges() {
  byId("followed")?.addEventListener("change", ({ target }) => follow(Number(target.value)));
  byId("pair")?.addEventListener("change", ({ target }) => {
    following.pair = Number(target.value);
    showChanges();
    redraw(all("#changes .chart"));
  });
}

charts["change-map"] = (width) => {
  const view = withChanges(mappedSelection());
  if (view.side.every((side) => side === null)) return phrase("No errors were estimated for these changes.");
  // Whether a change is clear does not depend on the estimates' CVs, so suppressed areas are coloured too.
  const isShown = (place) => view.side[place] !== null;
  const flag = (place) => (isShown(place) || view.flag(place) !== "withheld" ? "ok" : "withheld");
  const classes = (places) =>
    [-1, 0, 1].map((side) => ({ ...MOVES[side], places: places.filter((place) => view.side[place] === side) }));
  return areaMap(width, { ...view, flag, isShown }, GREY, classes);
};

charts["series"] = () => {
  const view = withChanges(selection());
  const x = indices(CHANGES.periods);
  const over = (own, name, place) => own.periods.map((period) => period[name][place]);
  const others = view.places.filter((place) => place % Math.ceil(view.places.length / MOST_BEHIND) === 0);
  const behind = {
    x: others.flatMap(() => [...x, null]),
    y: others.flatMap((place) => [...over(view, "estimate", place), null]),
    mode: "lines",
    line: { color: "#dde2e7", width: 1 },
    hoverinfo: "skip",
    showlegend: false,
  };
  if (behind.y.every((value) => value === null)) return phrase("None of these estimates is publishable.");

  function line(own, place, name, color, shift) {
    const [y, lower, upper] = ["estimate", "lower", "upper"].map((column) => over(own, column, place));
    const reach = (limits) => x.map((t) => (limits[t] === null ? null : Math.abs(limits[t] - y[t])));
    const interval = (t) => between(lower[t], upper[t], view.format);
    return {
      name: plain(shortened(name, 40)),
      x: x.map((t) => t + shift),
      y,
      mode: "lines+markers",
      line: { color, width: 2.5 },
      error_y: { array: reach(upper), arrayminus: reach(lower), symmetric: false, color, thickness: 1.2, width: 0 },
      text: x.map((t) => `<b>${plain(name)}</b><br>${plain(CHANGES.periods[t])}<br>${view.format(y[t])} (${interval(t)})`),
      hoverinfo: "text",
    };
  }
  const place = followedPlace(view);
  const hasTotal = TOTAL_LEVEL >= 0 && !view.level.isTotal;
  const total = hasTotal && line(withChanges(selection({ level: TOTAL_LEVEL })), 0, phrase("Overall"), MUTED, 0.04);
  const labelled = x.filter((t) => (x.length - 1 - t) % Math.ceil(x.length / 10) === 0);
  const ticktext = pick(CHANGES.periods, labelled).map((name) => plain(shortened(name, 14)));
  return {
    traces: [behind, total, line(view, place, view.name(place), BLUE, 0)].filter(Boolean),
    layout: {
      height: 420,
      showlegend: true,
      xaxis: axis(phrase("Period"), { tickvals: labelled, ticktext, showgrid: false }),
      yaxis: axis(view.measure.title, view.ticks),
    },
  };
};
