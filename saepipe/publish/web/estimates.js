// Charts of the estimates: their order, their precision, and one method against another.

const MOST_NAMED_AREAS = 60;

charts["ranking"] = (width) => {
  const view = selection();
  const { estimate } = view.series;
  const order = view.places.filter(view.isShown).sort((a, b) => estimate[b] - estimate[a]);
  if (!order.length) return "None of these estimates is publishable.";
  return order.length <= MOST_NAMED_AREAS ? namedRanking(view, order, width) : rankingCurve(view, order);
};

/** One line of segments, each from a lower to an upper limit: far quicker to draw than error bars. */
function intervals({ series }, order) {
  const ranks = indices(order).filter((rank) => series.lower[order[rank]] !== null);
  return {
    ranks: ranks.flatMap((rank) => [rank + 1, rank + 1, null]),
    limits: pick(order, ranks).flatMap((place) => [series.lower[place], series.upper[place], null]),
    style: { name: `${DATA.confidence} interval`, mode: "lines", hoverinfo: "skip" },
  };
}

function rankedPoints(view, order, valueAxis, rankAxis) {
  return ["ok", "caution"].map((flag, series) => {
    const ranks = indices(order).filter((rank) => view.flag(order[rank]) === flag);
    const places = pick(order, ranks);
    return {
      name: FLAG_NAMES[flag],
      mode: "markers",
      [valueAxis]: pick(view.series.estimate, places),
      [rankAxis]: ranks.map((rank) => rank + 1),
      text: places.map(view.tooltip),
      hoverinfo: "text",
      marker: { ...dots(order.length, series), opacity: 1 },
    };
  });
}

function namedRanking(view, order, width) {
  const { ranks, limits, style } = intervals(view, order);
  const names = order.map((place) => plain(shortened(view.name(place), Math.floor(width / 18))));
  return {
    traces: [...rankedPoints(view, order, "x", "y"), { ...style, x: limits, y: ranks, line: { color: "#9db9d1", width: 2 }, zorder: -1 }],
    layout: {
      height: Math.max(340, 80 + 14 * order.length),
      xaxis: axis(view.measure.title, view.ticks),
      yaxis: axis("", {
        tickvals: indices(order).map((rank) => rank + 1),
        ticktext: names,
        tickfont: { size: 11 },
        range: [order.length + 0.8, 0.2],
        gridcolor: "#f3f6f9",
      }),
    },
  };
}

function rankingCurve(view, order) {
  const { ranks, limits, style } = intervals(view, order);
  const line = { color: "#b5cde0", width: order.length > 300 ? 0.5 : 1.5 };
  return {
    traces: [{ ...style, x: ranks, y: limits, line, legendrank: 2000 }, ...rankedPoints(view, order, "y", "x")],
    layout: { height: 420, xaxis: axis("Rank", { showgrid: false, tickformat: "," }), yaxis: axis(view.measure.title, view.ticks) },
  };
}

/** The estimates of method `up` against those of method `across`. */
function methodAgainstMethod(across, up, isSized) {
  const view = selection();
  const [x, y] = [across, up].map((method) => view.byMethod[method]?.estimate);
  const places = view.places.filter((place) => x?.[place] != null && y?.[place] != null);
  if (!places.length) return "No area has an estimate of this indicator by both methods.";
  const marker = dots(places.length);
  if (isSized) {
    const [, largest] = extent(pick(view.level.survey, places));
    marker.size = places.map((place) => marker.size * (0.6 + 1.4 * Math.sqrt(view.level.survey[place] / largest)));
  }
  const [xs, ys] = [pick(x, places), pick(y, places)];
  const [xName, yName] = [DATA.methods[across], DATA.methods[up]];
  const text = places.map((p) => `${view.heading(p)}${yName}: ${view.format(y[p])}<br>${xName}: ${view.format(x[p])}`);
  return {
    traces: [diagonal([...xs, ...ys]), { x: xs, y: ys, mode: "markers", marker, text, hoverinfo: "text" }],
    layout: { showlegend: false, xaxis: axis(`${xName} estimate`, view.ticks), yaxis: axis(`${yName} estimate`, view.ticks) },
  };
}

const isDirect = (method) => method.startsWith("direct");

charts["model-vs-direct"] = () => {
  const { method, measure } = selection();
  return methodAgainstMethod("direct", isDirect(method) ? measure.methods[0] : method, true);
};

charts["eb-vs-hb"] = () => methodAgainstMethod("eb", "hb", false);

charts["cv"] = () => {
  const view = selection();
  const { survey } = view.level;
  const rivals = isDirect(view.method) ? [view.measure.methods[0], view.method] : [view.method, "direct"];
  const methods = [...new Set(rivals)].filter((method) => method in view.byMethod);
  const traces = methods.map((method, series) => {
    const { cv } = view.byMethod[method];
    // A CV of 0 comes from a sample with no variation, and is not precision.
    const places = view.places.filter((place) => cv[place] > 0);
    return {
      name: DATA.methods[method],
      mode: "markers",
      x: pick(survey, places).map(Math.sqrt),
      y: pick(cv, places),
      text: places.map((p) => `${view.heading(p)}CV ${percent(cv[p])}, ${whole(survey[p])} in the survey`),
      hoverinfo: "text",
      marker: dots(places.length, series),
    };
  });
  const cvs = traces.flatMap((trace) => trace.y);
  if (!cvs.length) return "No errors were estimated for this indicator by this method.";
  const top = Math.min(Math.max(extent(cvs)[1], DATA.limits.suppress), Math.max(1.5, extent(traces[0].y)[1]));
  return {
    traces: traces.reverse(),
    layout: {
      showlegend: true,
      xaxis: axis("Survey records (square-root scale)", squareRootTicks(extent(survey)[1])),
      yaxis: axis("CV", { tickformat: ".4~%", range: [0, 1.06 * top] }),
      shapes: Object.values(DATA.limits).map((limit) => rule("y", limit)),
    },
  };
};

/** Round sample sizes that lie far enough apart on a square-root scale, which unlike a log scale has room for 0. */
function squareRootTicks(largest) {
  const sizes = [0];
  for (let decade = 1; decade <= largest; decade *= 10) {
    for (const size of [decade, 2 * decade, 5 * decade]) {
      if (Math.sqrt(size) - Math.sqrt(sizes.at(-1)) > Math.sqrt(largest) / 10) sizes.push(size);
    }
  }
  return { tickvals: sizes.map(Math.sqrt), ticktext: sizes.map(whole) };
}
