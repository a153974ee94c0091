// The level, indicator and method that the reader has chosen, and their figures.

const chosen = { ...DATA.start, query: "" };

/** Lower case without accents, so that "cordoba" finds "Córdoba". */
const folded = (text) =>
  text
    .normalize("NFD")
    .replace(/\p{Diacritic}/gu, "")
    .toLowerCase();
const intervalTitle = phrase("{confidence} interval", { confidence: DATA.confidence });

/** The CV and the sample size, as far as they are known. */
const precisionText = (cv, rows) =>
  rows === null
    ? phrase("CV {cv}", { cv: percent(cv) })
    : phrase("CV {cv}, {rows} in the survey", { cv: percent(cv), rows: whole(rows) });

/** The chosen figures. Each list has one entry for each of the level's areas, with null where there is none. */
function selection(changes = {}) {
  const wanted = { ...chosen, ...changes };
  const level = DATA.levels[wanted.level];
  const measure = DATA.measures[wanted.measure];
  const method = measure.methods.includes(wanted.method) ? wanted.method : measure.methods[0];
  const byMethod = level.series[wanted.measure];
  const series = byMethod[method];
  const format = numberFormat(measure.decimals, measure.isShare);
  const flag = (place) => DATA.flags[series.flag[place]];
  const isShown = (place) => ["ok", "caution"].includes(flag(place)) && series.estimate[place] !== null;
  const name = (place) => level.names?.[place] ?? level.codes[place];
  const interval = (place) =>
    series.lower[place] === null
      ? NO_FIGURE
      : phrase("{lower} to {upper}", { lower: format(series.lower[place]), upper: format(series.upper[place]) });
  const heading = (place) => `<b>${plain(name(place))}</b><br>`;

  function description(place) {
    if (!isShown(place)) return [DATA.flagNames[flag(place)] ?? phrase("No estimate")];
    const estimate = format(series.estimate[place]);
    return [
      flag(place) === "caution" ? phrase("{estimate} (use with caution)", { estimate }) : estimate,
      phrase("{name}: {value}", { name: intervalTitle, value: interval(place) }),
      precisionText(series.cv[place], level.survey[place]),
    ];
  }
  const tooltip = (place) => heading(place) + description(place).map(plain).join("<br>");

  const places = indices(level.codes);
  const query = folded(chosen.query.trim());
  const having = (test) => places.filter((place) => [level.codes[place], name(place)].map(folded).some(test));
  const matches = () => (query ? having((text) => text.includes(query)) : places);
  /** A whole name or code wins, so that "Virginia" does not also find West Virginia. */
  function bestMatches() {
    if (!query) return [];
    const exact = having((text) => text === query);
    return exact.length ? exact : matches();
  }

  const ticks = measure.isShare ? PERCENT_TICKS : { tickformat: ",~r" };
  return {
    level,
    measure,
    method,
    byMethod,
    series,
    places,
    ticks,
    format,
    flag,
    isShown,
    name,
    interval,
    heading,
    description,
    tooltip,
    matches,
    bestMatches,
  };
}

/** Under each chart's title, say which figures it shows. */
function showSelection() {
  const { level, measure, method } = selection();
  for (const line of all("[data-shows]")) {
    const isMap = line.closest("figure")?.querySelector("[data-chart$=map]");
    const parts = [measure.title];
    const { shows } = line.dataset;
    if (["series", "areas"].includes(shows)) parts.push(phrase("{method} estimates", { method: DATA.methods[method] }));
    if (["areas", "fit"].includes(shows)) {
      if (chosen.level > 0) parts.push(phrase("by area"));
    } else if (isMap && chosen.level > 0 && !level.groupOfArea) {
      parts.push(level.isTotal ? phrase("by area") : phrase("by area, because these groups cut across the areas"));
    } else if (chosen.level > 0) {
      parts.push(level.isTotal ? phrase("overall") : phrase("by {level}", { level: level.name }));
    }
    line.textContent = parts.join(" · ");
  }
}
