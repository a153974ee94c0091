// The level, indicator and method that the reader has chosen, and their figures.

const chosen = { ...DATA.start };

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
    series.lower[place] === null ? NO_FIGURE : `${format(series.lower[place])} to ${format(series.upper[place])}`;
  const heading = (place) => `<b>${plain(name(place))}</b><br>`;

  function tooltip(place) {
    if (!isShown(place)) return heading(place) + (FLAG_NAMES[flag(place)] ?? "No estimate");
    const lines = [
      `${format(series.estimate[place])}${flag(place) === "caution" ? " (use with caution)" : ""}`,
      `${DATA.confidence} interval: ${interval(place)}`,
      `CV ${percent(series.cv[place])}, ${whole(level.survey[place])} in the survey`,
    ];
    return heading(place) + lines.join("<br>");
  }

  const places = indices(level.codes);
  const ticks = { tickformat: measure.isShare ? ".4~%" : ",~r" };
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
    tooltip,
  };
}

const FLAG_NAMES = { ok: "Publishable", caution: "Caution", suppress: "Suppressed", withheld: "Withheld" };

/** Under each chart's title, say which figures it shows. */
function showSelection() {
  const { level, measure, method } = selection();
  for (const line of all("[data-shows]")) {
    const isMap = line.closest("figure")?.querySelector("[data-chart$=map]");
    const parts = [measure.title];
    if (line.dataset.shows === "series") parts.push(`${DATA.methods[method]} estimates`);
    if (chosen.level > 0) parts.push(isMap ? "by area" : level.name === "total" ? "overall" : `by ${level.name}`);
    line.textContent = parts.join(" · ");
  }
}
