// Drawing a chart when it comes into view, and saving it as a picture.

import { all } from "./dom.js";
import { GREY, MUTED, plain } from "./style.js";
import { LANGUAGE, joined, phrase } from "./wording.js";

const PICTURE = { leastWidth: 800, lineHeight: 19, letterWidth: 7.5 };

/**
 * By the names in charts.html, a function of the chart's width. That gives a sentence if there is nothing to draw.
 * Otherwise it gives {traces, layout}, with what the chart `shows`, and any `notes` on what it leaves out.
 */
export const charts = {};
const drawn = new WeakMap();

/** What the chart's function last gave. */
export const chartIn = (box) => drawn.get(box);

function draw(box) {
  stale.delete(box);
  box.ariaBusy = false;
  const chart = charts[box.dataset.chart](box.clientWidth);
  const figure = box.closest("figure");
  const shows = figure.querySelector(".shows");
  drawn.set(box, chart);
  shows.textContent = chart.shows ?? shows.dataset.fixed;
  figure.querySelector(".left-out").textContent = joined(chart.notes ?? [], " ");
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
  const title = phrase("Download plot as a PNG");
  const camera = { name: "picture", title, icon: Plotly.Icons.camera, click: savePicture };
  // Only the buttons named here appear: one of the default ones uploads the chart.
  Plotly.react(box, chart.traces, layout, {
    modeBarButtons: [[...(chart.buttons ?? ["zoomIn2d", "zoomOut2d", "resetScale2d"]), camera]],
    displayModeBar: chart.buttons || matchMedia("(pointer: coarse)").matches ? true : "hover",
    showSendToCloud: false,
    displaylogo: false,
    scrollZoom: false,
    showTips: false,
    locale: "report",
  }).then(spacePercents);
  box.removeAllListeners("plotly_afterplot");
  box.on("plotly_afterplot", () => spacePercents(box));
}

/** A picture travels without the page, so it carries the page's title and the chart's words. */
function savePicture(box) {
  const width = Math.max(box.clientWidth, PICTURE.leastWidth);
  const most = Math.floor(width / PICTURE.letterWidth);
  const lines = (text) => (text.match(new RegExp(`\\S.{0,${most}}(?=\\s|$)|\\S{1,${most}}`, "g")) ?? []).map(plain);
  const words = (selector) => box.closest("figure").querySelector(selector).textContent;
  const heading = lines(`${document.title} · ${words("h3")}`).map((line) => `<b>${line}</b>`);
  const text = [...heading, ...[".shows", ".caption", ".left-out"].flatMap((part) => lines(words(part)))];
  const room = PICTURE.lineHeight * (text.length + 1);
  const layout = {
    ...box.layout,
    margin: { ...box.layout.margin, t: box.layout.margin.t + room },
    title: { text: text.join("<br>"), font: { size: 13, color: MUTED }, x: 0.01, y: 1, yanchor: "top", pad: { t: 22 } },
  };
  const size = { width, height: box.layout.height + room, scale: 3 };
  Plotly.downloadImage({ data: box.data, layout }, { format: "png", filename: box.dataset.chart, ...size });
}

function spacePercents(box) {
  for (const tick of box.querySelectorAll(".xtick text, .ytick text")) {
    const number = tick.textContent.match(/^([\d.,]+)%$/)?.[1];
    if (number) tick.textContent = LANGUAGE.percent.replace("#", number);
  }
}

const dictionary = { "Zoom in": phrase("Zoom in"), "Zoom out": phrase("Zoom out"), "Reset axes": phrase("Reset axes") };
Plotly.register({ moduleType: "locale", name: "report", dictionary, format: {} });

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

export function redraw(boxes = all(".chart")) {
  for (const box of boxes) {
    stale.add(box);
    box.ariaBusy = true;
  }
  drawNext();
}

/** Draw the charts and keep them fitted. With many points, a chart waits until the reader comes near it. */
export function startDrawing(points) {
  drawsAhead = points <= 2000;
  function noteNearby(changes) {
    changes.forEach(({ target, isIntersecting }) => (isIntersecting ? nearby.add(target) : nearby.delete(target)));
    drawNext();
  }
  const watcher = new IntersectionObserver(noteNearby, { rootMargin: "150px" });
  all(".chart").forEach((box) => watcher.observe(box));
  redraw();

  addEventListener("resize", () => redraw(all(".chart").filter((box) => box.layout?.width !== box.clientWidth)));
  addEventListener("beforeprint", () => {
    document.documentElement.classList.add("printing");
    all(".warnings > details").forEach((warning) => (warning.open = true));
    all(".chart:not(.unprinted *)").forEach(draw);
  });
  addEventListener("afterprint", () => {
    document.documentElement.classList.remove("printing");
    redraw();
  });
}
