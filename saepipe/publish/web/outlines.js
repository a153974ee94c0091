// The shapes of each level: the boundaries' own, and those of groups, made by merging them.

import { extent, remembered } from "./lists.js";
import { projected } from "./projection.js";
import { DATA } from "./wording.js";

const MAPPED = DATA.levels.find((level) => level.outlines);
const SHAPES = MAPPED ? projected(MAPPED.outlines) : [];

/** The level that a map draws in place of `level`: itself, if it has shapes or is made of whole ones. */
export const mappedLevel = (level) => (level.groupOfShape ? level : MAPPED);

/** West to east, and south to north. */
export const BOUNDS = [0, 1].map((axis) => extent(SHAPES.flat(2).map((point) => point[axis])));

/** For each of the level's places, its rings. */
export const ringsOf = remembered((level) => {
  if (level === MAPPED) return SHAPES;
  const members = new Map(level.codes.map((code) => [code, []]));
  SHAPES.forEach((rings, shape) => members.get(level.groupOfShape[shape])?.push(...rings));
  return [...members.values()].map(merged);
});

/** Neighbours run along their border in opposite directions. Such edges cancel, and the rest close into rings. */
function merged(rings) {
  const leaving = remembered(() => []); // by point, the ends of the edges that start there
  const ends = (point) => leaving(String(point));
  const isSame = (a, b) => a[0] === b[0] && a[1] === b[1];
  for (const ring of rings) {
    for (let end = 1; end < ring.length; end++) {
      const [from, to] = [ring[end - 1], ring[end]];
      if (isSame(from, to)) continue;
      const back = ends(to).findIndex((point) => isSame(point, from));
      if (back < 0) ends(from).push(to);
      else ends(to).splice(back, 1);
    }
  }
  const closed = [];
  for (const start of rings.flat()) {
    const ring = [start];
    while (ends(ring.at(-1)).length && (ring.length === 1 || !isSame(ring.at(-1), start))) {
      ring.push(ends(ring.at(-1)).pop());
    }
    if (ring.length > 1) closed.push(ring);
  }
  return closed;
}

/** A point is inside if a ray from it crosses the rings an odd number of times. */
export function contains(rings, x, y) {
  let isInside = false;
  for (const ring of rings) {
    for (let end = 1; end < ring.length; end++) {
      const [a, b] = [ring[end - 1], ring[end]];
      if (a[1] > y !== b[1] > y && x < a[0] + ((y - a[1]) * (b[0] - a[0])) / (b[1] - a[1])) isInside = !isInside;
    }
  }
  return isInside;
}

/** Rings as one trace's coordinates. */
export function path(rings) {
  const points = rings.flatMap((ring) => [...ring, [null, null]]);
  return { x: points.map(([x]) => x), y: points.map(([, y]) => y) };
}
