// From longitude and latitude to the plane of the page.

import { extent } from "./lists.js";

const RADIANS = Math.PI / 180;

// As on most maps of the United States, these two move to the south-west of the rest.
// `window` is west, east, south and north in degrees. `at` is in Earth radii from the middle of the rest.
const US_MAINLAND = { window: [-126, -66, 24, 50], centre: [-96, 38], scale: 1, at: [0, 0] };
const US_INSETS = [
  { window: [-189, -129, 51, 72], centre: [-154, 62], scale: 0.35, at: [-0.27, -0.165] },
  { window: [-179, -154, 18, 29], centre: [-157, 20.5], scale: 1, at: [-0.14, -0.185] },
];

/** Lambert's azimuthal equal-area projection, so that each area gets its fair share of the ink. */
function equalArea({ centre: [longitude0, latitude0], scale, at }) {
  const [sin0, cos0] = [Math.sin(latitude0 * RADIANS), Math.cos(latitude0 * RADIANS)];
  return ([longitude, latitude]) => {
    const [sin, cos] = [Math.sin(latitude * RADIANS), Math.cos(latitude * RADIANS)];
    const east = (longitude - longitude0) * RADIANS;
    const k = scale * Math.sqrt(2 / (1 + sin0 * sin + cos0 * cos * Math.cos(east)));
    return [at[0] + k * cos * Math.sin(east), at[1] + k * (cos0 * sin - sin0 * cos * Math.cos(east))];
  };
}

/** The mean longitude is taken around the circle, which suits a country that straddles the date line. */
function centreOf(points) {
  const sum = (wave) => points.reduce((total, [longitude]) => total + wave(longitude * RADIANS), 0);
  const [south, north] = extent(points.map(([, latitude]) => latitude));
  return [Math.atan2(sum(Math.sin), sum(Math.cos)) / RADIANS, (south + north) / 2];
}

function partOfUnitedStates([longitude, latitude]) {
  const x = longitude > 0 ? longitude - 360 : longitude;
  const holds = ({ window: [w, e, s, n] }) => w <= x && x <= e && s <= latitude && latitude <= n;
  return [US_MAINLAND, ...US_INSETS].find(holds);
}

/** Each area's rings of [x, y], from its GeoJSON polygons. An area with no outline has no rings. */
export function projected(outlines) {
  const areas = outlines.map((polygons) => polygons?.flat() ?? []);
  const firstPoints = areas.flat().map((ring) => ring[0]);
  const parts = new Set(firstPoints.map(partOfUnitedStates));
  const hasInsets = parts.has(US_MAINLAND) && parts.size > 1 && !parts.has(undefined);
  const everywhere = { centre: centreOf(firstPoints), scale: 1, at: [0, 0] };
  const project = (ring) => ring.map(equalArea(hasInsets ? partOfUnitedStates(ring[0]) : everywhere));
  return areas.map((rings) => rings.map(project));
}
