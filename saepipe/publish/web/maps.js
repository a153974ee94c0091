// Maps of the areas. Each class of values is one filled trace on plain axes: Plotly's own maps
// download a base map, and take seconds to draw thousands of areas.

// From ColorBrewer, by Cynthia Brewer. Each darkens steadily, so it reads in grey and to colour-blind eyes.
const ORANGES = ["#fee391", "#fec44f", "#fe9929", "#ec7014", "#b84203", "#662506"];
const BLUES = ["#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84"];
const PURPLES = ["#fcd7d3", "#fbb0ba", "#f768a1", "#dd3497", "#9c017b", "#49006a"];

const AREA_RINGS = DATA.outlines ? projected(DATA.outlines) : [];

/** Classes with about as many areas in each. `step` is the last digit shown, so the legend's limits are exact. */
function classify(places, values, colours, step, format) {
  const shown = (place) => Math.round(values[place] / step);
  const sorted = places.map(shown).sort((a, b) => a - b);
  const starts = [...new Set(colours.map((_, k) => sorted[Math.floor((k * sorted.length) / colours.length)]))];
  return (sorted.length ? starts : []).map((start, k) => {
    const own = places.filter((place) => start <= shown(place) && shown(place) < (starts[k + 1] ?? Infinity));
    const limits = new Set(extent(own.map(shown)).map((limit) => format(limit * step)));
    const colour = colours[Math.round((k * (colours.length - 1)) / Math.max(starts.length - 1, 1))];
    return { name: [...limits].join(" to "), colour, places: own };
  });
}

/** A class's shapes, and its square in the legend. */
function filled({ name, colour, places, border = "#fff" }) {
  const points = places.flatMap((place) => AREA_RINGS[place].flatMap((ring) => [...ring, [null, null]]));
  const key = {
    name,
    legendgroup: name,
    x: [null],
    y: [null],
    mode: "markers",
    marker: { symbol: "square", size: 14, color: colour },
  };
  const shapes = {
    legendgroup: name,
    showlegend: false,
    x: points.map(([x]) => x),
    y: points.map(([, y]) => y),
    mode: AREA_RINGS.length > 3000 ? "none" : "lines",
    line: { color: border, width: AREA_RINGS.length > 300 ? 0.3 : 0.7, simplify: false },
    fill: "toself",
    fillcolor: colour,
  };
  return [shapes, key];
}

function areaMap(width, view, column, colours, step, format) {
  const drawn = view.places.filter((place) => AREA_RINGS[place].length);
  const isGrey = (place) => ["suppress", "withheld"].includes(view.flag(place));
  const values = view.series[column];
  const classes = [
    ...classify(
      drawn.filter((place) => !isGrey(place) && values[place] !== null),
      values,
      colours,
      step,
      format,
    ).reverse(),
    { name: "Suppressed", colour: GREY, places: drawn.filter(isGrey) },
    {
      name: "No figure",
      colour: "#f3f6f9",
      border: GREY,
      places: drawn.filter((place) => !isGrey(place) && values[place] === null),
    },
  ];
  const isWide = width > 620;
  return {
    traces: classes.filter(({ places }) => places.length).flatMap(filled),
    layout: {
      height: isWide ? 420 : Math.min(420, 0.7 * width + 90),
      margin: { l: 0, r: isWide ? 150 : 0, t: 4, b: isWide ? 4 : 70 },
      xaxis: { visible: false },
      yaxis: { visible: false, scaleanchor: "x" },
      showlegend: true,
      legend: {
        traceorder: "normal",
        ...(isWide ? { x: 1, y: 0.5 } : { orientation: "h", x: 0, y: 0, yanchor: "top" }),
      },
      hovermode: false,
    },
  };
}

charts["map"] = (width) => {
  const view = selection({ level: 0 });
  const { isShare, decimals } = view.measure;
  return areaMap(
    width,
    view,
    "estimate",
    isShare ? ORANGES : BLUES,
    10 ** -(decimals + (isShare ? 2 : 0)),
    view.format,
  );
};

charts["cv-map"] = (width) => areaMap(width, selection({ level: 0 }), "cv", PURPLES, 0.001, percent);

/** A point is inside if a ray from it crosses the rings an odd number of times. */
function contains(rings, x, y) {
  let isInside = false;
  for (const ring of rings) {
    for (let end = 1; end < ring.length; end++) {
      const [a, b] = [ring[end - 1], ring[end]];
      if (a[1] > y !== b[1] > y && x < a[0] + ((y - a[1]) * (b[0] - a[0])) / (b[1] - a[1])) isInside = !isInside;
    }
  }
  return isInside;
}

const mapTooltip = document.body.appendChild(element("div", { className: "tooltip", hidden: true }));

function describeAreaUnder({ currentTarget: box, clientX, clientY }) {
  const frame = box.querySelector(".nsewdrag")?.getBoundingClientRect();
  if (!frame) return;
  const along = ({ range: [low, high] }, share) => low + share * (high - low);
  const x = along(box.layout.xaxis, (clientX - frame.left) / frame.width);
  const y = along(box.layout.yaxis, (frame.bottom - clientY) / frame.height);
  const place = AREA_RINGS.findIndex((rings) => contains(rings, x, y));
  mapTooltip.hidden = place < 0;
  if (place < 0) return;
  mapTooltip.innerHTML = selection({ level: 0 }).tooltip(place);
  mapTooltip.style.left = `${Math.min(clientX + 14, innerWidth - mapTooltip.offsetWidth - 20)}px`;
  mapTooltip.style.top = `${clientY + 14}px`;
}

for (const box of all("[data-chart$=map]")) {
  box.addEventListener("pointermove", describeAreaUnder);
  box.addEventListener("pointerdown", describeAreaUnder);
  box.addEventListener("mouseleave", () => (mapTooltip.hidden = true));
}
addEventListener("scroll", () => (mapTooltip.hidden = true));
