// The report's menus, and what follows from a choice in them.

function showPublishable() {
  const view = selection();
  const count = (flag) => view.places.filter((place) => view.flag(place) === flag).length;
  for (const flag of DATA.flags) {
    const figure = document.querySelector(`[data-count=${flag}]`);
    figure.textContent = whole(count(flag));
    figure.closest("div").hidden = flag === "withheld" && !count(flag);
    document.querySelector(`[data-share=${flag}]`).style.width = `${(100 * count(flag)) / view.places.length}%`;
  }
  const noun = chosen.level === 0 ? "areas" : view.places.length === 1 ? "estimate" : "groups";
  byId("publishable").textContent =
    `${whole(count("ok") + count("caution"))} of ${whole(view.places.length)} ${noun} can be published`;
}

function choose(changes) {
  Object.assign(chosen, changes);
  const { measure, method } = selection();
  fillMenu(
    "measure",
    DATA.measures.map(({ title }, place) => [place, title]),
    chosen.measure,
  );
  fillMenu(
    "method",
    measure.methods.map((name) => [name, DATA.methods[name]]),
    method,
  );
  const levels = DATA.levels.map(({ name }, place) => [place, name]);
  fillMenu("level", levels, chosen.level);
  all(".headline").forEach((card, place) => (card.ariaPressed = place === chosen.measure));
  byId("measure-meaning").replaceChildren(element("b", {}, `${measure.title}: `), `${measure.meaning}.`);
  byId("method-meaning").replaceChildren(element("b", {}, `${DATA.methods[method]}: `), `${DATA.meanings[method]}.`);
  // A long table of every indicator shrinks to the chosen one.
  for (const row of all("tr[data-measure]")) {
    row.hidden = row.parentElement.rows.length > 8 && Number(row.dataset.measure) !== chosen.measure;
  }
  showSelection();
  showPublishable();
  showTable({ first: 0 });
  redraw(all("figure:has([data-shows]) .chart"));
}

byId("measure").addEventListener("change", ({ target }) => choose({ measure: Number(target.value) }));
byId("method").addEventListener("change", ({ target }) => choose({ method: target.value }));
byId("level").addEventListener("change", ({ target }) => choose({ level: Number(target.value) }));
all(".headline").forEach((card, place) => card.addEventListener("click", () => choose({ measure: place })));

startTable();
startDrawing(DATA.levels[0].codes.length);
choose({});
