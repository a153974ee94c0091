// Maps of the areas, from the run's own outlines.

// Plotly downloads a base map, even a hidden one, unless it finds one here.
const NO_BASE_MAP = { type: "Topology", objects: {}, arcs: [] };
window.PlotlyGeoAssets = { topojson: { world_110m: NO_BASE_MAP, usa_110m: NO_BASE_MAP } };

// From ColorBrewer (Cynthia Brewer). Each darkens steadily, so it reads in grey and to colour-blind eyes.
const ORANGES = ["#fff7bc", "#fec44f", "#ec7014", "#993404", "#662506"];
const BLUES = ["#edf8b1", "#7fcdbb", "#1d91c0", "#253494", "#081d58"];
const PURPLES = ["#feebe2", "#fa9fb5", "#dd3497", "#7a0177", "#49006a"];

// West, east, south and north of what Plotly's composite projection of the United States shows.
const US_PARTS = { mainland: [-126, -66, 24, 50], alaska: [-189, -129, 51, 72], hawaii: [-161, -154, 18, 23] };

let cachedGeography;
const geography = () => (cachedGeography ??= makeGeography(DATA.outlines));

function makeGeography(outlines) {
  const points = outlines.flatMap((polygons) => polygons?.flatMap((rings) => rings[0]) ?? []);
  const isUS = isUnitedStates(points);
  // With no base map, the middle can move to longitude 0. Then no country straddles the date line.
  const middle = isUS ? 0 : middleLongitude(points);
  const moved = ([longitude, latitude]) => [((longitude - middle + 900) % 360) - 180, latitude];
  // Plotly takes outer rings clockwise, and GeoJSON anticlockwise.
  const feature = (polygons, place) => ({
    type: "Feature",
    id: `area${place}`,
    geometry: { type: "MultiPolygon", coordinates: polygons.map((rings) => rings.map((ring) => ring.map(moved).reverse())) },
  });
  const features = outlines.flatMap((polygons, place) => (polygons ? [feature(polygons, place)] : []));
  return { geojson: { type: "FeatureCollection", features }, view: isUS ? US_VIEW : equalAreaView(points.map(moved)) };
}

const US_VIEW = { scope: "usa", projection: { type: "albers usa" }, fitbounds: false };

function isUnitedStates(points) {
  const part = ([longitude, latitude]) => {
    const west = longitude > 0 ? longitude - 360 : longitude;
    return Object.values(US_PARTS).findIndex(([w, e, s, n]) => w <= west && west <= e && s <= latitude && latitude <= n);
  };
  const parts = new Set(points.map(part));
  return !parts.has(-1) && parts.size > 1;
}

function middleLongitude(points) {
  const mean = (f) => points.reduce((sum, [longitude]) => sum + f((longitude * Math.PI) / 180), 0);
  return (Math.atan2(mean(Math.sin), mean(Math.cos)) * 180) / Math.PI;
}

function equalAreaView(points) {
  const [west, east] = extent(points.map((point) => point[0]));
  return { projection: { type: east - west > 180 ? "equal earth" : "azimuthal equal area" }, fitbounds: "geojson" };
}

/** A map that colours the publishable areas by `column`. `scale` gives the colour bar from their values. */
function areaMap(width, column, colours, scale) {
  const view = selection({ level: 0 });
  const { geojson, view: geo } = geography();
  const drawn = view.places.filter((place) => DATA.outlines[place]);
  const kind = (place) => {
    if (["suppress", "withheld"].includes(view.flag(place))) return "grey";
    return view.series[column][place] === null ? "blank" : "coloured";
  };
  const border = drawn.length > 3000 ? 0 : drawn.length > 300 ? 0.25 : 0.6;
  const layer = (name, palette, line) => {
    const places = drawn.filter((place) => kind(place) === name);
    return {
      type: "choropleth",
      geojson,
      locations: places.map((place) => `area${place}`),
      z: name === "coloured" ? pick(view.series[column], places) : places.map(() => 0),
      text: places.map(view.tooltip),
      hoverinfo: "text",
      colorscale: palette.map((colour, step) => [step / (palette.length - 1), colour]),
      showscale: name === "coloured",
      marker: { line },
    };
  };
  const coloured = layer("coloured", colours, { color: "#fff", width: border });
  const { zmin, zmax, ...ticks } = scale(coloured.z, view);
  const colorbar = { orientation: "h", y: 0, yanchor: "top", len: Math.min(0.9, 380 / width), thickness: 10, outlinewidth: 0, ypad: 2, ...ticks };
  const traces = [
    layer("blank", ["#fff", "#fff"], { color: GREY, width: border || 0.2 }),
    layer("grey", [GREY, GREY], { color: "#fff", width: border }),
    { ...coloured, zmin, zmax, colorbar },
  ];
  return {
    traces: traces.filter((trace) => trace.locations.length),
    layout: { height: Math.min(420, 0.8 * width), margin: { l: 0, r: 0, t: 4, b: 36 }, geo: { visible: false, ...geo } },
  };
}

/** Among many areas, the most extreme 1% at each end share the end colours, or they would leave the rest all alike. */
function robustRange(values) {
  const sorted = Float64Array.from(values).sort();
  const tail = Math.floor(sorted.length / 100);
  return { zmin: sorted[tail], zmax: sorted[sorted.length - 1 - tail] };
}

charts["map"] = (width) =>
  areaMap(width, "estimate", selection().measure.isShare ? ORANGES : BLUES, (values, { ticks }) => ({ ...robustRange(values), ...ticks }));

charts["cv-map"] = (width) => areaMap(width, "cv", PURPLES, (values) => ({ ...robustRange(values), tickformat: ".4~%" }));
