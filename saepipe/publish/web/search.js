// Finding places by name, code or region, however the reader spells them.

import { indices, remembered } from "./lists.js";

// Letters that Unicode does not take apart.
const LETTERS = { œ: "oe", æ: "ae", ß: "ss", ø: "o", ł: "l", đ: "d", ð: "d", þ: "th", ı: "i", ħ: "h", ɓ: "b", ɗ: "d" };

/** Only the letters and digits, without case or accents, so that "cote divoire" finds "Côte-d’Ivoire". */
const folded = (text) =>
  text
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]|[ʹ-ʿ]/gu, "")
    .replace(/./gu, (letter) => LETTERS[letter] ?? letter);

function find(level, texts, query) {
  const places = indices(texts);
  const [joined, words] = [folded(query), query.split(/[\s,]+/).map(folded)];
  const holds = (place, part) => texts[place].some((text) => text.includes(part));
  const matches = joined
    ? places.filter((place) => holds(place, joined) || words.every((word) => holds(place, word)))
    : places.filter((place) => `${level.codes[place]} ${level.names?.[place] ?? ""}`.includes(query));
  // A whole code or name wins, so that "Virginia" does not also find West Virginia.
  const tests = [(place) => level.codes[place] === query, (place) => texts[place].slice(0, 2).includes(joined)];
  const best = tests.map((test) => matches.filter(test)).find((found) => found.length) ?? matches;
  return { matches, best: query ? best : [] };
}

/** `searchIn(level)(query)` gives the places that it `matches`, and the `best` of those. An empty query matches all. */
export const searchIn = remembered((level) => {
  const texts = level.codes.map((code, place) =>
    [code, level.names?.[place] ?? "", level.regions?.[place] ?? ""].map(folded),
  );
  return remembered((query) => find(level, texts, query.trim()));
});
