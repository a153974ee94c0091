// What every page shares: the charts' style, and drawing a chart when it comes into view.

// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#1c2733"];
const [BLUE] = COLOURS;
const SYMBOLS = ["circle", "diamond", "square", "triangle-up", "cross", "triangle-down"];
const GREY = "#b9bec5";
const MUTED = "#566370";
// Plotly writes the number with its sign, and `spacePercents` adds what the language puts between them.
const PERCENT_TICKS = { tickformat: ".4~%" };

/** By name, a function of the chart's width that gives {traces, layout}, or a sentence if there is nothing to draw. */
const charts = {};

const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const indices = (list) => [...list.keys()];
const pick = (list, places) => places.map((place) => list[place]);
const extent = (values) =>
  values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);

/** Plotly reads tags and links in any label. Escaped, a user's text stays text. */
const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
/** For labels that begin alike, such as the categories of one variable. */
const shortenedInside = (text, most) =>
  text.length > most ? shortened(text, Math.ceil(most / 2)) + text.slice(-Math.floor(most / 2)) : text;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Fill a menu from [value, text] pairs. A menu with one choice is hidden. */
function fillMenu(id, choices, chosen) {
  const menu = byId(id);
  menu.replaceChildren(...choices.map(([value, text]) => new Option(text, value, false, value === chosen)));
  menu.parentElement.hidden = choices.length < 2;
}

function axis(title, more = {}) {
  const style = { gridcolor: "#e9edf1", linecolor: GREY, zeroline: false, automargin: true, exponentformat: "none" };
  return { title: { text: plain(title), standoff: 8 }, ...style, ...more };
}

/** A dotted line across the chart, where the coordinate "x" or "y" has the given value. */
function rule(coordinate, value) {
  const across = coordinate === "x" ? "y" : "x";
  return {
    type: "line",
    [`${coordinate}0`]: value,
    [`${coordinate}1`]: value,
    [`${across}ref`]: "paper",
    [`${across}0`]: 0,
    [`${across}1`]: 1,
    line: { color: MUTED, width: 1, dash: "dot" },
  };
}

function diagonal(values) {
  const ends = extent(values);
  return { x: ends, y: ends, mode: "lines", line: { color: MUTED, width: 1 }, hoverinfo: "skip", showlegend: false };
}

/** Points get smaller and fainter as they get more numerous. */
function dots(count, series = 0) {
  const [size, opacity] = count > 3000 ? [3, 0.35] : count > 300 ? [4.5, 0.55] : [7, 0.8];
  return {
    size,
    opacity,
    color: COLOURS[series % COLOURS.length],
    symbol: SYMBOLS[series % SYMBOLS.length],
    line: { width: 0 },
  };
}

function draw(box) {
  stale.delete(box);
  const chart = charts[box.dataset.chart](box.clientWidth);
  if (box.classList.contains("empty")) box.replaceChildren();
  box.classList.toggle("empty", typeof chart === "string");
  if (typeof chart === "string") {
    Plotly.purge(box);
    box.textContent = chart;
    return;
  }
  const layout = {
    width: box.clientWidth,
    height: 340,
    margin: { l: 8, r: 12, t: 28, b: 8 },
    font: { family: getComputedStyle(box).fontFamily, size: 12, color: "#1c2733" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant" },
    hoverlabel: { bgcolor: "#fff", bordercolor: GREY, font: { color: "#1c2733" }, align: "left" },
    hovermode: "closest",
    separators: LANGUAGE.decimal + LANGUAGE.thousands,
    // On a touch screen, a drag should scroll the page.
    ...(matchMedia("(pointer: coarse)").matches && { dragmode: false }),
    ...chart.layout,
  };
  // Only the buttons named here appear: one of the default ones uploads the chart.
  Plotly.react(box, chart.traces, layout, {
    modeBarButtons: [["zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
    toImageButtonOptions: { filename: box.dataset.chart, scale: 3 },
    showSendToCloud: false,
    displaylogo: false,
    scrollZoom: false,
    showTips: false,
    locale: "report",
  }).then(spacePercents);
  box.removeAllListeners("plotly_afterplot");
  box.on("plotly_afterplot", () => spacePercents(box));
}

function spacePercents(box) {
  for (const tick of box.querySelectorAll(".xtick text, .ytick text")) {
    const number = tick.textContent.match(/^([\d.,]+)%$/)?.[1];
    if (number) tick.textContent = LANGUAGE.percent.replace("#", number);
  }
}

Plotly.register({
  moduleType: "locale",
  name: "report",
  dictionary: {
    "Zoom in": phrase("Zoom in"),
    "Zoom out": phrase("Zoom out"),
    "Reset axes": phrase("Reset axes"),
    "Download plot as a PNG": phrase("Download plot as a PNG"),
  },
  format: {},
});

const stale = new Set();
const nearby = new Set();
let drawsAhead = true;
let timer;

/** One chart at a time, those in view first, so that the page answers in between. */
function drawNext() {
  clearTimeout(timer);
  const box = [...stale].find((box) => nearby.has(box)) ?? (drawsAhead ? [...stale][0] : undefined);
  if (box) timer = setTimeout(() => (stale.has(box) && draw(box), drawNext()), 10);
}

function redraw(boxes = all(".chart")) {
  boxes.forEach((box) => stale.add(box));
  drawNext();
}

/** Draw the charts and keep them fitted. With many points, a chart waits until the reader comes near it. */
function startDrawing(points) {
  drawsAhead = points <= 2000;
  const watcher = new IntersectionObserver(
    (changes) => {
      changes.forEach(({ target, isIntersecting }) => (isIntersecting ? nearby.add(target) : nearby.delete(target)));
      drawNext();
    },
    { rootMargin: "150px" },
  );
  all(".chart").forEach((box) => watcher.observe(box));
  redraw();

  addEventListener("resize", () => redraw(all(".chart").filter((box) => box.layout?.width !== box.clientWidth)));
  addEventListener("beforeprint", () => {
    document.documentElement.classList.add("printing");
    all(".warnings details").forEach((warning) => (warning.open = true));
    all(".chart").forEach(draw);
  });
  addEventListener("afterprint", () => {
    document.documentElement.classList.remove("printing");
    redraw();
  });
}
