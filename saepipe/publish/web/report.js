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
  const [usable, total] = [count("ok") + count("caution"), view.places.length];
  const some = { some: whole(usable) };
  byId("publishable").textContent =
    chosen.level === 0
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

/** What the search finds on the map, in words. */
function showFound() {
  if (!byId("found")) return;
  const view = mappedSelection();
  const found = view.bestMatches();
  const [first] = found;
  if (!chosen.query.trim()) byId("found").textContent = "";
  else if (!found.length) byId("found").textContent = phrase("Nothing matches.");
  else if (found.length > 1) byId("found").textContent = plural("{count} match", "{count} matches", found.length);
  else {
    const remarks = ringsOf(view.level)[first].length ? [] : [phrase("not on the map")];
    const facts = [...view.description(first), ...remarks].join(" · ");
    byId("found").replaceChildren(element("b", {}, view.name(first)), ` · ${facts}`);
  }
}

/** The map's search and the table's are one. */
function search({ target }) {
  chosen.query = target.value;
  all("input[type=search]").forEach((box) => box !== target && (box.value = target.value));
  showFound();
  showTable({ first: 0 });
  redraw(all("[data-chart$=map]"));
}

function showMeaning(id, name, meaning) {
  const [before, after] = phrase("{name}: {meaning}.", { meaning }).split("{name}");
  byId(id).replaceChildren(before, element("b", {}, name), after);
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
  showMeaning("measure-meaning", measure.title, measure.meaning);
  showMeaning("method-meaning", DATA.methods[method], DATA.meanings[method]);
  // A long table of every indicator shrinks to the chosen one.
  for (const row of all("tr[data-measure]")) {
    row.hidden = row.parentElement.rows.length > 8 && Number(row.dataset.measure) !== chosen.measure;
  }
  showSelection();
  showOpening();
  showChanges();
  showPublishable();
  showFound();
  showTable({ first: 0 });
  redraw(all("figure:has([data-shows]) .chart"));
}

byId("measure").addEventListener("change", ({ target }) => choose({ measure: Number(target.value) }));
byId("method").addEventListener("change", ({ target }) => choose({ method: target.value }));
byId("level").addEventListener("change", ({ target }) => choose({ level: Number(target.value) }));
all(".headline").forEach((card, place) => card.addEventListener("click", () => choose({ measure: place })));
all("input[type=search]").forEach((box) => box.addEventListener("input", search));

startTable();
startChanges();
startDrawing(DATA.levels[0].codes.length);
choose({});
