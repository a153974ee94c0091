// Lists of values.

export const indices = (list) => [...list.keys()];
export const pick = (list, places) => places.map((place) => list[place]);
/** `compute`, which is called only once for each argument. */
export function remembered(compute) {
  const known = new Map();
  return (key) => known.get(key) ?? known.set(key, compute(key)).get(key);
}
export const extent = (values) =>
  values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
