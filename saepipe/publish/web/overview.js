// The menus, the overall values, and how many estimates can be published.

import { all, byId, element, fillMenu } from "./dom.js";
import { flagName, intervalTitle, overall, selection } from "./selection.js";
import { state, update } from "./state.js";
import { DATA, NO_FIGURE, joined, labelled, phrase, plural, whole } from "./wording.js";

function headline(measure, chosen) {
  const view = selection({ measure, method: chosen.method });
  const total = overall(view);
  const isShown = total?.isShown(0);
  const interval =
    isShown && total.series.lower[0] !== null ? labelled(intervalTitle, total.interval(0)) : phrase("No interval");
  const method = phrase("overall, {method}", { method: DATA.methods[view.method].title });
  const onclick = () => {
    update({ indicator: measure.key });
    document.querySelector(".headline[aria-pressed=true]").focus();
  };
  const status = total?.flag(0) !== "ok" && flagName(total?.flag(0));
  return element(
    "button",
    { className: "headline", ariaPressed: measure === chosen.measure, onclick },
    element("span", { className: "what" }, measure.title),
    element("span", { className: "value" }, total?.value(0) ?? NO_FIGURE, " ", element("small", {}, method)),
    element("span", { className: "interval" }, joined([isShown && interval, status])),
  );
}

function showPublishable(view) {
  const count = (flag) => view.places.filter((place) => view.flag(place) === flag).length;
  for (const flag of DATA.flags) {
    const figure = document.querySelector(`[data-count=${flag}]`);
    figure.textContent = whole(count(flag));
    figure.closest("div").hidden = flag === "withheld" && !count(flag);
    document.querySelector(`[data-share=${flag}]`).style.width = `${(100 * count(flag)) / view.places.length}%`;
  }
  const [some, total] = [{ some: whole(count("ok") + count("caution")) }, view.places.length];
  byId("publishable").textContent =
    view.level === DATA.levels[0]
      ? plural("{some} of {count} area can be published", "{some} of {count} areas can be published", total, some)
      : plural(
          "{some} of {count} estimate can be published",
          "{some} of {count} estimates can be published",
          total,
          some,
        );
  byId("cautioned").hidden = !count("caution");
  byId("cautioned").textContent = count("ok")
    ? plural("{count} of these needs caution.", "{count} of these need caution.", count("caution"))
    : phrase("All of these need caution.");
}

function showMeaning(id, { title, meaning }) {
  const [before, after] = phrase("{name}: {meaning}.", { meaning }).split("{name}");
  byId(id).replaceChildren(before, element("b", {}, title), after);
}

export function showOverview() {
  const view = selection();
  const { measure, method } = view;
  const methods = measure.methods.map((key) => ({ ...DATA.methods[key], key }));
  fillMenu("method", methods, method);
  byId("headlines").replaceChildren(...DATA.measures.map((one) => headline(one, view)));
  showMeaning("measure-meaning", measure);
  showMeaning("method-meaning", DATA.methods[method]);
  showPublishable(view);
  byId("publishable-shows").textContent = view.shows;
}

/** Paper has no menus, so a printout says which view it is. */
export function showPrinted() {
  const view = selection();
  const parts = [
    view.shows,
    view.chosen() !== null && view.label(view.chosen()),
    state.search.trim() && labelled(phrase("Search"), state.search),
    state.zoom && phrase("The maps are moved or magnified."),
  ];
  byId("printed-view").textContent = joined(parts);
  byId("print").checked = state.print === "all";
  all(".technical").forEach((section) => section.classList.toggle("unprinted", state.print !== "all"));
  byId("printed-part").hidden = state.print === "all";
}
