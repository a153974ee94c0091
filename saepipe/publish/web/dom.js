// Making and finding elements. Text is only ever added as text.

import { goToSection, update } from "./state.js";
import { labelled } from "./wording.js";

export const byId = (id) => document.getElementById(id);
export const all = (selector) => [...document.querySelectorAll(selector)];

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return made;
}

/** Each choice has a `key`, and a `title` or a `name`. A menu with one choice is hidden. */
export function fillMenu(id, choices, chosen) {
  const menu = byId(id);
  menu.replaceChildren(...choices.map(({ key, name, title = name }) => new Option(title, key, false, key === chosen)));
  menu.parentElement.hidden = choices.length < 2;
}

/** A bold heading, and what follows its colon. */
export const headed = (heading, ...content) => element("span", {}, element("b", {}, labelled(heading, "")), content);

export const separated = (items, separator) => items.map((item, place) => (place ? [separator, item] : item));

/** Each column has a `title` and a `cell` function of a row. Columns that are false are left out. */
export function simpleTable(wanted, rows, header = ({ title, className = "" }) => element("th", { className }, title)) {
  const columns = wanted.filter(Boolean);
  const cells = (row) => columns.map(({ cell, className = "" }) => element("td", { className }, cell(row)));
  const body = rows.map((row) => element("tr", {}, cells(row)));
  const head = columns.map((column) => header(column));
  const table = element("table", {}, element("thead", {}, element("tr", {}, head)), element("tbody", {}, body));
  return element("div", { className: "scroll" }, table);
}

/** A control's `name` is its key in the state. `cleared` gives, by key, the other keys that lose their meaning. */
export function bindControls(cleared = {}) {
  for (const control of all("select[name], input[name]")) {
    control.addEventListener(control.type === "search" ? "input" : "change", () => {
      const value = control.type === "checkbox" && !control.checked ? "" : control.value;
      update({ ...Object.fromEntries((cleared[control.name] ?? []).map((key) => [key, ""])), [control.name]: value });
    });
  }
  for (const link of all(".links a")) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      update({ section: link.hash.slice(1) });
      goToSection();
    });
  }
}
