// Lists of values.

export const indices = (list) => [...list.keys()];
export const pick = (list, places) => places.map((place) => list[place]);
export const extent = (values) =>
  values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
