// Charts of the estimates: their order, their precision, and one method against another.

charts["ranking"] = (width) => {
  const view = selection();
  const { estimate } = view.series;
  const order = view.places.filter(view.isShown).sort((a, b) => estimate[b] - estimate[a]);
  if (!order.length) return phrase("None of these estimates is publishable.");
  return order.length <= DATA.mostNamedAreas ? namedRanking(view, order, width) : rankingCurve(view, order);
};

function namedRanking(view, order, width) {
  const { estimate, lower, upper } = view.series;
  const intervals = {
    name: intervalTitle,
    mode: "lines",
    x: order.flatMap((place) => [lower[place], upper[place], null]),
    y: indices(order).flatMap((rank) => [rank, rank, null]),
    line: { color: "#9db9d1", width: 2 },
    hoverinfo: "skip",
    legendrank: 2000,
  };
  const points = ["ok", "caution"].map((flag, series) => {
    const ranks = indices(order).filter((rank) => view.flag(order[rank]) === flag);
    const places = pick(order, ranks);
    const marker = { ...dots(order.length, series), opacity: 1 };
    return {
      name: DATA.flagNames[flag],
      mode: "markers",
      x: pick(estimate, places),
      y: ranks,
      text: places.map(view.tooltip),
      hoverinfo: "text",
      marker,
    };
  });
  const names = order.map((place) => plain(shortened(view.name(place), Math.floor(width / 18))));
  return {
    traces: [intervals, ...points],
    layout: {
      height: Math.max(340, 80 + 16 * order.length),
      xaxis: axis(view.measure.title, view.ticks),
      yaxis: axis("", {
        tickvals: indices(order),
        ticktext: names,
        tickfont: { size: 11 },
        range: [order.length - 0.2, -0.8],
        gridcolor: "#f3f6f9",
      }),
    },
  };
}

/** Too many areas to name: a line through their estimates, in a band of their intervals. */
function rankingCurve({ series, measure, ticks, tooltip }, order) {
  const ranks = indices(order).filter((rank) => series.lower[order[rank]] !== null);
  const edge = (limits) => ({
    x: ranks.map((rank) => rank + 1),
    y: pick(limits, pick(order, ranks)),
    mode: "lines",
    line: { width: 0, shape: "hvh" },
    hoverinfo: "skip",
  });
  const curve = {
    name: phrase("Estimate"),
    mode: "lines",
    x: indices(order).map((rank) => rank + 1),
    y: pick(series.estimate, order),
    text: order.map(tooltip),
    hoverinfo: "text",
    line: { color: BLUE, width: 2.5 },
  };
  return {
    traces: [
      { ...edge(series.lower), showlegend: false },
      { ...edge(series.upper), name: intervalTitle, fill: "tonexty", fillcolor: "#b5cde0" },
      curve,
    ],
    layout: {
      height: 420,
      hovermode: "x",
      xaxis: axis(phrase("Rank"), { showgrid: false, tickformat: "," }),
      yaxis: axis(measure.title, ticks),
    },
  };
}

/** The estimates of method `up` against those of method `across`. */
function methodAgainstMethod(across, up, isSized) {
  const view = selection();
  const [x, y] = [across, up].map((method) => view.byMethod[method]?.estimate);
  const places = view.places.filter((place) => x?.[place] != null && y?.[place] != null);
  if (!places.length) return phrase("No area has an estimate of this indicator by both methods.");
  const marker = dots(places.length);
  if (isSized && view.level.survey.some(Boolean)) {
    const [, largest] = extent(pick(view.level.survey, places));
    marker.size = places.map((place) => marker.size * (0.6 + 1.4 * Math.sqrt(view.level.survey[place] / largest)));
  }
  const [xs, ys] = [pick(x, places), pick(y, places)];
  const [xName, yName] = [DATA.methods[across], DATA.methods[up]];
  const line = (name, value) => phrase("{name}: {value}", { name, value: view.format(value) });
  const text = places.map((p) => `${view.heading(p)}${line(yName, y[p])}<br>${line(xName, x[p])}`);
  return {
    traces: [diagonal([...xs, ...ys]), { x: xs, y: ys, mode: "markers", marker, text, hoverinfo: "text" }],
    layout: {
      showlegend: false,
      xaxis: axis(phrase("{method} estimate", { method: xName }), view.ticks),
      yaxis: axis(phrase("{method} estimate", { method: yName }), view.ticks),
    },
  };
}

const isDirect = (method) => DATA.directMethods.includes(method);

charts["model-vs-direct"] = () => {
  const { method, measure } = selection();
  return methodAgainstMethod(DATA.baseline, isDirect(method) ? measure.methods[0] : method, true);
};

charts["eb-vs-hb"] = () => methodAgainstMethod(...DATA.twins, false);

charts["cv"] = () => {
  const view = selection();
  const { survey } = view.level;
  if (!survey.some(Boolean)) return phrase("The sample sizes are not known.");
  const rivals = isDirect(view.method) ? [view.measure.methods[0], view.method] : [view.method, DATA.baseline];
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
      text: places.map((p) => view.heading(p) + precisionText(cv[p], survey[p])),
      hoverinfo: "text",
      marker: dots(places.length, series),
    };
  });
  const cvs = traces.flatMap((trace) => trace.y);
  if (!cvs.length) return phrase("No errors were estimated for this indicator by this method.");
  const top = Math.min(Math.max(extent(cvs)[1], DATA.limits.suppress), Math.max(1.5, extent(traces[0].y)[1]));
  return {
    traces: traces.reverse(),
    layout: {
      showlegend: true,
      xaxis: axis(phrase("Survey records (square-root scale)"), squareRootTicks(extent(survey)[1])),
      yaxis: axis(phrase("CV"), { ...PERCENT_TICKS, range: [0, 1.06 * top] }),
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
