// Where each place stands: its rank, and its side of the overall value.

import { overall, selection } from "./selection.js";
import { DATA, phrase } from "./wording.js";

export const SIDES = {
  1: phrase("Clearly above"),
  0: phrase("Not clearly different"),
  "-1": phrase("Clearly below"),
};

/** The ranks of `values`, with 1 for the highest. Equal values share a rank, and null has none. */
export function ranked(values) {
  const first = new Map();
  const sorted = values.filter((value) => value !== null).sort((a, b) => b - a);
  sorted.forEach((value, place) => first.has(value) || first.set(value, place + 1));
  return values.map((value) => first.get(value) ?? null);
}

/** A model's ranks of the areas include the suppressed ones, and have intervals. Others rank what is published. */
export const ranksOf = ({ series, places, isShown }) =>
  series.ranks ?? { rank: ranked(places.map((place) => (isShown(place) ? series.estimate[place] : null))) };

/** A count is set against the total as a rate. Null if the run lacks that rate. */
export function comparable(view) {
  const measure = DATA.measures[view.measure.comparedAs];
  return measure.isCount ? null : selection({ level: view.level, measure, method: view.method });
}

/** For each place 1, 0 or -1, or null if it cannot be told. */
export function sidesOf(view) {
  const drawn = view.series.ranks?.side;
  if (drawn?.some((side) => side !== null)) return drawn;
  // Without joint draws: intervals that do not overlap differ clearly, however their errors are correlated.
  const own = comparable(view);
  const total = own && !view.level.isTotal && overall(own);
  const isKnown = (one, place) => one.isShown(place) && one.series.lower[place] !== null;
  return view.places.map((place) => {
    if (!total || !isKnown(total, 0) || !isKnown(own, place)) return null;
    return (own.series.lower[place] > total.series.upper[0]) - (own.series.upper[place] < total.series.lower[0]);
  });
}

/** The overall value that the sides refer to, as text, if it can be published. */
export function overallText(view) {
  const own = comparable(view);
  const total = own && overall(own);
  return total?.isShown(0) ? total.value(0) : null;
}
