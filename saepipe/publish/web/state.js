// The view, as one object that the address holds. A control only updates it, and every part draws from it.

/** Values are text, and name things by their codes, so that a link outlives a rerun. Empty means the default. */
const DEFAULTS = {
  indicator: "",
  method: "",
  level: "",
  area: "", // the chosen place of that level
  search: "",
  zoom: "", // of the maps: the centre's x and y, and the magnification
  span: "", // the two periods of a change
  sort: "", // a column's key, after a minus sign if it descends
  page: "",
  changeSort: "",
  changePage: "",
  print: "", // "all" includes the technical sections
  section: "",
};

export const state = { ...DEFAULTS };
const listeners = [];

/** A listener gets the names of the keys that changed. */
export const subscribe = (listener) => listeners.push(listener);

export function update(changes) {
  const changed = Object.keys(changes).filter((key) => state[key] !== changes[key]);
  Object.assign(state, changes);
  if (changed.length) listeners.forEach((listener) => listener(changed));
}

export const address = (changes = {}) =>
  `#${new URLSearchParams(Object.entries({ ...state, ...changes }).filter(([, value]) => value))}`;

export const goToSection = () => document.getElementById(state.section)?.scrollIntoView();

function fromAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(Object.entries(DEFAULTS).map(([key, value]) => [key, given.get(key) ?? value]));
}

/** Show the address's view now, and keep the address, the state and the page in step. */
export function followAddress(show) {
  Object.assign(state, fromAddress());
  subscribe(show);
  subscribe(() => history.replaceState(null, "", address()));
  addEventListener("hashchange", () => {
    update(fromAddress());
    goToSection();
  });
  show(Object.keys(state));
  goToSection();
}
